"""Simulation-based calibration of Multilevel: both solvers, both rules of integration, and NUTS."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import metabook as mb

REPLICATIONS, FULL = 1000, 10_000
MU, TAU, ROWS = stats.norm(0, 1), stats.halfnorm(scale=0.5), 18
RELATED = pd.DataFrame(0.7 ** np.abs(np.subtract.outer(range(4), range(4))))
# Each case: the model's options, the engine, and the share of the replications that it gets.
CASES: dict[str, tuple[dict[str, Any], str, float]] = {
    "nested": ({"groups": "lab"}, "direct", 1),
    "correlated errors": ({"groups": "lab", "rho": 0.6}, "direct", 0.5),
    "nested twice": ({"groups": "lab/team"}, "direct", 0.5),
    "crossed and related": (
        {"groups": ["lab", "species"], "correlations": {"species": RELATED}},
        "direct",
        0.2,
    ),
    "pymc": ({"groups": "lab"}, "pymc", 0.05),
}


def generate(case: str, rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, float]]:
    options, lab = CASES[case][0], np.repeat(range(6), [1, 2, 2, 3, 4, 6])
    team, species, se = np.arange(ROWS) % 2, np.arange(ROWS) % 4, rng.uniform(0.1, 0.5, ROWS)
    same, rho = np.equal.outer(lab, lab), options.get("rho", 0)
    patterns = {"lab": same, "within": np.eye(ROWS)}
    if "team" in options["groups"]:
        patterns["team"] = same & np.equal.outer(team, team)
    if "species" in options["groups"]:
        patterns["species"] = RELATED.to_numpy()[np.ix_(species, species)]
    truth = {"mu": MU.rvs(random_state=rng)} | {
        f"tau[{name}]": TAU.rvs(random_state=rng) for name in patterns
    }
    cov = (rho * same + (1 - rho) * np.eye(ROWS)) * np.outer(se, se)
    cov += sum(truth[f"tau[{name}]"] ** 2 * pattern for name, pattern in patterns.items())
    y = rng.multivariate_normal(np.full(ROWS, truth["mu"]), cov)
    return {"estimate": y, "se": se, "lab": lab, "team": team, "species": species}, truth


def estimate(case: str, data: dict[str, Any], seed: int) -> Any:
    options, engine, _ = CASES[case]
    draws = 4000 if engine == "pymc" else 1000
    return mb.Multilevel(data, **options, mu=MU, tau=TAU).fit(engine, draws, seed, progress=False)


def run(replications: int, design: str, checkpoints: Path, n_jobs: int) -> pd.DataFrame:
    tables = []
    for seed, (case, (_, engine, share)) in enumerate(CASES.items()):
        if design != "tiny" or engine == "direct":
            how = {"seed": seed, "checkpoint": checkpoints / case, "n_jobs": n_jobs}
            count = max(2, round(share * replications))
            tables.append(
                mb.calibrate(partial(generate, case), {case: partial(estimate, case)}, count, **how).table
            )
    return pd.concat(tables).reset_index()
