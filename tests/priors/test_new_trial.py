"""The prior for a new trial and its effective size."""

import copy

import numpy as np
import pytest
from scipy import integrate, special, stats

import metabook as mb
from metabook.inference.libraries import library

LIMITS = ["median", "lower", "upper"]
ARMS = mb.datasets.placebo_arms()


@pytest.fixture(scope="module")
def history():
    return mb.Counts(ARMS, "logit_proportion", mu=stats.norm(0, 2)).fit(seed=1)


def test_rbests_introduction(history):
    """RBesT's figures come from MCMC, which we take as worth 1,000 draws, and its sizes from a mixture of betas."""
    prior, robust = mb.priors.predictive(history), mb.priors.predictive(history, robust=0.2)
    rates = special.expit(prior.icdf((np.arange(2000) + 0.5) / 2000))
    assert abs(rates.mean() - 0.258) < 2 * 0.084 / np.sqrt(1000)
    limits = prior.cdf(special.logit([0.112, 0.459]))
    np.testing.assert_allclose(limits, [0.025, 0.975], atol=2 * np.sqrt(0.025 * 0.975 / 1000))
    # A brute-force grid in mu, tau and the new rate, with steps of 0.01, 0.02 and 0.01.
    np.testing.assert_allclose(
        special.expit(prior.icdf([0.025, 0.5, 0.975])), [0.1108, 0.2486, 0.4715], atol=0.002
    )
    assert isinstance(robust, stats.Mixture) and robust.weights[-1] == 0.2
    sizes = [mb.priors.effective_size(p, "logit_proportion") for p in (prior, robust)]
    np.testing.assert_allclose(sizes, [37, 26], rtol=0.1)
    assert copy.deepcopy(robust).pdf(-1.0) == robust.pdf(-1.0)


def test_the_size_is_the_mean_curvature_over_the_information():
    prior, theta = (
        stats.Mixture([stats.Normal(mu=-1, sigma=0.3), stats.Normal(mu=0, sigma=1.5)]),
        np.linspace(-16, 16, 64_001),
    )
    curvature = -np.gradient(np.gradient(prior.logpdf(theta), theta), theta)
    exact = integrate.trapezoid(
        prior.pdf(theta) * curvature / (special.expit(theta) * special.expit(-theta)), theta
    )
    assert np.isclose(mb.priors.effective_size(prior, "logit_proportion"), exact, rtol=1e-4)


def test_sizes_in_closed_form():
    size = mb.priors.effective_size
    assert np.isclose(size(stats.norm(1e4, 2), "mean_difference", sd=10), 25)
    assert np.isclose(size(stats.t(4, scale=0.5), "hedges_g"), 2 * 5 / 7 / 0.25)
    with pytest.raises(mb.DataError, match="sd="):
        size(stats.norm(0, 2), "mean_difference")
    with pytest.raises(mb.DataError, match="pooling scale"):
        size(stats.beta(11, 32), "logit_proportion")
    with pytest.warns(mb.MetabookWarning, match="far tails"):
        size(stats.norm(0, 5), "logit_proportion")


def test_two_steps_are_one_meta_analysis(history, tmp_path):
    new = {"study": ["New"], "events": [1], "n": [6]}
    joint = mb.Counts({c: [*ARMS[c], *new[c]] for c in new}, "logit_proportion", mu=stats.norm(0, 2)).fit(
        seed=1
    )
    fit = mb.Counts(new, "logit_proportion", mu=mb.priors.predictive(history), tau=0).fit(seed=1)
    # The joint fit's 16,000 draws give a 2.5% quantile to about 0.015.
    np.testing.assert_allclose(
        fit.summary().loc["mu", LIMITS], joint.studies().loc["New", LIMITS].astype(float), atol=0.05
    )
    fit.save(tmp_path / "fit.nc")
    assert "predicted from 8 studies" in repr(fit) and not fit.cautions
    assert mb.load(tmp_path / "fit.nc").model.fit(seed=1).summary().equals(fit.summary())


BCG = mb.effect_sizes(mb.datasets.bcg(), "log_risk_ratio")
MODELS = {
    "random effects": lambda: mb.RandomEffects(BCG),
    "two studies": lambda: mb.RandomEffects(BCG.head(2)),
    "common effect": lambda: mb.RandomEffects(BCG, tau=0),
    "days": lambda: mb.RandomEffects(
        mb.effect_sizes(mb.datasets.stroke_care(), "mean_difference"), tau="weak"
    ),
    "bbm": lambda: mb.BBM(BCG, tau="weak"),
    "mba": lambda: mb.MBA([stats.norm(y, se) for y, se in zip(BCG["estimate"], BCG["se"])], tau="weak"),
    "bayes factors": lambda: mb.MetaBF(BCG, mu=stats.Normal(mu=0, sigma=1), tau="weak"),
}


@pytest.mark.filterwarnings("ignore::metabook.MetabookWarning")
@pytest.mark.parametrize("name", MODELS)
def test_any_fit_of_one_effect(name):
    fit = MODELS[name]().fit(seed=1)
    prior, row = mb.priors.predictive(fit), fit.summary().loc["theta_new", LIMITS].to_numpy()
    np.testing.assert_allclose(prior.cdf(row), [0.5, 0.025, 0.975], atol=0.015)
    assert mb.priors.predictive(fit, robust=0.2).components[-1].sigma > np.ptp(prior.icdf([0.2, 0.8]))


def test_a_fit_on_another_scale_predicts_on_the_pooling_scale():
    fit = mb.MBA(
        [stats.beta(a, n - a) for a, n in zip(ARMS["events"], ARMS["n"])], transform="logit", tau="weak"
    ).fit(seed=1)
    median = special.expit(mb.priors.predictive(fit).median())
    assert abs(median - fit.summary().loc["theta_new", "median"]) < 0.005


def test_refusals(history):
    for fit in (history.model, mb.RandomEffects(BCG, moderators="latitude").fit()):
        with pytest.raises(mb.DataError, match="a fit"):
            mb.priors.predictive(fit)
    for robust in (20, -0.1, True, "yes"):
        with pytest.raises(mb.DataError, match="robust="):
            mb.priors.predictive(history, robust)


def test_in_a_model_of_ones_own(history):
    prior = mb.priors.predictive(history, robust=0.2)
    with library("pymc").Model() as model:
        mb.priors.to_pymc("control", prior)
    assert np.isclose(model.compile_logp(mode="FAST_COMPILE")({"control": 0.3}), prior.logpdf(0.3))
