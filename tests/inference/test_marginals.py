"""Quantiles of large mixtures, which start in single precision, against a root finder."""

import numpy as np
import pytest
from scipy import optimize, stats

from metabook.inference.marginals import NormalMixture

rng = np.random.default_rng(1)
MIXTURES = {
    "near normal": (rng.normal(0, 0.3, 4000), rng.uniform(0.5, 1, 4000)),
    "two far humps": (rng.choice([-30.0, 30.0], 4000, p=[0.3, 0.7]), rng.uniform(0.5, 1, 4000)),
    "spikes and heavy tails": (rng.standard_cauchy(4000), np.exp(rng.normal(0, 4, 4000))),
    "beyond single precision": (rng.normal(0, 1, 4000), np.r_[1e-60, 1e60, rng.uniform(0.5, 1, 3998)]),
}


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e6, 1), (0, 1e-45), (0, 1e45)])
@pytest.mark.parametrize("name", MIXTURES)
def test_quantiles_of_a_large_mixture(name, shift, unit):
    (means, sds), levels = MIXTURES[name], np.array([0.005, 0.025, 0.5, 0.975])
    exact = [
        optimize.brentq(lambda x, q=q: stats.norm.cdf(x, means, sds).mean() - q, -1e9, 1e9, maxiter=500)
        for q in levels
    ]
    mixture = NormalMixture(np.full(4000, 1 / 4000), shift + unit * means[:, None], unit * sds[:, None])
    np.testing.assert_allclose(
        (mixture.quantile(levels[:, None])[:, 0] - shift) / unit, exact, rtol=1e-8, atol=1e-8
    )
