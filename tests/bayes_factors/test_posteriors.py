"""Evidence and posteriors with heterogeneity, against plain sums that share no code with the engine."""

import numpy as np
import pytest
from scipy import special, stats

import metabook as mb
from metabook.data.sets.tests import bem, positive_psychology, power_pose
from metabook.inference.libraries import groups

SMALL = {"t": np.array([2.9, -0.6, 1.4]), "n1": np.array([3, 12, 40]), "n2": np.array([3, 10, 25])}
MU, TAU = stats.norm(0.2, 0.5), stats.gamma(6, scale=0.05)


@pytest.fixture(scope="module")
def grid():
    """The joint density of (tau, mu), with each study's effect summed out on a grid and not by formula."""
    theta, tau = np.linspace(-9, 9, 1201), np.linspace(0, 1.4, 71)
    mu, n = theta[400:801], SMALL["n1"] + SMALL["n2"]
    s = np.linspace(0, 4, 1001)[1:, None, None]  # the sample sd over the true sd
    density_of_s = stats.chi.pdf(s, n - 2, scale=(n - 2) ** -0.5) * 0.004
    shift = theta[:, None] * np.sqrt(SMALL["n1"] * SMALL["n2"] / n)
    each = (density_of_s * s * stats.norm.pdf(SMALL["t"] * s - shift)).sum(axis=0)
    kernels = [np.eye(1201)[400:801], *(0.015 * stats.norm.pdf(theta, mu[:, None], x) for x in tau[1:])]
    marginal, first, second = (
        np.array([k @ (each * theta[:, None] ** p) for k in kernels]) for p in range(3)
    )
    return mu, tau, marginal.prod(axis=2), first / marginal, second / marginal


@pytest.mark.parametrize("share", [1, 0.5, 0.2])
def test_small_t_tests(grid, share):
    mu, tau, likelihood, first, second = grid
    fit = mb.MetaBF(SMALL, mu=MU, tau=TAU, average=share < 1 and share).fit(seed=1, draws=20_000)
    masses = np.r_[1 - share, share * 0.02 * TAU.pdf(tau[1:])]
    joint, null = masses[:, None] * likelihood * 0.015 * MU.pdf(mu), masses * likelihood[:, 200]
    assert fit.log_bf10 == pytest.approx(np.log(joint.sum() / null.sum()), abs=1e-5)
    models = np.array([null[0], null[1:].sum(), joint[0].sum(), joint[1:].sum()])
    np.testing.assert_allclose(fit.models()["posterior"], models / models.sum(), atol=1e-5)
    if share < 1:
        odds = models[1::2].sum() / models[::2].sum() * (1 - share) / share
        assert fit.inclusion().loc["heterogeneity", "bf"] == pytest.approx(odds, rel=1e-5)
    joint, table = joint / joint.sum(), fit.summary()
    mean = (joint * mu).sum()
    variance = (joint * (mu - mean) ** 2).sum()
    np.testing.assert_allclose(table.loc["mu", "mean":"sd"], [mean, variance**0.5], atol=1e-5)
    assert table.loc["tau", "mean"] == pytest.approx(joint.sum(axis=1) @ tau, abs=1e-5)
    for column, level in (("lower", 0.025), ("upper", 0.975)):
        spread = np.maximum(tau, 0.0075)[:, None]  # half a step of this grid
        below = (joint * special.ndtr((table.loc["theta_new", column] - mu) / spread)).sum()
        assert below == pytest.approx(level, abs=3e-4)
    if share < 1:
        assert table.loc["mu_overall", "mean"] == pytest.approx(
            mean * models[2:].sum() / models.sum(), abs=1e-5
        )
        sides = fit.probability("mu_overall", below=0) + fit.probability("mu_overall", above=0)
        assert sides == pytest.approx(fit.posterior_probability())
    means = np.einsum("gh,ghk->k", joint, first)
    sds, studies = np.sqrt(np.einsum("gh,ghk->k", joint, second) - means**2), fit.studies()
    assert (np.abs(studies["mean"] - means) < 4 * sds / np.sqrt(20_000)).all()
    np.testing.assert_allclose(studies["sd"], sds, rtol=4 / np.sqrt(20_000))


@pytest.mark.parametrize("tau", [stats.halfnorm(scale=0.3), stats.halfcauchy(scale=0.3), 0.25])
@pytest.mark.parametrize("count", [1, 6])
def test_estimates_agree_with_random_effects(tau, count):
    data, mu = power_pose()[:count], stats.cauchy(scale=0.5)
    ours, theirs = (
        kind(data, mu=mu, tau=tau).fit(seed=1).summary() for kind in (mb.MetaBF, mb.RandomEffects)
    )
    np.testing.assert_allclose(ours.loc[["mu", "tau"]], theirs.loc[["mu", "tau"]], rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(ours.loc["theta_new"], theirs.loc["theta_new"], rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("tau", [0, 0.3])
def test_a_normal_prior_in_closed_form(tau):
    y, se = np.array([0.5, -2.0, 0.49]), np.array([1e-4, 30.0, 0.1])
    cov = np.diag(se**2 + tau**2)
    expected = stats.multivariate_normal.logpdf(y, np.full(3, 0.2), cov + 0.25, allow_singular=False)
    expected -= stats.norm.logpdf(y, 0, np.hypot(se, tau)).sum()
    fit = mb.MetaBF({"estimate": y, "se": se}, mu=MU, tau=tau).fit()
    assert fit.log_bf10 == pytest.approx(expected, rel=0, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-20, 1e12])
def test_units(unit):
    def fit(unit):
        data = power_pose()[["estimate", "se"]] * unit
        return mb.MetaBF(data, scale=unit, tau=stats.halfnorm(scale=0.2 * unit), average=True).fit(seed=1)

    assert fit(unit).log_bf10 == pytest.approx(fit(1).log_bf10, abs=1e-6)
    np.testing.assert_allclose(fit(unit).summary() / unit, fit(1).summary(), atol=1e-4)


@pytest.mark.parametrize(
    "data",
    [
        {"t": [1e4, -1e4], "n1": [5_000_000, 2], "n2": [5_000_000, 1]},
        {"t": [1000, 990, 1010], "n1": [100] * 3, "n2": [100] * 3},
        {"t": [0.0], "n1": [2], "n2": [1]},
    ],
)
def test_sides_average_with_heterogeneity(data):
    both, up, down = (
        mb.MetaBF(data, tau=stats.halfcauchy(scale=0.3), average=True, alternative=side).fit().log_bf10
        for side in ("two-sided", "greater", "less")
    )
    assert np.logaddexp(up, down) - np.log(2) == pytest.approx(both, rel=0, abs=1e-6)


@pytest.mark.parametrize("side", ["two-sided", "less"])
def test_the_g_prior_of_one_study_is_a_normal_prior(side):
    data = {"t": [2.2], "n1": [9], "n2": [6]}
    g = mb.MetaBF(data, method="detailed", scale=0.5, alternative=side).fit()
    normal = mb.MetaBF(data, mu=stats.norm(0, 0.5 * np.sqrt(15 / 3.6)), alternative=side).fit()
    assert g.log_bf10 == pytest.approx(normal.log_bf10, abs=1e-7)
    np.testing.assert_allclose(g.summary(), normal.summary(), atol=1e-6)


def test_the_pointwise_likelihood_is_that_of_the_observed_data():
    found = groups(mb.MetaBF(bem(), design="paired").fit(seed=1, draws=8).idata)
    root, mu = np.sqrt(bem()["n"].to_numpy()), found["posterior"]["mu"].to_numpy()[..., None]
    y = found["observed_data"]["estimate"].to_numpy()
    expected = stats.nct.logpdf(y, root**2 - 1, root * mu, scale=1 / root)
    np.testing.assert_allclose(found["log_likelihood"]["estimate"], expected, atol=1e-8)


def test_combined_p_values():
    data = positive_psychology().query("t != 0")
    df = data["n1"] + data["n2"] - 2
    table, p = mb.MetaBF(data).fit().combined_p_values(), 2 * stats.t.sf(data["t"].abs(), df)
    for name in ("fisher", "stouffer"):
        assert table.loc[name, "p"] == pytest.approx(stats.combine_pvalues(p, name).pvalue, rel=1e-9)
    one_sided = stats.combine_pvalues(stats.t.sf(data["t"], df), "stouffer")
    assert table.loc["pearson", "p"] == pytest.approx(2 * one_sided.pvalue, rel=1e-9)
    assert table.loc["pearson_unsigned", "statistic"] == pytest.approx(stats.norm.isf(p / 2).sum())
    alone = mb.MetaBF({"t": [900.0], "n1": [500], "n2": [500]}, method="partial").fit()
    np.testing.assert_allclose(alone.combined_p_values()["log_bf10"], alone.log_bf10, rtol=1e-9)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (bem(), {"design": "one-sample"}),
        (bem().assign(t=[7.0, 9.0, 8.0, 6.0]), {"design": "one-sample"}),
        (SMALL, {"tau": stats.halfnorm(scale=0.3), "alternative": "less", "scale": 0.5}),
        pytest.param(power_pose(), {"mu": MU, "alternative": "greater"}, marks=pytest.mark.slow),
    ],
)
def test_nuts_agrees_with_quadrature(data, options, tmp_path):
    model = mb.MetaBF(data, **options)
    direct, nuts = model.fit(seed=1), model.fit("pymc", seed=1)
    assert nuts.engine == "pymc" and nuts.diagnostics["log_bf10_mcse"] < 0.02
    assert abs(nuts.log_bf10 - direct.log_bf10) < 4 * nuts.diagnostics["log_bf10_mcse"] + 1e-6
    gap = (nuts.summary() - direct.summary())["mean"].abs()
    assert (gap < 4 * direct.summary()["sd"] / np.sqrt(nuts.diagnostics["ess"])).all()
    np.testing.assert_allclose(nuts.studies()["weight"], direct.studies()["weight"], atol=0.01)
    nuts.save(tmp_path / "fit.nc")
    assert repr(mb.load(tmp_path / "fit.nc")) == repr(nuts)
