# Times flexmix on y ~ age | t | m. Arguments: a CSV file, and "binomial" or "poisson".
suppressMessages(library(flexmix))
arguments <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(arguments[1])
trial$one <- 1  # flexmix leaves the intercept out of the fixed part
formula <- if (arguments[2] == "binomial") cbind(y, 1 - y) ~ 0 + t else y ~ 0 + t
set.seed(1)
seconds <- system.time(
  best <- stepFlexmix(
    formula, data = trial, k = 2, nrep = 10, verbose = FALSE,
    model = FLXMRglmfix(fixed = ~ one + age, family = arguments[2]), concomitant = FLXPmultinom(~m),
    control = list(tolerance = 1e-8, iter.max = 1000)
  )
)[["elapsed"]]
cat(seconds, sprintf("%.4f", logLik(best)), "\n")
