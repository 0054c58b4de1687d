# Fits glmmTMB's reduced-rank model and writes its estimates, a species a line.
# Arguments: counts, covariates, family, rank, output.
suppressMessages(library(glmmTMB))
arguments <- commandArgs(trailingOnly = TRUE)
counts <- read.csv(arguments[1])
covariates <- read.csv(arguments[2])
overdispersed <- arguments[3] == "negative_binomial"
n <- nrow(counts)
p <- ncol(counts)

long <- data.frame(
  count = unlist(counts),
  species = factor(rep(seq_len(p), each = n)),
  site = factor(rep(seq_len(n), p)),
  covariates[rep(seq_len(n), p), , drop = FALSE]
)
formula <- as.formula(sprintf(
  "count ~ 0 + species + species:(%s) + rr(0 + species | site, d = %s)",
  paste(names(covariates), collapse = " + "), arguments[4]
))
seconds <- system.time(fit <- glmmTMB(
  formula, long,
  family = if (overdispersed) nbinom2 else poisson,
  dispformula = if (overdispersed) ~ 0 + species else ~1,
  se = FALSE,
  control = glmmTMBControl(optCtrl = list(iter.max = 5000, eval.max = 5000))
))[["elapsed"]]

estimates <- cbind(
  seconds,
  if (overdispersed) exp(-fixef(fit)$disp) else 0,
  matrix(fixef(fit)$cond, p),
  fit$obj$env$report(fit$fit$parfull)$fact_load[[1]]
)
write.table(estimates, arguments[5], row.names = FALSE, col.names = FALSE)
cat("  glmmTMB", format(packageVersion("glmmTMB")), "ends with:", fit$fit$message, "\n")
