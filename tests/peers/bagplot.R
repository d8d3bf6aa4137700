# The values in tests/depth/test_bagplot.py. Run: Rscript tests/peers/bagplot.R
i <- 1:100
x <- qnorm((i * 0.6180339887) %% 1)
y <- x + qexp((i * i * 0.4142135624) %% 1)
x[1:2] <- c(6, -5)
b <- suppressWarnings(aplpack::compute.bagplot(x, y, precision = 3))
area <- function(p) abs(sum(p[, 1] * c(p[-1, 2], p[1, 2]) - p[, 2] * c(p[-1, 1], p[1, 1]))) / 2
print(list(median = b$center, bag = area(b$hull.bag), loop = area(b$hull.loop)))
print(sort(match(b$pxy.outlier[, 1], x)) - 1)
