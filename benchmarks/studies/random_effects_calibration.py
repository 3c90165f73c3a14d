"""Simulation-based calibration of RandomEffects: each route through the direct engine, and NUTS."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import metabook as mb

REPLICATIONS, FULL = 1000, 10_000
TAU = stats.halfnorm(scale=0.5)
# Each case: the priors of the coefficients, the engine, and the share of the replications that it gets.
CASES = {
    "quadrature": ([stats.norm(0, 1)], "direct", 1),
    "nested quadrature": ([stats.t(3, 0, 0.3)], "direct", 1),
    "importance sampling": ([stats.t(3, 0, 0.3), stats.laplace(0, 0.3)], "direct", 0.4),
    "pymc": ([stats.norm(0, 1)], "pymc", 0.2),
}


def generate(case: str, rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, float]]:
    beta, tau = [prior.rvs(random_state=rng) for prior in CASES[case][0]], TAU.rvs(random_state=rng)
    se, x = rng.uniform(0.1, 0.6, 6), rng.normal(size=6)
    data = {"estimate": rng.normal(np.polyval(beta[::-1], x), np.hypot(tau, se)), "se": se, "x": x}
    return data, dict(zip(["mu"] if len(beta) == 1 else ["beta[Intercept]", "beta[x]"], beta)) | {"tau": tau}


def estimate(case: str, data: dict[str, Any], seed: int) -> Any:
    priors, engine, _ = CASES[case]
    model = mb.RandomEffects(data, moderators="x" if len(priors) > 1 else None, mu=priors, tau=TAU)
    return model.fit(engine, seed=seed, progress=False)


def run(replications: int, design: str, checkpoints: Path, n_jobs: int) -> pd.DataFrame:
    tables = []
    for seed, (case, (_, engine, share)) in enumerate(CASES.items()):
        if design != "tiny" or engine == "direct":
            count, how = (
                max(2, round(share * replications)),
                {"checkpoint": checkpoints / case, "n_jobs": n_jobs},
            )
            tables.append(
                mb.calibrate(
                    partial(generate, case), {case: partial(estimate, case)}, count, seed=seed, **how
                ).table
            )
    return pd.concat(tables).reset_index()
