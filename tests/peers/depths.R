# The ddalpha values in tests/depth/test_depths.py. Run: Rscript tests/peers/depths.R
suppressMessages(library(ddalpha))
i <- 1:20
all <- cbind(sin(i^2), cos(3 * i) + sin(i^2) / 2, sin(5 * i^3))
show <- function(name, values) cat(name, sprintf("%.12g,", values), "\n")
for (d in 2:3) {
  data <- all[, 1:d]
  points <- rbind(c(0, 0, 0), c(0.3, -0.2, 0.1), c(-0.5, 0.1, 0.4), c(2, 2, 2))[, 1:d]
  show("simplicial", depth.simplicial(points, data, exact = TRUE))
  show("oja", depth.simplicialVolume(points, data, exact = TRUE, mah.estimate = "none"))
  show("oja, standardized", depth.simplicialVolume(points, data, exact = TRUE))
  show("mahalanobis", depth.Mahalanobis(points, data))
  show("spatial", depth.spatial(points, data))
  # An odd number of rows, for which every convention gives one median.
  show("projection", depth.projection(points, data[-1, ], num.directions = 200000, seed = 1))
}
