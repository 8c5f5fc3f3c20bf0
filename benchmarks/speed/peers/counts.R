# Fits a Poisson AR(1) with the formula in the argument to the CSV on standard input, by glmmTMB.
data <- transform(read.csv(file("stdin")), time = factor(time), id = factor(id))
formula <- as.formula(paste(commandArgs(trailingOnly = TRUE), "+ ar1(time + 0 | id)"))
fit <- function() glmmTMB::glmmTMB(formula, data, family = poisson)
loglik <- as.numeric(logLik(fit()))
seconds <- replicate(3, system.time(fit())[["elapsed"]])
cat(sprintf('{"loglik": %.10f, "seconds": %.6f}\n', loglik, min(seconds)))
