# Equations 9 and 13 of Yao et al. (2021) with nothing integrated out, sampled by JAGS, for the trials of
# dat.damico2009. Run in this folder: Rscript jags.R. It writes jags.csv.
suppressMessages({library(rjags); library(metafor)})
trials <- escalc("OR", ai = xt, n1i = nt, ci = xc, n2i = nc, data = metadat::dat.damico2009)
code <- "model {
  for (i in 1:k) {
    log_sigma[i] ~ dnorm(inprod(x[i, ], beta_sigma), 1 / r_sigma^2)
    sigma[i] <- exp(log_sigma[i])
    theta[i] ~ dnorm(inprod(x[i, ], beta) + rho_2 * tau / r_sigma * (log_sigma[i] - inprod(x[i, ], beta_sigma)),
                     1 / (tau^2 * (1 - rho_2^2)))
    log_s[i] ~ dnorm(log_sigma[i], 1 / spread[i]^2)
    y[i] ~ dnorm(theta[i] + rho_1 * sigma[i] / spread[i] * (log_s[i] - log_sigma[i]), 1 / (sigma[i]^2 * (1 - rho_1^2)))
    %s
  }
  for (j in 1:p) { beta[j] ~ dnorm(0, 1e-6); beta_sigma[j] ~ dnorm(0, 1e-6) }
  tau ~ dgamma(4, 8); r_sigma ~ dgamma(4, 12); sigma_s ~ dgamma(4, 12)
  share_1 ~ dbeta(2, 2); share_2 ~ dbeta(4, 4)
  rho_1 <- 2 * share_1 - 1; rho_2 <- 2 * share_2 - 1
}"
# These priors keep away from the necks of the funnels, where a Gibbs sampler would stick.
cases <- list(
  known = list(~1, "spread[i] <- 0.1 + 0.02 * i"),
  shared = list(~blind, "spread[i] <- sigma_s"),
  per_study = list(~1, "spread[i] ~ dgamma(4, 12)")
)
rows <- lapply(names(cases), function(name) {
  x <- model.matrix(cases[[name]][[1]], trials)
  data <- list(y = c(trials$yi), log_s = log(trials$vi) / 2, x = x, k = nrow(x), p = ncol(x))
  start <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1, log_sigma = data$log_s, theta = data$y)
  model <- jags.model(textConnection(sprintf(code, cases[[name]][[2]])), data, start, n.adapt = 3000, quiet = TRUE)
  wanted <- c("beta", "beta_sigma", "tau", "r_sigma", "rho_1", "rho_2", "theta", "log_sigma", if (name == "shared") "sigma_s")
  draws <- as.matrix(coda.samples(model, wanted, 100000, thin = 10, progress.bar = "none"))
  data.frame(case = name, name = colnames(draws), mean = signif(colMeans(draws), 4),
             sd = signif(apply(draws, 2, sd), 4), ess = round(effectiveSize(draws)))
})
write.csv(do.call(rbind, rows), "jags.csv", row.names = FALSE, quote = FALSE)
