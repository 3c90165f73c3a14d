"""Simulation-based calibration of the posteriors of `MetaBF`, on six small studies.

NUTS gets a fifth of the replications. Under model averaging tau is often exactly 0 and has no rank.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import metabook as mb

REPLICATIONS, FULL = 300, 5000
N1, N2 = np.array([3, 5, 10, 20, 40, 150]), np.array([2, 8, 10, 25, 30, 100])
TAU = stats.invgamma(1, scale=0.15)
# The kind of data, the engine, and the model's options.
CASES = {
    "JZS": ("t", "direct", {"scale": 1.0}),
    "JZS, one-sided": ("t", "direct", {"scale": 0.707, "alternative": "less"}),
    "random": ("t", "direct", {"scale": 0.707, "tau": TAU}),
    "averaged": ("t", "direct", {"scale": 0.707, "tau": TAU, "average": True}),
    "random, estimates": ("estimate", "direct", {"scale": 0.707, "tau": TAU}),
    "JZS, NUTS": ("t", "pymc", {"scale": 0.3}),
    "random, NUTS": ("t", "pymc", {"scale": 0.3, "tau": stats.halfnorm(scale=0.3)}),
}


def generator(case, rng):
    """Raw data from the prior, reduced to what a study would publish."""
    kind, _, options = CASES[case]
    mu = options["scale"] * rng.standard_cauchy()
    mu = -abs(mu) if "alternative" in options else mu
    varies = "tau" in options and ("average" not in options or rng.random() < 0.5)
    tau = options["tau"].rvs(random_state=rng) if varies else 0.0
    theta, truth = rng.normal(mu, tau, len(N1)), {"mu": mu}
    if "tau" in options:
        truth |= ({} if "average" in options else {"tau": tau}) | {"theta_new": rng.normal(mu, tau)}
    if kind == "estimate":
        se = np.sqrt(1 / N1 + 1 / N2)
        return {"estimate": rng.normal(theta, se), "se": se}, truth
    groups = [(rng.normal(effect, 1, n1), rng.normal(0, 1, n2)) for effect, n1, n2 in zip(theta, N1, N2)]
    return {"t": [float(stats.ttest_ind(*pair).statistic) for pair in groups], "n1": N1, "n2": N2}, truth


def estimator(case, data, seed):
    _, engine, options = CASES[case]
    return mb.MetaBF(data, **options).fit(engine, seed=seed, progress=False)


def run(replications, design, checkpoints, n_jobs):
    tables = []
    for number, (case, (_, engine, _)) in enumerate(CASES.items()):
        if design != "tiny" or engine == "direct":
            result = mb.calibrate(
                partial(generator, case),
                {case: partial(estimator, case)},
                replications if engine == "direct" else max(replications // 5, 1),
                seed=number,
                checkpoint=checkpoints and checkpoints / f"{number}.jsonl",
                n_jobs=n_jobs,
            )
            tables.append(result.table.reset_index())
    return pd.concat(tables, ignore_index=True)
