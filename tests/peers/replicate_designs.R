# Writes tests/combinations/survey.json, from the api.csv that survey.R writes.
library(survey); options(survey.replicates.mse = TRUE)
both <- read.csv("tests/combinations/api.csv", stringsAsFactors = TRUE)
strat <- both[both$sample == "strat", ]; clus <- both[both$sample == "clus", ]
strat$N <- c(E = 4421, H = 755, M = 1018)[as.character(strat$stype)]; clus$N <- 757
designs <- list(
  strat = svydesign(~1, strata = ~stype, weights = ~pw, data = strat),
  strat_fpc = svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~N, data = strat),
  clus = svydesign(~dnum, weights = ~pw, data = clus),
  clus_fpc = svydesign(~dnum, weights = ~pw, fpc = ~N, data = clus))
# Fay's factors in a fixed pattern, of which a few are negative, as some of the ACS's are.
pattern <- outer(seq_len(nrow(strat)), 1:16, function(i, r) 1 + 0.5 * (-1)^((i * r) %/% 3))
pattern[cbind(1:4, 1:4)] <- -0.2
supplied <- svrepdesign(data = strat, repweights = pattern * strat$pw, weights = ~pw, type = "other",
                        scale = 4 / 16, rscales = 1, combined.weights = TRUE)
pair <- function(x) sprintf("[[%s], [%s]]", toString(signif(coef(x), 11)), toString(signif(unlist(SE(x)), 11)))
found <- function(d) {
  by <- svyby(~api00, ~sch.wide, d, svymean, covmat = TRUE)
  each <- c(total = pair(svytotal(~enroll, d)), mean = pair(svymean(~enroll, d)),
            proportion = pair(svymean(~sch.wide, d)), ratio = pair(svyratio(~enroll, ~api00, d)),
            ols = pair(svyglm(api00 ~ enroll, d)), totals_by = pair(svyby(~enroll, ~sch.wide, d, svytotal)),
            means_by = pair(by), contrast = pair(svycontrast(by, c(1, -1))))
  paste0("{\n", paste0('  "', names(each), '": ', each, collapse = ",\n"), "}")
}
all <- c(setNames(lapply(designs, found), paste0("taylor ", names(designs))),
         setNames(lapply(lapply(designs, as.svrepdesign), found), paste0("jackknife ", names(designs))),
         supplied = found(supplied))
writeLines(paste0("{", paste0('"', names(all), '": ', all, collapse = ",\n"), "}"), "tests/combinations/survey.json")
