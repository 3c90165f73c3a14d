"""Simulation-based calibration of Network: estimates, common events and rare events, and NUTS."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import metabook as mb
from metabook.network.simulator import simulate_network

REPLICATIONS, FULL = 1000, 10_000
MU, TAU = stats.norm(0, 0.7), stats.halfnorm(scale=0.5)
# Each case: the simulator's options, the engine, and the share of the replications that it gets.
CASES = {
    "estimates": ({}, "direct", 1),
    "events": ({"events": True}, "direct", 0.5),
    "rare events": ({"events": True, "level": -3.5}, "direct", 0.5),
    "events, pymc": ({"events": True}, "pymc", 0.05),
}


def generate(case: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, float]]:
    mu, tau = MU.rvs(3, random_state=rng), TAU.rvs(random_state=rng)
    truth = {f"mu[T{t}]": value for t, value in enumerate(mu, 1)} | {"tau": tau}
    return simulate_network(mu, tau, 10, rng, **CASES[case][0]), truth


def estimate(case: str, data: pd.DataFrame, seed: int) -> Any:
    engine = CASES[case][1]
    model = mb.Network(data, reference="T0", mu=MU, tau=TAU)
    return model.fit(engine, 1000 if engine == "direct" else 4000, seed, progress=False)


def run(replications: int, design: str, checkpoints: Path, n_jobs: int) -> pd.DataFrame:
    tables = []
    for seed, (case, (_, engine, share)) in enumerate(CASES.items()):
        if design == "full" or engine == "direct":
            how = {"seed": seed, "checkpoint": checkpoints / case, "n_jobs": n_jobs}
            count = max(2, round(share * replications))
            tables.append(
                mb.calibrate(partial(generate, case), {case: partial(estimate, case)}, count, **how).table
            )
    return pd.concat(tables).reset_index()
