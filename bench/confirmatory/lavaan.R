# Times lavaan's cfa() with standard errors, and prints the median seconds without and with its
# test of fit, and the log-likelihood.
# Arguments: table, model, repeats, and then "plain", "missing" or the column of the groups.
suppressMessages(library(lavaan))
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
options <- switch(arguments[4],
  plain = list(),
  missing = list(missing = "ml"),
  list(group = arguments[4], group.equal = c("loadings", "intercepts"))
)
options <- c(options, model = arguments[2], std.lv = TRUE, meanstructure = TRUE, data = list(table))
once <- function(test) do.call("cfa", c(options, test = test))
seconds <- function(test) median(replicate(as.integer(arguments[3]), {
  start <- Sys.time()
  once(test)
  as.numeric(Sys.time() - start, units = "secs")
}))
fit <- once("standard")
cat(seconds("none"), seconds("standard"), sprintf("%.4f", fit@loglik$loglik), "\n")
