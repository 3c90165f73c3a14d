"""Network: the diabetes trials beside metafor, the smoking trials beside JAGS, and a large simulated network."""

import numpy as np
import pandas as pd
from scipy import stats

import metabook as mb
from benchmarks.measure import Figure, in_r, seconds
from metabook.data.errors import collected_warnings
from metabook.network.simulator import simulate_network

METAFOR = """
d <- escalc("MN", mi = mi, sdi = sdi, ni = ni, data = dat.senn2013)
work <- function() rma.mv(yi, vi, mods = ~ 0 + study + treatment, random = ~ treatment | study, rho = 0.5, data = d)
work()
system.time(for (i in 1:5) work())[["elapsed"]] / 5
"""
JAGS = """
code <- "model {
  for (i in 1:24) { level[i] ~ dnorm(0, 1e-4) }
  for (a in 1:50) {
    eta[a] ~ dnorm(level[study[a]] + mu[t[a]], 2 / tau^2)
    r[a] ~ dbin(ilogit(eta[a]), n[a])
  }
  mu[1] <- 0
  for (j in 2:4) { mu[j] ~ dnorm(0, 0.01) }
  tau ~ dnorm(0, 1) T(0, )
}"
d <- dat.hasselblad1998
data <- list(study = d$study, t = match(d$trt, unique(d$trt)), r = d$xi, n = d$ni)
took <- system.time({
  model <- jags.model(textConnection(code), data, list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1), quiet = TRUE)
  update(model, 1000, progress.bar = "none")
  draws <- coda.samples(model, "tau", 40000, progress.bar = "none")
})[["elapsed"]]
c(unname(effectiveSize(draws)) / took, mean(draws[[1]]))
"""
RATE = "effective draws of tau/s"


def timed(table: pd.DataFrame, repeats: int, **options) -> tuple[float, mb.Fit]:
    """The time from the table to the summary, and the fit."""
    fits = []

    def work():
        fits.append(mb.Network(table, **options).fit("direct", seed=1))
        fits[-1].summary()

    with collected_warnings():  # of the simulated trials that have no events
        return seconds(work, repeats), fits[-1]


def measure():
    took, _ = timed(mb.datasets.diabetes(), 11)
    yield Figure("26 trials of 10 treatments, means: fit and summary, warm", 1000 * took, "ms")
    if theirs := in_r(["metafor"], METAFOR):
        yield Figure("26 trials of 10 treatments, beside metafor's rma.mv", theirs / took, "times as fast")

    took, fit = timed(mb.datasets.smoking(), 5, mu=stats.norm(0, 10), tau=stats.halfnorm())
    rate, mean = fit.diagnostics["ess"] / took, fit.summary().loc["tau", "mean"]
    yield Figure("24 smoking trials, events: fit and summary, warm", took, "s")
    yield Figure("24 smoking trials, direct", rate, RATE, accuracy=f"mean of tau {mean:.3f}")
    if theirs := in_r(["rjags", "metadat"], JAGS):
        yield Figure("24 smoking trials, JAGS", theirs[0], RATE, accuracy=f"mean of tau {theirs[1]:.3f}")
        yield Figure("24 smoking trials, beside JAGS", rate / theirs[0], "times as fast")

    for kind, options in {
        "estimates": {},
        "events": {"events": True},
        "rare events": {"events": True, "level": -4},
    }.items():
        rng = np.random.default_rng(1)
        took, fit = timed(simulate_network(rng.normal(0, 0.5, 29), 0.3, 300, rng, **options), 1)
        yield Figure(
            f"300 simulated trials of 30 treatments, {kind}: fit and summary",
            took,
            "s",
            accuracy=fit.health(),
        )
