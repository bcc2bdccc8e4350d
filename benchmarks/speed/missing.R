# The complete-data model in lme4: Poisson counts with an effect for each cell.
# Arguments: a CSV of area, category, count and alpha, and where to write the fitted counts.
suppressMessages(library(lme4))
paths <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(paths[1], stringsAsFactors = TRUE)
cells$cell <- factor(seq_len(nrow(cells)))
cells$size <- ave(cells$count, cells$area, FUN = sum)

# A fixed level for each area makes the model multinomial. nAGQ = 0 is glmer's fastest fit, and the one
# nearest to penalised quasi-likelihood.
time <- system.time(
  fit <- glmer(count ~ area + category + alpha + offset(log(size)) + (1 | cell), cells, poisson,
               nAGQ = 0, control = glmerControl(calc.derivs = FALSE))
)
# With the areas' levels random, there are few fixed effects and glmer is far quicker.
quick <- system.time(
  glmer(count ~ category + alpha + offset(log(size)) + (1 | area) + (1 | cell), cells, poisson,
        nAGQ = 0, control = glmerControl(calc.derivs = FALSE))
)
write.csv(data.frame(fitted = fitted(fit)), paths[2], row.names = FALSE)
seconds <- function(t) t[["user.self"]] + t[["sys.self"]]
cat(seconds(time), seconds(quick), fixef(fit)[["alpha"]], VarCorr(fit)$cell[1], "\n")
