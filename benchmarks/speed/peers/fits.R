# Fits the model named by the argument to the CSV on standard input. Prints the log-likelihood and the shortest time.
data <- read.csv(file("stdin"))
fit <- switch(commandArgs(trailingOnly = TRUE),
  arima = function() arima(data$y, order = c(2, 0, 1), method = "ML"),
  lme = function() {
    nlme::lme(follicles ~ sine + cosine, data, random = ~ 1 | Mare,
              correlation = nlme::corCAR1(form = ~ Time | Mare), method = "ML")
  },
  growth = function() {
    nlme::lme(y ~ t, data, random = ~ 1 + t | id, correlation = nlme::corCAR1(form = ~ t | id), method = "ML")
  }
)
loglik <- as.numeric(logLik(fit()))
seconds <- replicate(20, {
  start <- Sys.time()
  fit()
  as.numeric(Sys.time() - start, units = "secs")
})
cat(sprintf('{"loglik": %.10f, "seconds": %.6f}\n', loglik, min(seconds)))
