# Fit GSPREE as a Poisson model with a level for each area. Usage: spree.R CELLS.csv OUT.csv glm|glmer
# Prints the fit's processor seconds, beta and the cell effects' variances; writes the fitted counts.
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1], stringsAsFactors = TRUE)
if (arguments[3] == "glm") {
  timing <- system.time(fit <- glm(count ~ area + category + alpha, poisson, cells))
  found <- coef(fit)[["alpha"]]
} else {
  suppressMessages(library(lme4))
  # The paper's model, with a variance for each category. nAGQ = 0 is glmer's quickest fit of it.
  effects <- sprintf("(0 + dummy(category, '%s') | area)", levels(cells$category))
  model <- reformulate(c("area", "category", "alpha", effects), "count")
  timing <- system.time(fit <- suppressMessages(glmer(model, cells, poisson, nAGQ = 0)))
  found <- c(fixef(fit)[["alpha"]], getME(fit, "theta")^2)
}
write.csv(data.frame(fitted = fitted(fit)), arguments[2], row.names = FALSE)
cat(format(c(timing[["user.self"]] + timing[["sys.self"]], found), digits = 15))
