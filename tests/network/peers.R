# Rscript tests/network/peers.R writes peers.json. The JAGS model is by contrasts, with each further arm
# conditional on the earlier ones, so it shares no algebra with ours.
suppressMessages({library(metafor); library(rjags); library(jsonlite)})
code <- "model {
  for (i in 1:k) {
    level[i] ~ dnorm(0, 1e-4)
    delta[i, 1] <- 0
    gap[i, 1] <- 0
    for (a in 1:arms[i]) { r[i, a] ~ dbin(ilogit(level[i] + delta[i, a]), n[i, a]) }
    for (a in 2:arms[i]) {
      delta[i, a] ~ dnorm(mu[t[i, a]] - mu[t[i, 1]] + sum(gap[i, 1:(a - 1)]) / (a - 1), 2 * (a - 1) / a / tau^2)
      gap[i, a] <- delta[i, a] - mu[t[i, a]] + mu[t[i, 1]]
    }
  }
  mu[1] <- 0
  for (j in 2:count) { mu[j] ~ dnorm(0, 1 / spread^2) }
  tau ~ dnorm(0, 1 / scale^2) T(0, )
}"
sampled <- function(study, treatment, r, n, names, spread, scale, watch) {
  rows <- lapply(split(seq_along(study), factor(study, unique(study))), function(i) i[order(match(treatment[i], names))])
  wide <- function(x) t(sapply(rows, function(i) x[i][1:4]))
  data <- list(k = length(rows), arms = lengths(rows), t = wide(match(treatment, names)), r = wide(r), n = wide(n),
               count = length(names), spread = spread, scale = scale)
  model <- jags.model(textConnection(code), data, list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1), quiet = TRUE)
  update(model, 5000, progress.bar = "none")
  draws <- coda.samples(model, c(sprintf("mu[2:%d]", length(names)), "tau", watch), 3e5, thin = 5, progress.bar = "none")[[1]]
  lapply(as.data.frame(draws), function(x) list(mean = mean(x), sd = sd(x), ess = unname(effectiveSize(x)),
                                                limits = unname(quantile(x, c(0.025, 0.975)))))
}
smoking <- with(dat.hasselblad1998, sampled(study, trt, xi, ni,
  c("no_contact", "grp_counseling", "ind_counseling", "self_help"), 10, 1, c("delta[2,2:3]", "delta[5,2]")))
rare <- with(dat.woods2010, sampled(author, treatment, r, N, c("Placebo", "Fluticasone", "Salmeterol", "SFC"), 2, 0.5, NULL))

# The diabetes trials at tau = 0.3, with each trial's own level as a coefficient.
d <- escalc("MN", mi = mi, sdi = sdi, ni = ni, data = dat.senn2013)
d$treatment <- relevel(factor(d$treatment), "placebo")
fixed <- rma(yi, vi, mods = ~ 0 + study + treatment, tau2 = 0.3^2 / 2, data = d)
effects <- grep("^treatment", rownames(fixed$b))
diabetes <- list(mean = fixed$b[effects], sd = fixed$se[effects])
write_json(list(smoking = smoking, rare = rare, diabetes = diabetes), "tests/network/peers.json", auto_unbox = TRUE, digits = 9)
