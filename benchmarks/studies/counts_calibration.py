"""Simulation-based calibration of Counts: each measure, and a regression."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import metabook as mb

REPLICATIONS, FULL = 400, 10_000
STUDIES, TAU, SLOPE = 6, stats.halfnorm(scale=0.5), stats.norm(0, 0.5)
# Each case: its measure, the prior of mu, and the share of the replications that it gets.
CASES = {
    "odds ratio": ("log_odds_ratio", stats.norm(0, 1), 1),
    "risk ratio": ("log_risk_ratio", stats.norm(0, 1), 1),
    "rate ratio": ("log_rate_ratio", stats.norm(0, 1), 1),
    "proportion": ("logit_proportion", stats.norm(-4, 1), 1),
    "rate": ("log_rate", stats.norm(-4, 1), 1),
    "regression": ("log_odds_ratio", stats.norm(0, 1), 0.5),
}


def counts(measure: str, theta: Any, rng: np.random.Generator) -> dict[str, Any]:
    """Sparse counts, drawn with SciPy and NumPy alone."""
    (n1, n2), total = rng.integers(20, 200, (2, STUDIES)), rng.integers(0, 12, STUDIES)
    if measure == "logit_proportion":
        return {"events": rng.binomial(n1, special.expit(theta)), "n": n1}
    if measure == "log_rate":
        return {"events": rng.poisson(n1 * np.exp(theta)), "time": n1}
    if measure == "log_rate_ratio":
        a = rng.binomial(total, n1 * np.exp(theta) / (n1 * np.exp(theta) + n2))
        return {"events1": a, "time1": n1, "events2": total - a, "time2": n2}
    if measure == "log_odds_ratio":
        a = stats.nchypergeom_fisher.rvs(n1 + n2, n1, total, np.exp(theta), random_state=rng)
        return {"events1": a, "n1": n1, "events2": total - a, "n2": n2}
    larger = stats.loguniform.rvs(1e-3, 1, size=STUDIES, random_state=rng)
    a, c = (rng.binomial(n, larger * np.exp(np.minimum(t, 0))) for n, t in ((n1, theta), (n2, -theta)))
    return {"events1": a, "n1": n1, "events2": c, "n2": n2}


def generate(case: str, rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, float]]:
    measure, prior, _ = CASES[case]
    mu, slope, tau = (p.rvs(random_state=rng) for p in (prior, SLOPE, TAU))
    x = rng.normal(size=STUDIES) * (case == "regression")
    data = counts(measure, rng.normal(mu + slope * x, tau), rng) | {"x": x}
    if case == "regression":
        return data, {"beta[Intercept]": mu, "beta[x]": slope, "tau": tau}
    return data, {"mu": mu, "tau": tau, "theta_new": rng.normal(mu, tau)}


def estimate(case: str, data: dict[str, Any], seed: int) -> Any:
    measure, prior, _ = CASES[case]
    options = {"moderators": "x", "mu": [prior, SLOPE]} if case == "regression" else {"mu": prior}
    return mb.Counts(data, measure, tau=TAU, **options).fit("direct", draws=1000, seed=seed, progress=False)


def run(replications: int, design: str, checkpoints: Path, n_jobs: int) -> pd.DataFrame:
    tables = []
    for seed, (case, (_, _, share)) in enumerate(CASES.items()):
        how = {"seed": seed, "checkpoint": checkpoints / case, "n_jobs": n_jobs}
        count = max(2, round(share * replications))
        tables.append(
            mb.calibrate(partial(generate, case), {case: partial(estimate, case)}, count, **how).table
        )
    return pd.concat(tables).reset_index()
