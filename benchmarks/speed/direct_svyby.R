# Prints the processor seconds of svyby, then each area's mean and standard error.
suppressPackageStartupMessages(library(survey))
folder <- commandArgs(TRUE)[1]
names <- readLines(file.path(folder, "columns.txt"))
path <- file.path(folder, "part.bin")
numbers <- readBin(path, "double", file.size(path) / 8)
records <- as.data.frame(matrix(numbers, ncol = length(names), byrow = TRUE, dimnames = list(NULL, names)))
design <- svrepdesign(
  data = records[c("area", "income")], weights = records$weight, repweights = records[grep("^rep", names)],
  type = "other", scale = 4 / 80, rscales = rep(1, 80), mse = TRUE
)
time <- system.time(found <- svyby(~income, ~area, design, svymean))
cat(sprintf("%.17g", c(time[["user.self"]] + time[["sys.self"]], coef(found), SE(found))), sep = "\n")
