"""Coverage and width of the 95% intervals under several priors on tau, for 2 to 10 log odds ratios."""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import metabook as mb

REPLICATIONS, FULL = 500, 10_000
PRIORS = {
    "reference": "reference",
    "weak": "weak",
    "Bartoš": mb.priors.cochrane("log_odds_ratio"),
    "Turner, any": mb.priors.turner(),
    "Turner, mortality": mb.priors.turner("all-cause mortality", "pharmacological vs. placebo / control"),
    "common effect": 0,
}


def generate(studies: int, tau: float, rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, float]]:
    se = rng.uniform(0.15, 0.6, studies)
    data = {"estimate": rng.normal(0, np.hypot(tau, se)), "se": se, "measure": "log_odds_ratio"}
    return data, {"mu": 0, "theta_new": rng.normal(0, tau)}


def estimate(prior: str, data: dict[str, Any], seed: int) -> Any:
    return mb.RandomEffects(data, tau=PRIORS[prior])


def run(replications: int, design: str, checkpoints: Path, n_jobs: int) -> pd.DataFrame:
    estimators, tables = {prior: partial(estimate, prior) for prior in PRIORS}, {}
    cells = [(3, 0.5)] if design == "tiny" else product([2, 3, 5, 10], [0.1, 0.5, 1.0])
    for seed, (studies, tau) in enumerate(cells):
        how = {"seed": seed, "checkpoint": checkpoints / f"{studies}-{tau}", "n_jobs": n_jobs}
        tables[studies, tau] = mb.simulate(
            partial(generate, studies, tau), estimators, replications, **how
        ).table
    columns = ["coverage", "coverage_mcse", "width", "replications", "failed", "untrusted"]
    return pd.concat(tables, names=["studies", "tau"])[columns].reset_index()
