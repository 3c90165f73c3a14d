"""Section 5.2 of Nikolakopoulos and Ntzoufras (2021): a random total, split at random into up to 50 studies.

The paper does not say how the sizes are drawn. Here each study has 10 observations, and the remaining pairs of
observations are dealt out in shares that are uniform on the simplex.
"""

from functools import partial

import numpy as np

from benchmarks.studies._bayes_factors import BETAS, DESIGNS, predictor, run_cells, split

REPLICATIONS, FULL = 1000, 1000
STUDIES = {"tiny": [20], "standard": [2, 10, 20, 35, 50], "full": range(2, 51)}


def draw(design, studies, beta, rng):
    pairs = rng.integers(400, 5001)
    sizes = 10 + 2 * rng.multinomial(pairs - 5 * studies, rng.dirichlet(np.ones(studies)))
    return split(predictor(design, 2 * pairs, rng), beta, sizes, rng)


def generator(design, studies, beta):
    return partial(draw, design, studies, beta)


def run(replications, design, checkpoints, n_jobs):
    cells = [{"design": kind, "studies": studies} for kind in DESIGNS for studies in STUDIES[design]]
    betas = BETAS[::2] if design == "tiny" else BETAS
    return run_cells(cells, generator, betas, replications, checkpoints, n_jobs)
