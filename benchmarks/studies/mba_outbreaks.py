"""ABC draws of the two tuberculosis reproductive numbers: San Francisco, and four simulated cities.

A replication is one run of the simulator for San Francisco; each simulated city gets a quarter as many.
The full design has 6 million runs and keeps 1,000 draws of each posterior.
"""

from functools import partial

import numpy as np
import pandas as pd

from metabook.mba.outbreaks import SAN_FRANCISCO, distances, margin, prior_draws, simulate_outbreaks

REPLICATIONS, FULL = 60_000, 6_000_000
# Appendix E's centre, (2.3, 0.95), has a negative margin: that epidemic never settles.
CENTRE, SPREAD = np.array([2.3, 0.6]), np.array([0.25, 0.05])


def simulated(prior, runs, name, checkpoints):
    """Parameters from `prior` and their summaries, in blocks that a killed or a longer run does not repeat."""
    blocks = []
    for start in range(0, runs, 5000):
        size, rng = min(5000, runs - start), np.random.default_rng([start, *name.encode()])
        file = checkpoints / f"{name}-{start}-{size}.npy"
        if not file.exists():
            parameters = prior(size, rng)
            np.save(checkpoints / "unfinished.npy", np.c_[parameters, simulate_outbreaks(parameters, rng)])
            (checkpoints / "unfinished.npy").replace(file)
        blocks.append(np.load(file))
    return np.split(np.concatenate(blocks), [4], axis=1)


def nearest(study, parameters, distance, keep):
    rows = np.sort(np.argsort(distance, kind="stable")[:keep])
    return pd.DataFrame(
        {"study": study, "r1": parameters[rows, 1], "r2": parameters[rows, 2], "runs": len(distance)}
    )


def city_prior(truth, informative, size, rng):
    """Appendix E's priors around the truth, cut to where the epidemic settles."""
    r1 = rng.normal(truth[0], 0.1, 3 * size) if informative else truth[0] + rng.uniform(-1, 1, 3 * size)
    r2 = truth[1] + rng.uniform(-0.5, 0.5, 3 * size)
    rows = np.column_stack([np.full(3 * size, 10), r1, r2, np.full(3 * size, 11)])
    return rows[(r1 > 1.01) & (r2 > 0) & (margin(r1, r2) > 0.05)][:size]


def run(replications, design, checkpoints, n_jobs):
    keep = {"tiny": 20, "standard": 200, "full": 1000}[design]
    runs = max(replications, 20 * keep)
    parameters, summaries = simulated(prior_draws, runs, "San Francisco", checkpoints)
    tables = [
        nearest(
            f"San Francisco, {used} summaries", parameters, distances(summaries, SAN_FRANCISCO, used), keep
        )
        for used in (8, 6)
    ]
    rng = np.random.default_rng(2)
    truths = rng.normal(CENTRE, SPREAD, (4, 2))
    cities = simulate_outbreaks(np.column_stack([np.full(4, 10), truths, np.full(4, 11)]), rng)
    for letter, truth, observed in zip("ABCD", truths, cities):
        prior = partial(city_prior, truth, letter == "D")
        parameters, summaries = simulated(prior, runs // 4, letter, checkpoints)
        distance = distances(summaries, observed)
        table = nearest(f"Simulated city {letter}", parameters, distance, keep)
        tables.append(table.assign(true_r1=truth[0], true_r2=truth[1]))
    return pd.concat(tables, ignore_index=True)
