# The mean log-densities in tests/logconcave/test_density.py.
library(logcondens)
i <- 1:60
smooth <- sin(i^2) + cos(3 * i) + sin(7 * i^2)^3
show <- function(x, w = rep(1, length(x))) {
  totals <- tapply(w, x, sum)
  fit <- activeSetLogCon(sort(unique(x)), w = as.numeric(totals / sum(totals)))
  cat(sprintf("%.9f\n", sum(fit$w * fit$phi)))
}
show(smooth); show(exp(smooth)); show(round(3 * smooth)); show(smooth, exp(2 * cos(5 * i)))
