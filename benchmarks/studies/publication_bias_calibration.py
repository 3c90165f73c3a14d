"""Simulation-based calibration of `PublicationBias`, on twelve studies that are published by rejection.

Under the average, the truth is drawn from all 36 models, and mu is ranked when there is an effect. The three claims
are checked by randomised ranks: a true claim of probability p gets a uniform rank in (1 - p, 1), and a false one in
(0, 1 - p). These are uniform if the probabilities are right.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import metabook as mb
from metabook.data.errors import collected_warnings
from metabook.workflow.calibrate import Calibration

REPLICATIONS, FULL = 300, 5000
SE = np.geomspace(0.06, 0.4, 12)
PRIORS = {"mu": stats.norm(0, 0.3), "tau": stats.halfnorm(scale=0.2), "direction": "positive"}
# Each account of bias as its steps, their number of sides, and the power of the standard error.
ACCOUNTS = [((), 1, 0), ((), 1, 1), ((), 1, 2), ((0.05,), 2, 0), ((0.05, 0.1), 2, 0)]
ACCOUNTS += [(steps, 1, 0) for steps in [(0.05,), (0.025, 0.05), (0.05, 0.5), (0.025, 0.05, 0.5)]]
CASES = {"one step": (0.025,), "three steps": (0.025, 0.05, 0.5), "pet": (), "peese": ()}


def literature(mu, tau, account, rng):
    """Each study is run again until it is published. PEESE's unit is the prior's 0.3."""
    steps, sides, power = account
    omega = np.cumsum(rng.dirichlet(np.ones(len(steps) + 1)))[::-1]
    slope = abs(rng.standard_cauchy()) * [0, 1, 5 / 0.3][power]
    y = np.full(len(SE), np.nan)
    while np.isnan(y).any():
        run = rng.normal(rng.normal(mu, tau, len(SE)) + slope * SE**power, SE)
        p = stats.norm.sf(run / SE) if sides == 1 else 2 * stats.norm.sf(abs(run) / SE)
        y = np.where(np.isnan(y) & (rng.random(len(SE)) < omega[np.searchsorted(steps, p)]), run, y)
    own = {f"omega[{step}]": weight for step, weight in zip(steps, omega[1:])}
    return {"estimate": y, "se": SE}, own or {("", "pet", "peese")[power]: slope}


def generator(case, rng):
    mu, tau = (PRIORS[name].rvs(random_state=rng) for name in ("mu", "tau"))
    data, own = literature(mu, tau, (CASES[case], 1, {"pet": 1, "peese": 2}.get(case, 0)), rng)
    return data, {"mu": mu, "tau": tau, **own}


def estimator(case, data, seed):
    options = {"bias": "steps", "steps": CASES[case]} if CASES[case] else {"bias": case}
    return mb.PublicationBias(data, **options, **PRIORS).fit("direct", 1000, seed, progress=False)


def averaged(number):
    """The ranks of one data set from the whole ensemble."""
    rng = np.random.default_rng([36, number])
    mu, tau = (PRIORS[name].rvs(random_state=rng) * rng.integers(2) for name in ("mu", "tau"))
    account = rng.choice(9, p=np.array([12, 3, 3, 1, 1, 1, 1, 1, 1]) / 24)
    data, _ = literature(mu, tau, ACCOUNTS[account], rng)
    fit = mb.PublicationBias(data, **PRIORS).fit("direct", 1000, number, progress=False)
    ranks = {"mu": fit.probability("mu", below=mu)} if mu else {}
    for (claim, p), true in zip(fit.inclusion()["posterior"].items(), (mu, tau, account)):
        ranks[claim] = rng.uniform(1 - p, 1) if true else rng.uniform(0, 1 - p)
    row = {"estimator": "average", "trusted": fit.diagnostics["ok"]}
    return [row | {"quantity": name, "rank": rank} for name, rank in ranks.items()]


def run(replications, design, checkpoints, n_jobs):
    results = [
        mb.calibrate(
            partial(generator, case),
            {case: partial(estimator, case)},
            replications,
            seed=number,
            checkpoint=checkpoints and checkpoints / f"{number}.jsonl",
            n_jobs=n_jobs,
        )
        for number, case in enumerate(CASES)
    ]
    with collected_warnings():
        rows = [row for number in range(replications) for row in averaged(number)]
    return pd.concat([result.table for result in [*results, Calibration(pd.DataFrame(rows))]]).reset_index()
