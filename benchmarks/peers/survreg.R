# Time survreg on one case. speed.py runs this, and reads [seconds, log-likelihood, slope].
library(survival)
args <- commandArgs(trailingOnly = TRUE)
clock <- function() as.numeric(Sys.time())

if (args[1] == "refits") {
  set.seed(1)
  event <- rep(1:0, each = 10)
  start <- clock()
  for (i in seq_len(as.integer(args[2]))) {
    time <- sort(rweibull(20, 2))
    survreg(Surv(pmin(time, time[10]), event) ~ 1)
  }
  cat(sprintf("[%.9g, 0, 0]\n", clock() - start))
  quit()
}

rows <- as.integer(args[2])
columns <- strsplit(args[3], ",")[[1]]
values <- readBin(args[1], "double", rows * length(columns))
data <- setNames(as.data.frame(matrix(values, rows)), columns)
if ("lot" %in% columns) data$lot <- factor(data$lot)
left <- "Surv(time, event)"
if ("lower" %in% columns) {
  data$lower[data$lower == 0] <- NA
  data$upper[is.infinite(data$upper)] <- NA
  left <- "Surv(lower, upper, type = 'interval2')"
}
formula <- as.formula(paste(left, "~", args[4]))
best <- Inf
for (i in seq_len(as.integer(args[6]))) {
  start <- clock()
  fit <- survreg(formula, data, dist = args[5])
  best <- min(best, clock() - start)
}
cat(sprintf("[%.9g, %.15g, %.15g]\n", best, fit$loglik[2], coef(fit)[["x0"]]))
