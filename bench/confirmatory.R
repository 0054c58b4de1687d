# Times lavaan's cfa() with standard errors, and prints the median seconds and the log-likelihood.
# Arguments: table, model, repeats, and then "plain", "missing" or the column of the groups.
suppressMessages(library(lavaan))
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
options <- switch(arguments[4],
  plain = list(),
  missing = list(missing = "ml"),
  list(group = arguments[4], group.equal = c("loadings", "intercepts"))
)
# No test of fit is computed, as none is on the other side.
options <- c(options, model = arguments[2], std.lv = TRUE, meanstructure = TRUE, test = "none")
once <- function() do.call("cfa", c(options, data = list(table)))
fit <- once()
seconds <- replicate(as.integer(arguments[3]), {
  start <- Sys.time()
  once()
  as.numeric(Sys.time() - start, units = "secs")
})
cat(median(seconds), sprintf("%.4f", fit@loglik$loglik), format(packageVersion("lavaan")), "\n")
