"""Section 5.1 of Nikolakopoulos and Ntzoufras (2021): 1,000 observations, split into 2, 5 or 10 studies."""

from functools import partial

import numpy as np

from benchmarks.studies._bayes_factors import BETAS, DESIGNS, predictor, run_cells, split

REPLICATIONS, FULL = 1000, 1000
UNEQUAL = {2: [700, 300], 5: [50, 100, 150, 300, 400], 10: [50] * 6 + [100] + [200] * 3}


def generator(design, partition, studies, beta):
    sizes = UNEQUAL[studies] if partition == "unequal" else [1000 // studies] * studies
    fixed = predictor(design, 1000, np.random.default_rng(0))
    return partial(split, fixed, beta, sizes)


def run(replications, design, checkpoints, n_jobs):
    cells = [
        {"design": kind, "partition": partition, "studies": studies}
        for kind in DESIGNS
        for partition in ("equal", "unequal")
        for studies in UNEQUAL
    ]
    cells, betas = (cells[::11], BETAS[::2]) if design == "tiny" else (cells, BETAS)
    return run_cells(cells, generator, betas, replications, checkpoints, n_jobs)
