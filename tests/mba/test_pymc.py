"""The engines that need a compiler agree with the direct one."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

import metabook as mb
from metabook.inference.libraries import library


def assert_close(one, other, rows, slack=0.0):
    error = 4 * np.sqrt(sum(1 / fit.diagnostics.get("ess", np.inf) for fit in (one, other))) + slack
    a, b = one.summary().loc[rows], other.summary().loc[rows]
    assert np.all(np.abs(a["mean"] - b["mean"]) < error * b["sd"]), (a, b)
    assert np.all(np.abs(a["sd"] - b["sd"]) < 2 * error * b["sd"]), (a, b)


@pytest.mark.compiled
def test_mixtures_with_lkj():
    rng = np.random.default_rng(1)
    draws = [rng.gamma(4, 0.3, (500, 2)) + rng.normal(0, 0.7, 2) for _ in range(6)]
    model = mb.MBA(draws, mu=["flat", stats.norm(1, 1)], tau=[stats.halfnorm(), "reference"])
    fit = model.fit("pymc", seed=1)
    assert_close(fit, model.fit("direct", seed=1), ["mu[0]", "mu[1]", "tau[0]", "tau[1]", "rho[0, 1]"])
    assert "diverging" in fit.idata["sample_stats"] and {"mu", "tau", "cov"} <= set(
        model.to_pymc().named_vars
    )


def wishart_model(draws):
    mu = [stats.gamma(0.12, scale=1 / 0.36), stats.gamma(0.03, scale=20)]
    return mb.MBA(draws, mu=mu, cov=stats.invwishart(4, [[4, -0.1], [-0.1, 0.01]]), density="normal")


@pytest.mark.slow
def test_nuts_finds_the_spike_or_says_so(outside_data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.MetabookWarning)
        fit = wishart_model(outside_data("tb_abc_posteriors.csv")).fit("pymc", seed=1)
    table, error = fit.summary()[:2], 4 / np.sqrt(fit.diagnostics["ess"])
    right = np.all(np.abs(table["mean"] - [3.25, 0.077]) < error * np.array([1.53, 0.071]))
    assert right or not fit.diagnostics["ok"]


@pytest.mark.slow
def test_the_papers_engine_corrects_its_normal_approximation():
    rng, tau = np.random.default_rng(1), stats.halfnorm(scale=0.5)
    draws = [rng.beta(1.2, 3, 2000) * 4 + shift for shift in (0, 0.2, -0.1, 0.1)]
    model = mb.MBA(draws, tau=tau)
    paper, direct = model.fit("paper", draws=2000, seed=1), model.fit(seed=1)
    assert_close(paper, direct, ["mu", "tau"], slack=0.05)  # a kernel estimate is not the mixture
    plain = mb.MBA([stats.norm(x.mean(), x.std()) for x in draws], tau=tau).fit()
    means = [fit.summary().loc["mu", "mean"] for fit in (paper, direct, plain)]
    assert abs(means[0] - means[1]) < abs(means[2] - means[1]) / 3 and paper.diagnostics["pareto_k"] < 0.7
    assert np.all(np.abs(paper.studies()["mean"] - direct.studies()["mean"]) < 0.2 * direct.studies()["sd"])
    with pytest.warns(mb.MetabookWarning, match="'Study 4' adds most"):
        mb.MBA([*draws[:3], rng.standard_cauchy(2000) / 1000], tau=tau).fit("paper", draws=500, seed=1)


def test_a_population_of_ones_own(tmp_path):
    """The Beta-Bernoulli example of section 1.2, against a grid."""
    pm, shares = library("pymc"), np.array([0.9, 0.8, 0.3, 0.95, 0.7])
    model = mb.MBA(
        [*map(stats.bernoulli, shares), 1], population=lambda _: pm.Bernoulli.dist(pm.Beta("phi", 2, 2))
    )
    fit, phi = model.fit(seed=1), np.linspace(0.0005, 0.9995, 1000)
    factors = phi[:, None] * shares + (1 - phi[:, None]) * (1 - shares)
    weights = special.softmax(np.log(factors).sum(axis=1) + np.log(phi) + stats.beta.logpdf(phi, 2, 2))
    row, error = fit.summary().loc["phi"], 4 / np.sqrt(fit.diagnostics["ess"])
    assert abs(row["mean"] - weights @ phi) < error * row["sd"]
    updated = weights @ (phi[:, None] * shares / factors)
    np.testing.assert_allclose(fit.studies()["mean"], np.r_[updated, 1], atol=error / 2)
    fit.save(tmp_path / "fit.nc")
    fit.report(tmp_path / "report.html")
    loaded = mb.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary()) and "phi" in loaded.sentence()
    with pytest.raises(mb.DataError, match="code of your own"):
        loaded.model.fit()
    with pytest.raises(mb.DataError, match="normal population"):
        model.fit("direct")
    with pytest.raises(mb.DataError, match="unnamed distribution"):
        mb.MBA([1, 0], population=lambda _: pm.Normal("x")).to_pymc()


def log_density_at(model, names, seed, **fixed):
    """The named variables and the log density of the studies, at a point that is random where not `fixed`."""
    rng = np.random.default_rng(seed)
    outputs = model.replace_rvs_by_values([model[name] for name in names])
    point = {name: rng.normal(size=value.shape) for name, value in model.initial_point().items()}
    options = {"inputs": model.value_vars, "mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    return model.compile_fn([*outputs, model.datalogp], **options)(point | fixed)


@pytest.mark.slow
def test_both_forms_have_the_likelihood_of_an_arm_with_no_events():
    counts = np.array([[0, 30], [12, 12], [5, 40]])
    arms = [stats.beta(x + 1, n - x + 1) for x, n in counts]
    mba = mb.MBA(arms, transform="logit", study_priors="flat", mu=stats.norm(0, 2), tau=stats.halfnorm())
    z, rule = special.roots_hermitenorm(150)
    for collapsed, names in ((True, ["mu", "tau"]), (False, ["theta"])):
        model, gaps = mba.to_pymc(collapsed), []
        for seed, effects in enumerate([[-9.0, 6, -2], [-4, 2, -1.5], [-30, 20, -2.5]]):
            fixed = (
                {} if collapsed else {"mu": np.array(0.0), "tau_log__": np.array(0.0), "z": np.c_[effects]}
            )
            *values, found = log_density_at(model, names, seed, **fixed)
            theta = values[0] + values[1] * z if collapsed else values[0][:, None] + 0 * z
            gaps.append(
                found - np.log(stats.binom.pmf(*counts.T[..., None], special.expit(theta)) @ rule).sum()
            )
        assert np.ptp(gaps) < 0.05  # the combs' own error


@pytest.mark.parametrize("collapsed", [True, False])
def test_normal_studies_are_observed(collapsed):
    y, cov = np.array([[0.0, 1], [1, 3], [2, 2]]), np.array([[0.5, 0.1], [0.1, 0.4]])
    mba = mb.MBA(
        [stats.multivariate_normal(one, cov) for one in y], mu=stats.norm(0, 3), tau=stats.halfnorm()
    )
    model = mba.to_pymc(collapsed)
    mean, between, found = log_density_at(model, ["mu" if collapsed else "theta", "cov"], 1)
    assert [v.name for v in model.observed_RVs] == ["estimate"]
    normal = stats.multivariate_normal(cov=cov + collapsed * between)
    potentials = log_density_at(model, [v.name for v in model.potentials], 1)[:-1]
    assert found - sum(map(np.sum, potentials)) == pytest.approx(normal.logpdf(y - mean).sum())
