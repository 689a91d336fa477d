# Every place where manyfit means to differ from R. Here R is made to follow; record.R is otherwise lm and predict.

# ---- Code in a formula: it is evaluated in `dialect`, which stands before R's own functions.

dialect <- new.env()

# What a call learns from the fit's frame, it keeps for the new rows.
learnt <- new.env()
forget <- function() rm(list = ls(learnt, all.names = TRUE), envir = learnt)
kept <- function(call, value) {
  key <- deparse1(call)
  if (is.null(learnt[[key]])) learnt[[key]] <- value
  learnt[[key]]
}

# mean and sd always skip gaps.
dialect$mean <- function(x, na.rm) kept(sys.call(), mean(x, na.rm = TRUE))
dialect$sd <- function(x, na.rm) kept(sys.call(), sd(x, na.rm = TRUE))

dialect$cut <- function(x, breaks, ...) {
  if (length(breaks) == 1) {
    ends <- kept(sys.call(), range(x, na.rm = TRUE))
    breaks <- seq.int(ends[1], ends[2], length.out = breaks + 1) + c(-1, rep(0, breaks - 1), 1) * diff(ends) / 1000
  }
  cut(x, breaks, ...)
}

# The reference level need not occur in the new rows.
dialect$relevel <- function(x, ref) factor(x, union(kept(sys.call(), levels(relevel(x, ref))), levels(x)))

# Bases learn from the finite values of the whole column. A gap stays a gap, and an infinity stays infinite.
over_finite <- function(learn, evaluate = predict, bounded = FALSE) function(x, ...) {
  x <- as.numeric(x)
  finite <- is.finite(x)
  basis <- kept(sys.call(), learn(x[finite], ...))
  values <- matrix(ifelse(is.na(x), NA_real_, Inf), length(x), ncol(basis))
  if (any(finite)) values[finite, ] <- evaluate(basis, x[finite])
  ends <- attr(basis, "Boundary.knots")
  structure(values, refused = if (bounded) finite & (x < ends[1] | x > ends[2]))
}
dialect$poly <- over_finite(poly)
dialect$ns <- over_finite(splines::ns)
dialect$bs <- over_finite(splines::bs, bounded = TRUE)  # it refuses new values beyond its range
dialect$scale <- over_finite(scale, function(basis, x) {
  scale(x, attr(basis, "scaled:center"), c(attr(basis, "scaled:scale"), 1)[1])
})

# Arithmetic on an infinity never makes a gap, and arithmetic on a gap always does.
strict <- function(operator) function(a, b) {
  if (missing(b)) return(operator(a))
  value <- operator(as.numeric(a), as.numeric(b))
  value[is.nan(value) & (is.infinite(a) | is.infinite(b))] <- Inf
  replace(value, is.na(a) | is.na(b), NA)
}
invisible(list2env(lapply(c(`+` = `+`, `-` = `-`, `*` = `*`, `/` = `/`, `^` = `^`), strict), dialect))

# C() takes any column, and its contrasts outlast the dropping of unused levels.
dialect$C <- function(x, contrasts) structure(as.factor(x), coding = contrasts)

# R has none of these. Missing keys form a group.
shift <- function(x, n, by) {
  from <- ave(seq_along(x), addNA(factor(by)), FUN = function(rows) rows[match(seq_along(rows) - n, seq_along(rows))])
  x[from]
}
dialect$lag <- function(x, n = 1, by = rep(1, length(x))) shift(x, n, by)
dialect$lead <- function(x, n = 1, by = rep(1, length(x))) shift(x, -n, by)
dialect$diff <- function(x, n = 1, by = rep(1, length(x))) x - shift(x, n, by)
dialect$days <- as.numeric

# ---- From variables to a design.

# Text sorts by code point, whatever the locale.
invisible(Sys.setlocale("LC_COLLATE", "C"))

# Ordered factors have treatment contrasts.
options(contrasts = c("contr.treatment", "contr.treatment"))

# y1 + y2 is two responses, like cbind(y1, y2). Each is fitted on its own rows.
responses_of <- function(left) {
  if (is.call(left) && deparse1(left[[1]]) %in% c("+", "cbind")) as.list(left)[-1] else list(left)
}

# R's dot also leaves out a column named like a function on the left, such as `scale` in scale(y) ~ . Here it stays.
right_terms <- function(formula, data) {
  formula[[2]] <- Reduce(function(a, b) call("+", a, b), lapply(all.vars(formula[[2]]), as.name), 0)
  delete.response(terms(formula, data = data))
}

# A boolean is 0 or 1, and a variable that occurs only after a minus plays no part.
adjust_variables <- function(frame, terms) {
  used <- c(if (length(labels(terms))) which(rowSums(attr(terms, "factors")) > 0), attr(terms, "offset"))
  for (j in seq_along(frame)) {
    if (!j %in% used) frame[[j]] <- numeric(nrow(frame))
    if (is.logical(frame[[j]])) frame[[j]] <- as.numeric(frame[[j]])
  }
  frame
}

# R codes g in x:g by contrasts if any earlier term contains x, even x:z, which does not span it. Here g then has all
# its levels, so that the model does not depend on the reference level.
adjust_margins <- function(terms, is_factor) {
  codes <- attr(terms, "factors")
  for (term in seq_along(labels(terms))) for (j in which(codes[, term] == 1 & is_factor)) {
    margin <- replace(codes[, term] > 0, j, FALSE)
    spans <- function(other) all(codes[margin, other] > 0) && all(is_factor[codes[, other] > 0 & !margin])
    if (any(margin) && !any(vapply(seq_len(term - 1), spans, NA))) codes[j, term] <- 2L
  }
  attr(terms, "factors") <- codes
  terms
}
