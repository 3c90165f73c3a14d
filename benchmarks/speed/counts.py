"""Counts, beside metafor's rma.glmm, and as the number and the size of the trials grow."""

from collections.abc import Iterator

import metabook as mb
from benchmarks.measure import Figure, fresh, in_r, seconds

CATHETERS = mb.datasets.catheters()
GLMM = """
glmm <- function() suppressWarnings(rma.glmm(measure = "OR", ai = ai, n1i = n1i, ci = ci, n2i = n2i,
                                             data = dat.nielweise2007, model = "CM.EL"))
glmm()
median(replicate(3, system.time(glmm())[["elapsed"]]))
"""
SIMULATED = """
import numpy as np, metabook as mb
from scipy.special import expit
rng, k = np.random.default_rng(1), {}
n, base = rng.integers(50, 1000, k), rng.normal(-3.5, 1, k)
treated = rng.binomial(n, expit(base + rng.normal(-0.4, 0.3, k)))
table = dict(events1=treated, n1=n, events2=rng.binomial(n, expit(base)), n2=n)
mb.Counts
"""


def measure() -> Iterator[Figure]:
    def fitted(table: object, measure: str = "log_odds_ratio", **options: str) -> float:
        return seconds(lambda: mb.Counts(table, measure, **options).fit(seed=1).summary(), 9)

    error = mb.Counts(CATHETERS, "log_odds_ratio").fit(seed=1).diagnostics["error"]
    ours = fitted(CATHETERS)
    yield Figure("18 trials, odds ratio: fit and summary", ours, "s", accuracy=f"estimated error {error:.0e}")
    if took := in_r(["metafor", "metadat", "lme4", "numDeriv", "BiasedUrn"], GLMM):
        yield Figure("18 trials, beside metafor's rma.glmm (CM.EL)", took / ours, "times as fast")
    yield Figure("18 trials, risk ratio", fitted(CATHETERS, "log_risk_ratio"), "s")
    yield Figure("18 trials, with a moderator", fitted(CATHETERS, moderators="year"), "s")
    huge = CATHETERS.assign(**{c: (CATHETERS[c] + 1) * 100_000 for c in ("events1", "n1", "events2", "n2")})
    yield Figure("18 trials with millions in each group", fitted(huge), "s")

    work = "fit = mb.Counts(table, 'log_odds_ratio').fit(seed=1); fit.summary()"
    small, large = (fresh(SIMULATED.format(size), work) for size in (200, 2000))
    yield Figure("2,000 trials: fit and summary", large["seconds"], "s")
    yield Figure("200 trials: fit and summary", small["seconds"], "s")
    whole = fresh(SIMULATED.format(2000), f"{work}; fit.studies()")
    yield Figure("2,000 trials: with every study's updated effect", whole["seconds"], "s")
    yield Figure("2,000 trials: peak memory", whole["gigabytes"], "GB")
