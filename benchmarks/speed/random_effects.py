"""RandomEffects and leave-one-out, beside PyMARE, metafor, JAGS and the textbook model in PyMC."""

import time
from collections.abc import Iterator

import numpy as np
from pymare import Dataset
from pymare.estimators import VarianceBasedLikelihoodEstimator
from scipy import stats

import metabook as mb
from benchmarks.measure import Figure, fresh, in_r, seconds
from metabook.inference.libraries import groups, library

BCG = mb.effect_sizes(mb.datasets.bcg(), "log_risk_ratio")
Y, V = BCG["estimate"].to_numpy(), BCG["se"].to_numpy() ** 2
IN_R = f"y <- c({', '.join(map(str, Y))}); v <- c({', '.join(map(str, V))})\n"
SIMULATED = (
    "import numpy as np, metabook as mb\nrng = np.random.default_rng(1)\nse = rng.uniform(0.1, 0.6, {})\n"
    "table = dict(estimate=rng.normal(0.3, np.hypot(0.2, se)), se=se)\nmb.RandomEffects, mb.checks"
)
JAGS = """
text <- "model { for (i in 1:13) { y[i] ~ dnorm(theta[i], 1 / v[i]); theta[i] ~ dnorm(mu, 1 / tau^2) }
                 mu ~ dnorm(0, 1e-6); tau ~ dnorm(0, 4) T(0,) }"
took <- system.time({
  model <- jags.model(textConnection(text), list(y = y, v = v),
                      list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1), quiet = TRUE)
  draws <- coda.samples(model, c("mu", "tau"), 100000, progress.bar = "none")
})[["elapsed"]]
list(seconds = took, ess = min(effectiveSize(draws)), upper = quantile(as.matrix(draws)[, "mu"], 0.975)[[1]])
"""


def textbook() -> tuple[float, float, float, int]:
    """Seconds with the compile, effective draws, the upper limit of mu, and divergences."""
    pm, az, start = library("pymc"), library("arviz"), time.perf_counter()
    with pm.Model():
        theta = pm.Normal("theta", pm.Flat("mu"), pm.HalfNormal("tau", 0.5), shape=len(Y))
        pm.Normal("y", theta, np.sqrt(V), observed=Y)
        result = groups(pm.sample(chains=4, random_seed=1, nuts_sampler="nutpie", progressbar=False))
    took, mu = time.perf_counter() - start, result["posterior"]["mu"].to_numpy()
    return (
        took,
        float(az.ess(mu)),
        float(np.quantile(mu, 0.975)),
        int(result["sample_stats"]["diverging"].sum()),
    )


def measure() -> Iterator[Figure]:
    prior = stats.halfnorm(scale=0.5)
    exact = mb.RandomEffects(BCG, tau=prior).fit().summary().loc["mu", "upper"]
    setup = "import metabook as mb\ntable = mb.effect_sizes(mb.datasets.bcg(), 'log_risk_ratio')"
    yield Figure(
        "13 studies: import, fit and summary in a new process",
        fresh("", f"{setup}\nmb.RandomEffects(table).fit().summary()")["seconds"],
        "s",
    )
    ours = seconds(lambda: mb.RandomEffects(BCG).fit().summary(), 200)
    error = mb.RandomEffects(BCG).fit().diagnostics["error"]
    yield Figure(
        "13 studies: fit and summary, warm",
        1000 * ours,
        "ms",
        at_most=10,
        accuracy=f"estimated error {error:.0e}",
    )
    reml = seconds(
        lambda: VarianceBasedLikelihoodEstimator(method="reml").fit_dataset(Dataset(Y, V)).summary().to_df(),
        200,
    )
    yield Figure("Our time over PyMARE's REML", ours / reml, "ratio", at_most=3)
    if took := in_r(
        ["metafor"], IN_R + "rma(y, v); system.time(for (i in 1:200) summary(rma(y, v)))[['elapsed']] / 200"
    ):
        yield Figure("Our time over metafor's REML", ours / took, "ratio")

    ours = seconds(lambda: mb.RandomEffects(BCG, tau=prior).fit().summary(), 100)
    if jags := in_r(["rjags"], IN_R + JAGS):
        accuracy = f"its upper limit of mu is off by {abs(jags['upper'] - exact):.4f}"
        yield Figure(
            "JAGS for 100,000 draws, over our time", jags["seconds"] / ours, "ratio", accuracy=accuracy
        )
    took, ess, upper, divergences = textbook()
    accuracy = (
        f"its upper limit of mu is off by {abs(upper - exact):.4f}; ESS {ess:,.0f}, {divergences} divergent"
    )
    yield Figure("Textbook PyMC with its compile, over our time", took / ours, "ratio", accuracy=accuracy)

    work = "fit = mb.RandomEffects(table).fit(); fit.summary()"
    small, large = (fresh(SIMULATED.format(size), work) for size in (10_000, 100_000))
    yield Figure("100,000 studies: fit and summary", large["seconds"], "s", at_most=5)
    yield Figure(
        "Time for 100,000 studies over 10,000", large["seconds"] / small["seconds"], "ratio", at_most=15
    )
    whole = fresh(SIMULATED.format(100_000), f"{work}; fit.studies()")
    yield Figure("100,000 studies: with every study's updated effect", whole["seconds"], "s")
    yield Figure("100,000 studies: peak memory", whole["gigabytes"], "GB", at_most=1)
    left_out = fresh(f"{SIMULATED.format(100)}\n{work}", "mb.checks.leave_one_out(fit)")
    yield Figure("Leave-one-out on 100 studies", left_out["seconds"], "s", at_most=1)
