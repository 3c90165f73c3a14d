"""Simulation-based calibration of MBA's engines, and the ranks of fixed truths under its default priors.

Each study sees its effect plus noise, so its posterior under a flat prior is what it saw minus fresh noise.
The superposterior is then the exact posterior of a hierarchical model, and the ranks must be uniform.
The engines that need a compiler join from 30 replications, and get a third of them unless the design is full.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import metabook as mb

REPLICATIONS, FULL = 240, 1000
SIZE, NORMAL = 1000, stats.norm(0, 1)
PRIORS = {
    "one": {"mu": NORMAL, "tau": stats.halfnorm(scale=0.5)},
    "wishart": {"mu": NORMAL, "cov": stats.invwishart(6, np.eye(2))},
    "lkj": {"mu": [stats.gamma(0.5), NORMAL], "tau": stats.halfnorm(scale=0.7), "lkj": 2},
}


def skewed(rng, shape):
    """The noise in the log of a rate that is estimated from one waiting time."""
    return np.log(rng.exponential(size=shape))


def normal(rng, shape):
    return rng.standard_normal(shape)


def population(kind, rng):
    """A mean and a covariance, from the priors of that name or, for the defaults, fixed."""
    if kind == "one":
        return rng.normal(size=1), rng.normal(0, 0.5, (1, 1)) ** 2
    if kind == "wishart":
        return rng.normal(size=2), PRIORS[kind]["cov"].rvs(random_state=rng)
    if kind == "lkj":
        tau, rho = np.abs(rng.normal(0, 0.7, 2)), 2 * rng.beta(2, 2) - 1
        return np.array([rng.gamma(0.5), rng.normal()]), np.outer(tau, tau) * [[1, rho], [rho, 1]]
    d = {"default one": 1, "default two": 2}[kind]
    return np.zeros(d), 0.25 * (np.eye(d) + 1)


def generate(kind, noise, studies, rng):
    mu, cov = population(kind, rng)
    d, theta = len(mu), rng.multivariate_normal(mu, cov, studies + 1)
    scales = rng.uniform(0.4, 1.2, (studies, 1, 1))
    draws = theta[:-1, None] + scales * (noise(rng, (studies, 1, d)) - noise(rng, (studies, SIZE, d)))
    names = [f"[{i}]" for i in range(d)] if d > 1 else [""]
    values = {"mu": mu, "tau": np.sqrt(np.diag(cov)), "theta_new": theta[-1]}
    truth = {f"{row}{name}": x[i] for row, x in values.items() for i, name in enumerate(names)}
    return list(draws), truth | ({"rho[0, 1]": cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])} if d > 1 else {})


def shrunken(rng):
    """Normal studies that all used a standard normal prior."""
    mu, cov = population("one", rng)
    y = rng.normal(mu, np.sqrt(cov.item() + 1), 12)
    return list(rng.normal(y[:, None] / 2, 0.5**0.5, (12, SIZE))), {"mu": mu[0], "tau": np.sqrt(cov.item())}


def estimate(kind, engine, data, seed, **options):
    return mb.MBA(data, **PRIORS.get(kind, {}), **options).fit(
        engine, 2000 if engine == "pymc" else 1000, seed
    )


def run(replications, design, checkpoints, n_jobs):
    one, wishart, lkj, default = (partial(estimate, kind, "direct") for kind in (*PRIORS, "default"))
    nuts = {engine: partial(estimate, "wishart", engine, density="normal") for engine in ("pymc", "paper")}
    cells = [
        (
            partial(generate, "one", skewed, 12),
            {"quadrature": one, "one normal each": partial(one, density="normal")},
        ),
        (shrunken, {"priors divided out": partial(one, study_priors=NORMAL), "priors left in": one}),
        (partial(generate, "wishart", skewed, 5), {"importance, Wishart": wishart}),
        (partial(generate, "lkj", skewed, 5), {"importance, LKJ": lkj}),
        (partial(generate, "default one", skewed, 8), {"defaults, one parameter": default}),
        (partial(generate, "default two", normal, 8), {"defaults, two parameters": default}),
        (partial(generate, "wishart", normal, 5), nuts),
        (partial(generate, "wishart", normal, 5), {"importance, normal": partial(wishart, density="normal")}),
    ]
    tables = []
    for i, (generator, estimators) in enumerate(
        cells[:-2] if design == "tiny" or replications < 30 else cells
    ):
        count = replications // 3 if estimators is nuts and design == "standard" else replications
        checkpoint = checkpoints and checkpoints / f"cell{i}.jsonl"
        seed = min(i, len(cells) - 2)  # the last cell carries on the series of data sets that NUTS began
        result = mb.calibrate(generator, estimators, count, seed=seed, checkpoint=checkpoint, n_jobs=n_jobs)
        rows = result.estimates
        covered = rows["rank"].between(0.025, 0.975).groupby([rows["estimator"], rows["quantity"]]).mean()
        tables.append(result.table.join(covered.rename("coverage")).reset_index())
    return pd.concat(tables, ignore_index=True)
