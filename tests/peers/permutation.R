# Prints the exact p-values in tests/hypotheses/test_permutation_peers.py. They are from coin 1.4.2.
library(coin)
d <- data.frame(
  y = c(4.1, 6.3, 5.2, 7.7, 3.9, 5.2, 9.4, 8.8, 11.6, 7.7, 12.5, 10.1),
  treat = factor(c(1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1, 0), levels = c(1, 0)),
  site = factor(c("a", "a", "a", "a", "a", "a", "b", "b", "b", "b", "b", "b")),
  block = factor(c(1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4))
)
both <- function(name, test, formula, data) {
  p <- sapply(c("less", "greater"), function(side) {
    pvalue(test(formula, data = data, alternative = side, distribution = "exact"))
  })
  cat(name, format(p, digits = 12), "\n")
}
both("samples", oneway_test, y ~ treat, d)
both("sites", oneway_test, y ~ treat | site, d)
both("blocks", oneway_test, y ~ treat | block, d)
both("seven", oneway_test, y ~ treat, d[1:7, ])
pairs <- data.frame(y = d$y[c(1, 2, 4, 8, 9, 11, 3, 5, 6, 7, 10, 12)], member = gl(2, 6), pair = gl(6, 1, 12))
both("pairs", symmetry_test, y ~ member | pair, pairs)
