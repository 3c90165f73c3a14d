import numpy as np
import pandas as pd
from contract import Contract
from scipy import stats

import metabook as mb


def by_label(labels, posteriors):
    """Unlike a dictionary, a Series can repeat a label."""
    return pd.Series(posteriors, labels, dtype=object)


class TestOneParameter(Contract):
    name = "mba"

    @staticmethod
    def build(labels):
        posteriors = list(mb.datasets.catheter_posteriors(draws=600).values())[:7]
        posteriors[4] = {"estimate": -0.2, "se": 0.6}
        return mb.MBA(by_label(labels(7), posteriors), tau=stats.halfnorm(scale=0.7))


class TestTwoParameters(Contract):
    name = "mba_two"

    @staticmethod
    def build(labels):
        rng = np.random.default_rng(1)
        posteriors = [
            {"rate": rng.gamma(3 + j, size=200), "slope": rng.normal(j % 3, 1, 200)} for j in range(7)
        ]
        return mb.MBA(
            by_label(labels(7), posteriors),
            transform={"rate": "log"},
            study_priors={"rate": "flat"},
            mu=stats.multivariate_normal([1, 0], [4, 9]),
            cov=stats.invwishart(4, np.diag([0.2, 1])),
        )
