import numpy as np
import pytest
from scipy import special, stats

from metabook.inference.importance import importance_sample
from metabook.inference.libraries import library
from metabook.inference.nuts import _fingerprint
from metabook.inference.pymc_priors import _ANYWHERE, _POSITIVE, pymc_prior
from metabook.inference.weights import pareto_k, resample


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_pareto_k_recovers_a_known_tail(shape):
    log_weights = np.log(stats.genpareto(shape).rvs(400_000, random_state=1))
    tail = 3 * np.sqrt(400_000)
    assert pareto_k(log_weights) == pytest.approx(shape, abs=4 * (1 + shape) / np.sqrt(tail))
    if hasattr(az := library("arviz"), "psislw"):
        assert pareto_k(log_weights) == pytest.approx(float(az.psislw(log_weights.copy())[1]), abs=1e-6)


def test_a_skewed_target_in_eight_dimensions():
    shapes, mix = np.arange(1.0, 9), np.tril(np.ones((8, 8)))

    def log_density(x):
        u = x @ mix.T
        return (shapes * u - np.exp(u)).sum(axis=1)

    sample = importance_sample(log_density, np.full(8, -3.0), np.eye(8), np.random.default_rng(1))
    health = sample.diagnostics()
    error = 4 / np.sqrt(health["ess"])
    assert not health["problems"] and sample.log_total == pytest.approx(
        special.gammaln(shapes).sum(), abs=error
    )
    assert (np.abs(sample.weights @ np.exp(sample.x @ mix.T) - shapes) < error * np.sqrt(shapes)).all()


def test_resampling_keeps_the_weights():
    picked = resample(np.array([0.5, 0, 0.2, 0.3]), 1000, np.random.default_rng(1))
    assert np.bincount(picked).tolist() == [500, 0, 200, 300]


@pytest.mark.parametrize("name", [*_ANYWHERE, *_POSITIVE])
def test_namesakes_have_scipys_density(name):
    pm, family = library("pymc"), getattr(stats, name)
    prior = family(*[2.5] * family.numargs, loc=0.3 * (name in _ANYWHERE), scale=1.7)
    with pm.Model():
        variable = pymc_prior("x", prior)
    assert pm.logp(variable, 0.9).eval(mode="FAST_COMPILE") == pytest.approx(prior.logpdf(0.9))


def test_only_identical_code_shares_a_fingerprint():
    pm = library("pymc")

    def fingerprint(constant, datum, size=3):
        with pm.Model() as model:
            pm.Normal(
                "y",
                pm.Flat("mu") + np.r_[np.zeros(2000), constant].cumsum()[-size:],
                observed=pm.Data("d", [datum] * size),
            )
        return _fingerprint(model)

    assert fingerprint(1.0, 5.0) == fingerprint(1.0, 6.0)
    assert len({fingerprint(1.0, 5.0), fingerprint(1.0 + 1e-12, 5.0), fingerprint(1.0, 5.0, 4)}) == 3
