"""The studies that these tests share, and the model written out with whole matrices."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg

import metabook as mb
from metabook.data.sets.outcomes import hypertension


@pytest.fixture(scope="session")
def trials():
    """`trials(table, **options)` is the model for a table laid out like the hypertension trials."""

    def model(table=None, **options):
        columns = {"estimates": ["sbp", "dbp"], "se": ["se_sbp", "se_dbp"], "correlation": "correlation"}
        return mb.Multivariate(hypertension() if table is None else table, **(columns | options))

    return model


@pytest.fixture(scope="session")
def gappy(trials):
    """The model for the hypertension trials with three estimates removed, and a made-up moderator."""
    table = hypertension().assign(year=[1985, 1991, 1988, 1997, 1999, 2001, 1993, 1990, 2004, 1996])
    table.loc[[0, 6], ["sbp", "se_sbp"]] = np.nan
    table.loc[3, ["dbp", "se_dbp"]] = np.nan
    return partial(trials, table)


class Dense:
    """All reported estimates as one vector `y`, with the design `x`: none of the package's algebra."""

    def __init__(self, model):
        data = model.study_data
        (self.n, self.p), self.keep = data.y.shape, data.seen.ravel()
        self.all_x = np.vstack([np.kron(np.eye(self.p), z) for z in data.design.matrix])
        self.y, self.x = data.y.ravel()[self.keep], self.all_x[self.keep]
        self.u = linalg.block_diag(*data.cov)[np.ix_(self.keep, self.keep)]

    def between(self, psi):
        return np.kron(np.eye(self.n), psi)[np.ix_(self.keep, self.keep)]


@pytest.fixture(scope="session")
def dense():
    return Dense
