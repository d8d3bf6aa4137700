# Writes tests/depth/classic_tables.json: tables from robustbase 0.95, with the rows that covMcd
# flags at 99%. They were published by Hawkins, Bradu and Kass (1984); Rousseeuw and Leroy (1987),
# for the stars, the wood and the animals; and Campbell (1989), for the bushfire.
library(robustbase)
set.seed(1)
tables <- list(hbk = hbk[, 1:3], stars = starsCYG, wood = wood, bushfire = bushfire,
               animals = round(log(Animals2), 4))
listed <- function(values) paste0("[", paste(values, collapse = ","), "]")
entries <- sapply(names(tables), function(name) {
  x <- as.matrix(tables[[name]])
  flagged <- which(covMcd(x)$mah > qchisq(0.99, ncol(x)))
  sprintf('"%s": {"mcd": %s, "rows": %s}', name, listed(flagged), listed(apply(x, 1, listed)))
})
writeLines(c("{", paste(entries, collapse = ",\n"), "}"), "tests/depth/classic_tables.json")

# The zonoid depths in tests/depth/test_zonoid.py, from ddalpha 1.3.13.
x <- as.matrix(airquality[, c("Wind", "Temp", "Day")])
print(ddalpha::depth.zonoid(x[1:6, ], x), digits = 10)
