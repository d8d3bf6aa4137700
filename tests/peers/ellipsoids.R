# For tests/excess_mass/test_ellipsoids.py: cov.mve over every subset of three rows of support.DATA.
# crit is 2 log(volume / pi) + 2 log 2, and best lists the rows covered, counting from 1.
x <- cbind(sin((1:19)^2), exp(cos(3 * (0:18))))
fit <- MASS::cov.mve(x, nsamp = "exact")
print(fit$crit, digits = 14)
print(fit$best)
