# GSPREE with one variance, from files to estimates with intervals. Usage: spree.R FOLDER
# Writes r.csv, and fit.txt with the fit's processor seconds and the variance of the cell effects.
setwd(commandArgs(trailingOnly = TRUE)[1])
suppressMessages(library(lme4))
proxy <- pmax(unclass(xtabs(count ~ area + category, read.csv("proxy.csv"))), 0.5)
survey <- read.csv("survey.csv")
survey <- xtabs(count ~ factor(area, rownames(proxy)) + factor(category, colnames(proxy)), survey)
margin <- function(file, labels) {
  totals <- read.csv(file)
  totals$count[match(labels, totals[[1]])]
}
sizes <- margin("area_totals.csv", rownames(proxy))
totals <- margin("category_totals.csv", colnames(proxy))

alpha <- scale(log(proxy) - rowMeans(log(proxy)), scale = FALSE)
cells <- expand.grid(area = rownames(proxy), category = colnames(proxy))
cells <- cbind(cells, cell = factor(seq_len(nrow(cells))), count = c(survey), alpha = c(alpha))
sampled <- rep(rowSums(survey) > 0, ncol(proxy))
model <- count ~ area + category + alpha + (1 | cell)
timing <- system.time(fit <- suppressMessages(glmer(model, cells[sampled, ], poisson, nAGQ = 0)))

variance <- getME(fit, "theta")^2
effects <- ranef(fit, condVar = TRUE)$cell
levels <- c(0, fixef(fit)[paste0("category", colnames(proxy)[-1])])
logs <- levels[cells$category] + fixef(fit)[["alpha"]] * cells$alpha
logs[sampled] <- logs[sampled] + effects[[1]]
errors <- replace(rep(variance, nrow(cells)), sampled, c(attr(effects, "postVar")))
table <- matrix(exp(logs), nrow(proxy))
repeat {
  table <- table * sizes / rowSums(table)
  factors <- totals / colSums(table)
  if (max(abs(factors - 1)) < 1e-10) break
  table <- t(t(table) * factors)
}
reach <- exp(qnorm(0.975) * sqrt(errors))
estimates <- cbind(cells[1:2], estimate = c(table), lower = c(table) / reach, upper = c(table) * reach)
write.csv(estimates, "r.csv", row.names = FALSE)
cat(format(c(timing[["user.self"]] + timing[["sys.self"]], variance), digits = 15), file = "fit.txt")
