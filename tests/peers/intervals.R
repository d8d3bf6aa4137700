# The values in tests/bootstrap/test_intervals.py. Run: Rscript tests/peers/intervals.R
library(boot)
set.seed(1)
x <- -log((1:30 - 0.5) / 30)
y <- 2 * (-log((1:12 - 0.5) / 12))^1.5

show <- function(fit, ...) {
  found <- boot.ci(fit, conf = 0.9, ...)
  for (method in c("percent", "basic", "normal", "bca", "student")) {
    cat(method, round(tail(as.numeric(found[[method]]), 2), 4), "\n")
  }
}
moments <- function(v) c(mean(v), mean((v - mean(v))^2) / length(v))

show(boot(x, function(data, rows) moments(data[rows]), R = 299999))
# By default boot does not divide each sample's influence values by its size, so its BCa differs
# from SciPy's when the sizes do. L gives it the divided ones.
show(boot(c(x, y), function(data, rows) {
  first <- moments(data[rows[1:30]])
  second <- moments(data[rows[31:42]])
  c(first[1] - second[1], first[2] + second[2])
}, R = 299999, strata = rep(1:2, c(30, 12))), L = c((x - mean(x)) / 30, (mean(y) - y) / 12))
