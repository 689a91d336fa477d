# Rscript record.R cases.json answers.json, from this folder. recording.py describes the answers.

source("differences.R")

as_column <- function(column) {
  values <- unlist(lapply(column$values, function(value) if (is.null(value)) NA else value))
  if (is.element(column$kind, c("real", "positive", "float32", "integer"))) {
    values <- vapply(column$values, function(value) if (is.null(value)) NA_real_ else as.numeric(value), 0)
  }
  switch(column$kind,
    date = as.Date(values, origin = "1970-01-01"),
    sorted = factor(values, sort(unlist(column$levels))),
    unordered = ,
    coded = factor(values, unlist(column$levels)),
    ordered = ordered(values, unlist(column$levels)),
    values
  )
}

as_frame <- function(columns) list2DF(setNames(lapply(columns, as_column), vapply(columns, `[[`, "", "name")))

variables <- function(terms, data) adjust_variables(model.frame(terms, data, na.action = na.pass), terms)

complete <- function(frame) if (length(frame)) complete.cases(frame) else rep(TRUE, nrow(frame))

offset_of <- function(frame) if (is.null(model.offset(frame))) numeric(nrow(frame)) else as.numeric(model.offset(frame))

# Each factor with its contrasts, and only the levels that occur in `rows`. NULL for other variables.
codings_of <- function(frame, rows) lapply(frame, function(x) {
  if (!is.factor(x) && !is.character(x)) return(NULL)
  coded <- factor(x[rows])
  coding <- attr(x, "coding")
  if (is.function(coding)) coding <- coding(nlevels(coded))
  contrasts(coded) <- if (is.null(coding)) getOption("contrasts")[1 + is.ordered(coded)] else coding
  coded
})

design_of <- function(terms, frame, codings) {
  for (j in which(lengths(codings) > 0)) {
    frame[[j]] <- factor(as.character(frame[[j]]), levels(codings[[j]]))
    attr(frame[[j]], "contrasts") <- attr(codings[[j]], "contrasts")
  }
  model.matrix(terms, frame)
}

# Whether every interaction has all its margins.
has_margins <- function(terms) {
  present <- attr(terms, "factors") > 0
  has_margin <- function(j, term) any(colSums(present != replace(present[, term], j, FALSE)) == 0)
  has_all <- function(term) all(vapply(which(present[, term]), has_margin, NA, term))
  all(vapply(which(attr(terms, "order") > 1), has_all, NA))
}

# The new rows that have no unseen level and are within every range. Dropping one moves the lags of others.
acceptable <- function(terms, new, codings) {
  rows <- seq_len(nrow(new))
  while (length(rows)) {
    frame <- variables(terms, new[rows, , drop = FALSE])
    refused <- logical(length(rows))
    for (j in seq_along(frame)) {
      x <- frame[[j]]
      if (!is.null(codings[[j]])) refused <- refused | !(is.na(x) | x %in% levels(codings[[j]]))
      if (!is.null(attr(x, "refused"))) refused <- refused | attr(x, "refused")
    }
    if (!any(refused)) break
    rows <- rows[!refused]
  }
  rows
}

fit_one <- function(X, y, weights, offset, rows, new) {
  answer <- list(rows = I(unname(which(rows)) - 1))
  X <- X[rows, , drop = FALSE]
  if (!all(is.finite(X), is.finite(y[rows] - offset[rows]))) return(c(answer, outcome = "infinite"))
  fit <- lm.wfit(X, y[rows], weights[rows], offset[rows])

  # The two rank rules differ by design, so a fit counts only if each direction is clearly there or clearly absent.
  norms <- sqrt(colSums(X^2))
  unit <- ifelse(norms > 0, norms, 1)
  parts <- svd(sweep(X, 2, unit, "/"), nu = 0, nv = ncol(X))
  if (any(parts$d > 1e-14 & parts$d < 1e-5, norms > 0 & norms < 1e-9) || sum(parts$d > 1e-14) != fit$rank) {
    return(c(answer, outcome = "nearly singular"))
  }
  answer <- c(answer, list(outcome = "fitted", rank = fit$rank, fitted = I(unname(fit$fitted.values))))
  if (is.null(new)) return(answer)

  predicted <- drop(new$X %*% replace(fit$coefficients, is.na(fit$coefficients), 0)) + new$offset
  scaled <- sweep(new$X, 2, unit, "/")
  outside <- rowSums(abs(scaled %*% parts$v[, seq_len(ncol(X)) > fit$rank, drop = FALSE]))
  determined <- is.finite(predicted) & outside <= 1e-11 * rowSums(abs(scaled))
  predicted[!new$complete] <- NA
  c(answer, list(predicted = I(unname(predicted)), judged = I(unname(determined | !new$complete))))
}

answer <- function(case, data, fitted) {
  forget()
  weights <- if (is.null(case$weights)) rep(1, length(fitted)) else data[[case$weights]][fitted]
  if (!is.null(case$columns)) data <- data[names(data) %in% unlist(case$columns)]
  data <- data[setdiff(names(data), unlist(case$weights))]  # a dot leaves the weights out
  new <- data[-fitted, , drop = FALSE]
  data <- data[fitted, , drop = FALSE]

  formula <- eval(str2lang(case$formula), dialect)
  terms <- right_terms(formula, data)
  frame <- variables(terms, data)
  responses <- lapply(responses_of(formula[[2]]), function(code) as.numeric(eval(code, data, dialect)))
  own_rows <- lapply(responses, function(y) complete(frame) & !is.na(weights) & !is.na(y))
  rows <- Reduce(`|`, own_rows)
  if (!any(rows)) stop("0 (non-NA) cases")

  codings <- codings_of(frame, rows)
  coded_terms <- adjust_margins(terms, lengths(codings) > 0)
  X <- design_of(coded_terms, frame, codings)
  if (ncol(X) == 0) stop("no columns")

  new_rows <- acceptable(terms, new, codings)
  new <- if (length(new_rows)) {
    new <- variables(terms, new[new_rows, , drop = FALSE])
    list(X = design_of(coded_terms, new, codings), offset = offset_of(new), complete = complete(new))
  }
  fits <- Map(function(y, rows) fit_one(X, y, weights, offset_of(frame), rows, new), responses, own_rows)
  rows <- rows & rowSums(!is.finite(X)) == 0
  list(
    fits = fits,
    intercept = attr(terms, "intercept") == 1,
    interactions = any(attr(terms, "order") > 1),
    margins = has_margins(terms),
    rows = I(unname(which(rows)) - 1),
    design = lapply(which(attr(X, "assign") > 0), function(j) I(unname(X[rows, j]))),
    new_rows = I(new_rows - 1)
  )
}

paths <- commandArgs(trailingOnly = TRUE)
given <- jsonlite::read_json(paths[1])
frames <- lapply(given$frames, as_frame)
answers <- lapply(given$cases, function(case) {
  tryCatch(
    suppressWarnings(answer(case, frames[[case$frame + 1]], seq_len(given$fitted))),
    error = function(error) list(refusal = conditionMessage(error))
  )
})
jsonlite::write_json(answers, paths[2], auto_unbox = TRUE, digits = I(12), na = "null")
