# Time R's survreg on a CSV of time and event, to R(t) with its standard error, and print the result as JSON.
library(survival)
data <- read.csv(commandArgs(TRUE)[1])
work <- function() {
  fit <- survreg(Surv(time, event) ~ 1, data, dist = "loglogistic")
  vcov(fit)
  plogis((coef(fit) - log(c(0.31, 0.614, 2.041))) / fit$scale)
}
answer <- work()
seconds <- median(replicate(7, system.time(work())[["elapsed"]]))
cat(sprintf('{"seconds": %f, "answer": [%s]}\n', seconds, paste(sprintf("%.9f", answer), collapse = ", ")))
