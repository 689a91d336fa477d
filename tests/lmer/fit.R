# Reads cases from the file in the first argument, and writes lmerTest's results to the second.
suppressMessages({library(lmerTest); library(jsonlite)})
files <- commandArgs(TRUE)

# Text, so that the levels sort as they do in Python, and none is ordered or looks like a number.
as_text <- function(d) as.data.frame(lapply(d, function(v) if (is.factor(v)) paste0("_", v) else v))

results_of <- function(case) {
  packaged <- !is.null(case$package)
  d <- if (packaged) cbind(as_text(getExportedValue(case$package, case$name)), w = 1) else as.data.frame(case$data)
  f <- as.formula(case$formula)
  fit_by <- function(...) lmer(f, d, REML = case$reml, weights = w, control = lmerControl(...))
  fits <- list(fit_by(), fit_by(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5)))
  m <- fits[[which.max(sapply(fits, logLik))]]
  table <- coef(summary(m))
  k <- nrow(table)
  tests <- function(type) unname(as.matrix(anova(m, type = type)[c("NumDF", "DenDF", "F value", "Sum Sq")]))
  K <- outer(1:2, 1:k, function(i, j) cos(i * j))
  list(data = if (packaged) as.list(d), deviance = -2 * c(logLik(m)), sigma = sigma(m), coef = I(unname(table[, 1])),
       se = I(unname(table[, 2])), df = I(unname(table[, 3])),
       contrast = unname(unlist(contest1D(m, K[1, ])[c("Std. Error", "df")])),
       joint = if (k > 1) unname(unlist(contestMD(m, K)[c("F value", "DenDF")])),
       anova = if (k > 1) list(tests(1), tests(2), tests(if (nrow(tests(1)) > 1) "marginal" else 3)))
}

quietly <- function(case) {
  tryCatch(suppressMessages(suppressWarnings(results_of(case))), error = function(e) list(error = conditionMessage(e)))
}
invisible(Sys.setlocale("LC_COLLATE", "C"))
results <- lapply(read_json(files[1], simplifyVector = TRUE, simplifyDataFrame = FALSE), quietly)
write_json(results, files[2], auto_unbox = TRUE, digits = 12, null = "null", na = "null")
