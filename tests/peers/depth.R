# The ddalpha values in tests/depth/test_tukey.py. Run: Rscript tests/peers/depth.R
library(ddalpha)
i <- 1:60
data <- cbind(sin(i^2), cos(3 * i) + sin(i^2) / 2)
points <- rbind(data[1:12, ], c(0, 0), c(0.3, -0.2), c(-0.7, 0.1), c(2, 2))
cat(round(60 * depth.halfspace(points, data, exact = TRUE)), sep = ", ")
cat("\n")

# And those in tests/depth/test_tukey_space.py.
data <- cbind(data, sin(i^3 / 7))
points <- rbind(data[1:12, ], c(0, 0, 0), c(0.3, -0.2, 0.1), c(-0.7, 0.1, 0.4), c(2, 2, 2))
cat(round(60 * depth.halfspace(points, data, exact = TRUE)), sep = ", ")
cat("\n")
