# Writes tests/combinations/api.csv, and prints the values in test_domains.py.
# The data are the California Department of Education's, as distributed with Lumley's survey package.
library(survey); data(api)
columns <- c("stype", "dnum", "pw", "sch.wide", "enroll", "api00")
both <- rbind(cbind(sample = "strat", apistrat[columns]), cbind(sample = "clus", apiclus1[columns]))
both$pw <- round(both$pw, 2)
write.csv(both, "tests/combinations/api.csv", row.names = FALSE, quote = FALSE)
strat <- svydesign(~1, strata = ~stype, weights = ~pw, data = both[both$sample == "strat", ])
clus <- svydesign(~dnum, weights = ~pw, data = both[both$sample == "clus", ])
for (design in list(strat, clus)) for (y in c(~enroll, ~api00)) {
  by <- svyby(y, ~sch.wide, design, svymean, covmat = TRUE)
  print(by, digits = 7); print(svycontrast(by, c(1, -1)))
}
