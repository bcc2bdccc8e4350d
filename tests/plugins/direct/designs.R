# Prints the area means and totals of a sample, with standard errors, from the survey package.
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")
sample <- read.csv(commandArgs(trailingOnly = TRUE)[1])
designs <- list(
  clusters = svydesign(~cluster, strata = ~stratum, weights = ~weight, data = sample, nest = TRUE),
  strata = svydesign(~1, strata = ~stratum, weights = ~weight, data = sample),
  areas = svydesign(~1, strata = ~area, weights = ~weight, data = sample)
)
rows <- list()
for (design in names(designs)) for (statistic in c("mean", "total")) {
  found <- svyby(~income, ~area, designs[[design]], if (statistic == "mean") svymean else svytotal)
  rows[[length(rows) + 1]] <- data.frame(design, statistic, area = found$area, estimate = coef(found), rmse = SE(found))
}
write.csv(do.call(rbind, rows), row.names = FALSE)
