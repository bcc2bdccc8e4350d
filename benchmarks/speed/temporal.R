# Fits the year-effects model with lme4, at its fastest setting (nAGQ = 0).
# Arguments: the case's folder, and a file for the estimates.
# Prints the least processor time of a fit, and lme4's version.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) read.csv(file.path(arguments[1], name), colClasses = c(area = "character"))
census <- read("census.csv")
survey <- read("survey.csv")
survey$census <- qlogis((census$count + 0.5) / (census$total + 1))[match(survey$area, census$area)]

later <- sort(unique(survey$period))[-1]
for (year in later) survey[[paste0("in", year)]] <- as.numeric(survey$period == year)
model <- reformulate(
  c("factor(period)", "census", "(1 | area)", paste0("(0 + in", later, " | area)")),
  quote(cbind(count, total - count))
)
control <- glmerControl(calc.derivs = FALSE, check.conv.singular = "ignore")

seconds <- Inf
for (run in 1:3) {
  spent <- system.time(fit <- glmer(model, survey, binomial, control, nAGQ = 0))
  seconds <- min(seconds, spent[["user.self"]] + spent[["sys.self"]])
}
write.csv(data.frame(survey[c("area", "period")], lme4 = fitted(fit)), arguments[2], row.names = FALSE)
cat(seconds, format(packageVersion("lme4")), "\n")
