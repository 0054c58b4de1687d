# Prints lavaan's version, the seconds of a fit, and its loadings by factor. It computes no standard
# errors and no test. Arguments: table, rank.
suppressMessages(library(lavaan))
arguments <- commandArgs(trailingOnly = TRUE)
items <- read.table(arguments[1])
seconds <- system.time(fit <- efa(
  items, as.integer(arguments[2]),
  ordered = TRUE, rotation = "none", se = "none", test = "none", output = "lavaan"
))[["elapsed"]]
cat(format(packageVersion("lavaan")), seconds, lavInspect(fit, "est")$lambda, "\n")
