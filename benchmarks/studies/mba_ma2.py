"""The MA(2) comparison of MBA, REMA, FEMA and the naive model, over many data sets (the paper shows one)."""

from functools import partial

import numpy as np
import pandas as pd

import metabook as mb
from metabook.mba import ma2

REPLICATIONS, FULL = 200, 1000
NAMES, COLUMNS = ["theta1", "theta2"], ["mean", "lower", "upper"]


def generate(studies, simulations, rng):
    data = ma2.simulate_studies(rng, studies, simulations)
    truth = {f"mu[{name}]": value for name, value in zip(NAMES, ma2.TRUE_MEAN)}
    for j, effect in enumerate(data["effects"]):
        truth |= {f"theta[{name}] {j}": value for name, value in zip(NAMES, effect)}
    return data, truth


def by_study(values):
    """Rows for the studies' effects, from an array of (studies, parameters, columns)."""
    index = [f"theta[{name}] {j}" for j in range(len(values)) for name in NAMES]
    return pd.DataFrame(np.reshape(values, (-1, 3)), index, COLUMNS)


def pooled(method, data, seed):
    fit = ma2.model(method, data).fit("direct", draws=1000, seed=seed)
    updated = fit.studies()[[f"{column}[{name}]" for name in NAMES for column in COLUMNS]].to_numpy()
    return pd.concat([fit.summary()[COLUMNS], by_study(updated)])


def alone(data, seed):
    return by_study(
        [np.column_stack([x.mean(axis=0), *np.quantile(x, [0.025, 0.975], axis=0)]) for x in data["abc"]]
    )


def run(replications, design, checkpoints, n_jobs):
    generator = partial(generate, *((4, 50_000) if design == "tiny" else (12, 2_000_000)))
    estimators = {method: partial(pooled, method) for method in ("MBA", "REMA", "FEMA", "naive")}
    checkpoint = checkpoints and checkpoints / "ma2.jsonl"
    result = mb.simulate(
        generator, estimators | {"ABC alone": alone}, replications, checkpoint=checkpoint, n_jobs=n_jobs
    )
    # The studies of one data set are not independent, so average them before taking Monte Carlo errors.
    rows = result.estimates
    error = rows["estimate"] - rows["truth"]
    scores = pd.DataFrame({"bias": error, "mse": error**2, "width": rows["upper"] - rows["lower"]})
    scores["coverage"] = (
        rows["truth"].between(rows["lower"], rows["upper"]).astype(float).where(error.notna())
    )
    keys = [rows["estimator"], rows["quantity"].str.replace(r" \d+$", "", regex=True), rows["replication"]]
    groups = scores.groupby(keys, sort=False).mean().groupby(level=[0, 1], sort=False)
    table = groups.mean().join(groups.sem().drop(columns="width").add_suffix("_mcse"))
    return table.assign(
        replications=groups.size(), failed=groups.size() - groups["bias"].count()
    ).reset_index()
