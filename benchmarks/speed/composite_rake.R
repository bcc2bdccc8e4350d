# Rakes a sample to each area's constraints with survey::rake. Prints the processor seconds, then the means.
suppressMessages(library(survey))
folder <- commandArgs(trailingOnly = TRUE)[1]
sample <- read.csv(file.path(folder, "sample.csv"), stringsAsFactors = TRUE)
constraints <- read.csv(file.path(folder, "constraints.csv"))
variables <- unique(constraints$variable)
design <- svydesign(~1, weights = ~weight, data = sample)
formulas <- lapply(variables, reformulate)
margins <- lapply(split(constraints, constraints$area), function(rows) lapply(variables, function(variable) {
  setNames(rows[rows$variable == variable, c("category", "count")], c(variable, "Freq"))
}))
seconds <- system.time(means <- sapply(margins, function(margin) {
  weighted.mean(sample$y, weights(rake(design, formulas, margin, control = list(maxit = 100, epsilon = 1e-8))))
}))
cat(sum(seconds[1:2]), sprintf("%.12g", means), sep = "\n")
