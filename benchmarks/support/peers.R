# Times the R peers on a CSV file of simulate_sgem() rows: Rscript peers.R FILE
suppressMessages({
  library(flexmix)
  library(mixtools)
})
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
report <- function(name, seconds, loglik) {
  cat(sprintf("RESULT %s %s %.4f %.6f\n", name, packageVersion(name), seconds, loglik))
}

set.seed(1)
seconds <- system.time(
  fit <- stepFlexmix(
    y ~ 0 + x + x:z1, data = data, k = 3, nrep = 10, verbose = FALSE,
    model = FLXMRglmfix(fixed = ~ 0 + z0), concomitant = FLXPmultinom(~z2),
    control = list(tolerance = 1e-8, iter.max = 1000)
  )
)[["elapsed"]]
report("flexmix", seconds, logLik(fit))

# mixtools has neither shared coefficients nor a membership model: one start of its nearest model.
seconds <- system.time(capture.output(
  fit <- regmixEM(data$y, with(data, cbind(z0, x, x * z1)), k = 3, addintercept = FALSE)
))[["elapsed"]]
report("mixtools", seconds, fit$loglik)
