# Fits a model for each line of standard input, and answers with a line.
# In: a CSV with a line for each entry, the formula, the family, and the formulas of the zeros and
# of the dispersion, between tabs. Out: CPU seconds of the fit and of the standard errors, the
# Laplace log-likelihood, and the number of parameters.
suppressMessages(library(glmmTMB))
cpu <- function(times) sum(times[c("user.self", "sys.self")])

fit_from <- function(start, job, long) {
  # No share is 1, so the upper cutpoint has no estimate. It is held far out.
  ordered <- job[3] == "ordbeta"
  seconds <- cpu(system.time(fit <- suppressWarnings(glmmTMB(
    as.formula(job[2]), long,
    family = get(job[3])(), ziformula = as.formula(job[4]), dispformula = as.formula(job[5]),
    start = if (ordered) list(psi = c(-1, 20)), map = if (ordered) list(psi = factor(c(1, NA))),
    se = FALSE,
    control = glmmTMBControl(
      optCtrl = list(iter.max = 5000, eval.max = 5000), start_method = start
    )
  ))))
  errors <- cpu(system.time(suppressWarnings(TMB::sdreport(fit$obj))))
  c(seconds, errors, -fit$fit$objective, length(fit$fit$par))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  job <- strsplit(line, "\t")[[1]]
  long <- read.csv(job[1], colClasses = c(species = "factor", site = "factor"))
  set.seed(1)
  # Where the default start fails, only the second attempt is timed.
  answer <- tryCatch(
    fit_from(list(method = NULL, jitter.sd = 0), job, long),
    error = function(e) fit_from(list(method = "res", jitter.sd = 0), job, long)
  )
  cat(format(answer, digits = 10), "\n")
  flush(stdout())
}
