"""Two causes of one lopsided funnel, and what each method makes of them. Thirty trials with a binary outcome."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import metabook as mb

REPLICATIONS, FULL = 40, 2000
# The mean log odds ratio, tau, and the chance of publication unless there is a significant benefit.
WORLDS = {"neither": (0.0, 0.2, 1.0), "linked errors": (-1.2, 0.5, 1.0), "selection": (0.0, 0.2, 0.05)}


def generator(world, rng, count=30):
    """Trials are run until `count` are published. One with no events at all is not estimable."""
    (mu, tau, omega), size = WORLDS[world], 200 * count
    n = np.exp(rng.uniform(np.log(40), np.log(400), size)).round()
    half, baseline = rng.normal(mu, tau, size) / 2, special.logit(0.15) + mu / 2
    events = rng.binomial(n.astype(int), special.expit([baseline + half, baseline - half]))
    cells = np.array([events[0], n - events[0], events[1], n - events[1]])
    cells = cells + 0.5 * (cells == 0).any(axis=0)
    z = np.array([1, -1, -1, 1]) @ np.log(cells) / np.sqrt(np.sum(1 / cells, axis=0))
    published = ((z < -1.96) | (rng.random(size) < omega)) & events.any(axis=0)
    table = pd.DataFrame({"events1": events[0], "n1": n, "events2": events[1], "n2": n})[published][:count]
    return table.reset_index(drop=True), {"mu": mu, "bias found": 0.0, "cautioned": 0.0}


def estimator(method, table, seed):
    """The median and interval of the effect; for an adjustment, whether its factor for bias exceeds 3."""
    data = mb.effect_sizes(table, "log_odds_ratio")
    if method == "RandomEffects":
        fit = mb.RandomEffects(data, tau="weak").fit(seed=seed)
    elif method == "BBM":
        fit = mb.BBM(data, sigma_s="sampling").fit("direct", draws=1000, seed=seed, progress=False)
    else:
        fit = mb.PublicationBias(data, bias=method, direction="negative").fit("direct", 1000, seed, False)
    row = fit.summary().loc["mu_overall" if method == "average" else "mu"]
    rows = {"mu": row[["median", "lower", "upper"]].tolist()}
    if method not in ("RandomEffects", "BBM"):
        rows["bias found"] = [float(fit.inclusion().loc["bias", "bf"] > 3)] * 3
        rows["cautioned"] = [float(any("moves with" in caution for caution in fit.cautions))] * 3
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "lower", "upper"])


def run(replications, design, checkpoints, n_jobs):
    methods, tables = ["RandomEffects", "BBM", "pet", "steps", "average"], {}
    for seed, world in enumerate(list(WORLDS)[1:2] if design == "tiny" else WORLDS):
        tables[world] = mb.simulate(
            partial(generator, world),
            {method: partial(estimator, method) for method in methods},
            replications,
            seed=seed,
            checkpoint=checkpoints and checkpoints / f"{seed}.jsonl",
            n_jobs=n_jobs,
        ).table
    return pd.concat(tables, names=["world"]).reset_index()
