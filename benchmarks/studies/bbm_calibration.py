"""Simulation-based calibration of BBM's engines, on twelve studies drawn from proper priors.

sigma_s="empirical" is not here. It looks at the data twice, so no prior generates it; bbm_simulation has its coverage.
The standard design runs NUTS for a known sigma_s only, in a third as many replications.
"""

from functools import partial

import pandas as pd
from scipy import stats

import metabook as mb
from metabook.bbm.equations import Population
from metabook.bbm.simulator import simulate_studies

REPLICATIONS, FULL = 300, 1000
PRIORS = {
    "mu": stats.norm(0, 1),
    "mu_sigma": stats.norm(-1, 0.5),
    "tau": stats.halfnorm(scale=0.5),
    "r_sigma": stats.halfnorm(scale=0.5),
    "rho_1": stats.uniform(-1, 2),
    "rho_2": stats.beta(4, 4, loc=-1, scale=2),
}
SIGMA_S, KNOWN, STUDIES = stats.halfnorm(scale=0.5), 0.3, 12


def generate(choice, rng):
    truth = {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()}
    sigma_s = (
        KNOWN
        if choice == "known"
        else SIGMA_S.rvs(size=STUDIES if choice == "per_study" else None, random_state=rng)
    )
    table = simulate_studies(Population(*truth.values(), sigma_s), STUDIES, rng)
    return table[["estimate", "se"]], truth | ({"sigma_s": sigma_s} if choice == "shared" else {})


def estimate(engine, choice, data, seed):
    options = {"sigma_s": KNOWN} if choice == "known" else {"sigma_s": choice, "sigma_s_prior": SIGMA_S}
    draws = 1000 if engine == "direct" else 2000
    return mb.BBM(data, **PRIORS, **options).fit(engine, draws, seed, progress=False)


def run(replications, design, checkpoints, n_jobs):
    choices, tables = ("known", "shared", "per_study"), []
    cells = [("direct", choice) for choice in choices]
    cells += [("pymc", choice) for choice in {"tiny": (), "standard": choices[:1], "full": choices}[design]]
    for engine, choice in cells:
        found = mb.calibrate(
            partial(generate, choice),
            {f"{engine}, {choice} sigma_s": partial(estimate, engine, choice)},
            max(replications // (3 if engine == "pymc" and design == "standard" else 1), 1),
            checkpoint=checkpoints and checkpoints / f"{engine}_{choice}.jsonl",
            n_jobs=n_jobs,
        )
        tables.append(found.table.reset_index())
    return pd.concat(tables, ignore_index=True)
