# Samples a hierarchical AR(1) of the CSV on standard input by brms, as a regression on the value before.
# Prints the seconds of sampling alone, without compiling, and the smallest bulk ESS of the population's parameters.
data <- read.csv(file("stdin"))
if (system.file("include", package = "BH") == "") rstan::rstan_options(boost_lib = "/usr/include")  # as on Debian
data$before <- ave(data$y, data$id, FUN = function(y) c(NA, head(y, -1)))
fit <- brms::brm(y ~ before + (1 + before | id), na.omit(data), chains = 4, warmup = 500, iter = 1500, seed = 1,
                 refresh = 0, silent = 2)
draws <- posterior::as_draws_array(fit, variable = "^(b_|sd_|cor_|sigma)", regex = TRUE)
ess <- min(posterior::summarise_draws(draws, "ess_bulk")$ess_bulk)
cat(sprintf('\n{"seconds": %.3f, "ess": %.1f}\n', sum(rstan::get_elapsed_time(fit$fit)), ess))
