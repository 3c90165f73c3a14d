"""How often the 95% intervals under RandomEffects' improper priors hold the truth."""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import metabook as mb

REPLICATIONS, FULL = 1000, 10_000


def generate(studies: int, tau: float, rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, float]]:
    se = rng.uniform(0.1, 0.5, studies)
    return {"estimate": rng.normal(0, np.hypot(tau, se)), "se": se}, {
        "mu": 0,
        "tau": tau,
        "theta_new": rng.normal(0, tau),
    }


def estimate(prior: str, data: dict[str, Any], seed: int) -> Any:
    return mb.RandomEffects(data, tau=prior)


def run(replications: int, design: str, checkpoints: Path, n_jobs: int) -> pd.DataFrame:
    estimators, tables = {prior: partial(estimate, prior) for prior in ("reference", "jeffreys", "flat")}, {}
    cells = [(5, 0.3)] if design == "tiny" else product([3, 5, 20], [0.05, 0.3, 1.0])
    for seed, (studies, tau) in enumerate(cells):
        how = {"seed": seed, "checkpoint": checkpoints / f"{studies}-{tau}", "n_jobs": n_jobs}
        tables[studies, tau] = mb.simulate(
            partial(generate, studies, tau), estimators, replications, **how
        ).table
    columns = ["coverage", "coverage_mcse", "width", "replications", "failed", "untrusted"]
    return pd.concat(tables, names=["studies", "tau"])[columns].reset_index()
