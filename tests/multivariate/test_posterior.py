"""Fits against quadrature, the univariate model and whole-matrix algebra."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import metabook as mb
from metabook.data.errors import collected_warnings
from metabook.data.sets.outcomes import hypertension
from metabook.multivariate.simulator import simulate_studies
from metabook.multivariate.stacks import square

# Bodnar and Bodnar's Table 1 by three-dimensional quadrature: for sbp and dbp the mean, sd and limits; then Psi's mean.
QUADRATURE = {
    (None, "jeffreys"): (
        [-9.542, 0.897, -11.503, -7.913],
        [-4.448, 0.548, -5.608, -3.424],
        [5.78, 2.56, 2.53],
    ),
    (None, "reference"): (
        [-9.593, 1.002, -11.796, -7.784],
        [-4.475, 0.599, -5.743, -3.352],
        [7.39, 3.23, 3.09],
    ),
    (3, "jeffreys"): ([-9.625, 0.948, -11.717, -7.926], [-4.468, 0.570, -5.668, -3.405], [3.81, 1.77, 1.52]),
    (3, "reference"): (
        [-9.894, 1.109, -12.327, -7.912],
        [-4.596, 0.633, -5.910, -3.392],
        [10.02, 4.62, 3.59],
    ),
}


def assert_is_the_posterior(fit, df, prior):
    """Within four standard errors of plain draws; a sd's is about the mean's here, and a 2.5% limit's four times that."""
    table, error = fit.summary(), 4 / np.sqrt(fit.diagnostics["ess"])
    *means, psi = QUADRATURE[df, prior]
    for name, expected in zip(["mu[sbp]", "mu[dbp]"], means):
        gaps = np.abs(table.loc[name, ["mean", "sd", "lower", "upper"]] - expected)
        assert np.all(gaps < error * expected[1] * np.array([1, 1, 4, 4]) + 5e-4), gaps
    rows = table.filter(like="Psi", axis=0)
    assert np.all(np.abs(rows["mean"] - psi) < error * rows["sd"] + 0.005)


@pytest.mark.parametrize(("df", "prior"), list(QUADRATURE))
def test_direct_matches_quadrature(trials, df, prior):
    assert_is_the_posterior(trials(df=df, prior=prior).fit("direct", 60_000, seed=1), df, prior)


@pytest.mark.parametrize("algorithm", "AB")
@pytest.mark.parametrize(("df", "prior"), list(QUADRATURE))
def test_the_papers_algorithms_match_quadrature(trials, df, prior, algorithm):
    fit = trials(df=df, prior=prior, algorithm=algorithm).fit("paper", seed=1)
    assert_is_the_posterior(fit, df, prior)
    assert fit.diagnostics["r_hat"] < 1.01 and f"algorithm {algorithm}" in fit.computation()


@pytest.mark.parametrize(
    ("algorithm", "df", "prior"), list(product("AB", [None, 3], ["reference", "jeffreys"]))
)
def test_the_printed_proposals_are_exact_without_sampling_error(algorithm, df, prior):
    (y, cov), _ = simulate_studies(np.random.default_rng(1), 8, 3)
    model = mb.Multivariate.from_arrays(y, 1e-9 * cov, prior=prior, df=df, algorithm=algorithm, defensive=0)
    if df and prior == "jeffreys":  # here the scaled Wishart draw is not from the paper's q_J
        with pytest.warns(mb.MetabookWarning, match="all but misses"):
            assert model.fit("paper", 1000, seed=1).diagnostics["acceptance"] < 0.9
    else:
        assert model.fit("paper", 2000, seed=1).diagnostics["acceptance"] > 0.999


def test_the_printed_proposal_fails_its_checks_on_the_papers_data(trials):
    with pytest.warns(mb.MetabookWarning, match="all but misses"):
        fit = trials(defensive=0).fit("paper", 1000, seed=1)
    assert len(fit.plot_ranks()) == 5 and not fit.diagnostics["ok"]


@pytest.mark.slow
def test_pymc_matches_quadrature(trials):
    fit = trials(df=3, prior="jeffreys").fit("pymc", seed=1)
    assert_is_the_posterior(fit, 3, "jeffreys")
    assert "sample_stats" in fit.groups and np.isfinite(fit.studies()).all(axis=None)


def t_generator(u, size):
    return -(size + 3) / 2 * np.log1p(u / 3)


def test_the_t_generator_gives_the_t_model(trials, tmp_path):
    scaled = hypertension().assign(
        se_sbp=lambda t: t["se_sbp"] / 3**0.5, se_dbp=lambda t: t["se_dbp"] / 3**0.5
    )
    own, closed = (
        trials(scaled, generator=t_generator).fit(draws=20_000, seed=1),
        trials(df=3).fit(draws=20_000, seed=2),
    )
    assert_is_the_posterior(own, 3, "reference")
    error = 4 * np.sqrt(2 / 20_000)
    row = closed.summary().loc["theta_new[sbp]"]
    assert own.probability("theta_new[sbp]", above=row["lower"], below=row["upper"]) == pytest.approx(
        0.95, abs=0.22 * error
    )
    ours, theirs = own.studies(), closed.studies()
    for column in ("mean[sbp]", "sd[sbp]"):
        assert np.all(np.abs(ours[column] - theirs[column]) < error * theirs["sd[sbp]"])
    np.testing.assert_allclose(
        own.region(new_study=True).matrix, closed.region(new_study=True).matrix, rtol=3 * error
    )
    own.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal((loaded := mb.load(tmp_path / "fit.nc")).studies(), ours)
    with pytest.raises(mb.DataError, match="code of your own"):
        loaded.model.fit()


def test_dispersions_are_used_as_given(trials):
    data = trials().study_data
    given = mb.Multivariate.from_arrays(data.y, data.cov / 3, data.outcomes, df=3, dispersion=True)
    pd.testing.assert_frame_equal(given.fit(seed=1).summary(), trials(df=3).fit(seed=1).summary(), rtol=1e-6)


@pytest.mark.parametrize(
    ("prior", "moderators", "studies"),
    [("reference", None, 13), ("jeffreys", "latitude", 13), ("reference", None, 2)],
)
@pytest.mark.filterwarnings("ignore:With (so few|only)")
def test_one_outcome_is_the_random_effects_model(prior, moderators, studies):
    table = mb.effect_sizes(mb.datasets.bcg(), "log_risk_ratio").head(studies)
    exact = mb.RandomEffects(table, tau=prior, moderators=moderators).fit(seed=1)
    fit = mb.Multivariate(table, ["estimate"], ["se"], prior=prior, moderators=moderators).fit(
        draws=20_000, seed=1
    )
    error = 4 / np.sqrt(fit.diagnostics["ess"])
    for name, row in exact.summary().drop("I2").iterrows():
        ours = name.replace("[", "[estimate, ") if "[" in name else f"{name}[estimate]"
        assert list(fit.summary().loc[ours].isna()) == list(row.isna())
        for column, prob in {"lower": 0.025, "median": 0.5, "upper": 0.975}.items():
            assert fit.probability(ours, below=row[column]) == pytest.approx(
                prob, abs=error * np.sqrt(prob * (1 - prob))
            )
    ours, theirs = fit.studies(), exact.studies()
    for column in ("mean", "sd", "lower", "upper"):
        assert np.all(np.abs(ours[f"{column}[estimate]"] - theirs[column]) < error * theirs["sd"])
    np.testing.assert_allclose(ours["weight[estimate]"], theirs["weight"], rtol=error)


def grid_posterior(model):
    """Weights and matrices on a grid in log tau and Fisher's z: no sampler, and none of its coordinates."""
    unit = np.log(np.nanmin(model.study_data.se, axis=0))[:, None] + np.linspace(-5, 18, 70)
    a, b, z = (x.ravel() for x in np.meshgrid(*np.exp(unit), np.linspace(-12, 12, 61)))
    psi = np.array([[a * a, a * b * np.tanh(z)], [a * b * np.tanh(z), b * b]])
    return special.softmax(model._density.log_density(psi) + 3 * np.log(a * b) - 2 * np.log(np.cosh(z))), psi


@pytest.mark.parametrize("case", ["n = p", "identical estimates", "unequal precision", "one complete study"])
def test_unusual_studies_against_a_grid(trials, case):
    table, prior = hypertension(), "reference"
    if case == "n = p":
        table, prior = table.head(2), "jeffreys"
    elif case == "identical estimates":
        table = table.head(5).assign(sbp=1.0, dbp=2.0)
    elif case == "unequal precision":
        table = table.head(5).assign(sbp=[0, 0, 0.1, -1, 5], dbp=[0, 0, 0.1, 0, 9])
        table["se_sbp"] = table["se_dbp"] = [1e-3, 1e-2, 0.1, 1, 100]
    else:
        table.loc[1:4, ["sbp", "se_sbp"]] = np.nan
        table.loc[5:, ["dbp", "se_dbp"]] = np.nan
    with collected_warnings():
        fit = (model := trials(table, prior=prior)).fit("direct", 10_000, seed=1)
    assert bool(fit.cautions) == (case == "n = p")
    assert ("not proved" in repr(fit)) == (case == "one complete study")
    (weights, psi), ours = grid_posterior(model), square(fit.run.state["root"])
    for f in (
        lambda m: np.log(m[0, 0]),
        lambda m: np.log(m[1, 1]),
        lambda m: m[0, 1] / np.sqrt(m[0, 0] * m[1, 1]),
    ):
        mean = weights @ f(psi)
        assert abs(fit.run.state["weights"] @ f(ours) - mean) < 4 * np.sqrt(
            weights @ (f(psi) - mean) ** 2 / fit.diagnostics["ess"]
        )


@pytest.mark.filterwarnings("ignore:With so few")
def test_jeffreys_with_a_singular_sample_covariance_in_the_papers_sampler(trials):
    model = trials(hypertension().head(2), prior="jeffreys")
    fit, median = (
        model.fit("paper", seed=1),
        model.fit(draws=20_000, seed=1).summary().loc["tau[dbp]", "median"],
    )
    assert fit.probability("tau[dbp]", below=median) == pytest.approx(
        0.5, abs=2.2 / np.sqrt(fit.diagnostics["ess"])
    )


@pytest.mark.parametrize(("studies", "outcomes"), [(1, 2), (3, 2), (4, 4)])
def test_a_prior_on_tau_against_draws_from_that_prior(studies, outcomes):
    """Uniform correlation matrices by rejection, weighted by the likelihood with the means integrated out."""
    rng, size = np.random.default_rng(1), 200_000
    y, cov = simulate_studies(rng, studies, outcomes)[0]
    priors = [stats.halfnorm(scale=1 + j / 2) for j in range(outcomes)]
    fit = mb.Multivariate.from_arrays(y, cov, tau=priors).fit("direct", 10_000, seed=1)
    r = np.triu(rng.uniform(-1, 1, (size, outcomes, outcomes)), 1)
    r = r + r.mT + np.eye(outcomes)
    r = r[np.linalg.eigvalsh(r)[:, 0] > 0][:40_000]
    tau = np.column_stack([prior.rvs(len(r), random_state=rng) for prior in priors])
    w = np.linalg.inv((tau[:, :, None] * r * tau[:, None])[:, None] + cov)
    mean = np.linalg.solve(w.sum(axis=1), (w @ y[..., None]).sum(axis=1))[..., 0]
    q = np.einsum("dia,diab,dib->d", y - mean[:, None], w, y - mean[:, None])
    weights = special.softmax(
        (np.linalg.slogdet(w)[1].sum(axis=1) - np.linalg.slogdet(w.sum(axis=1))[1] - q) / 2
    )
    table, error = fit.summary(), 4 * np.sqrt(weights @ weights + 1 / fit.diagnostics["ess"])
    last = f"rho[{outcomes - 2}, {outcomes - 1}]"
    for name, values in {
        "mu[0]": mean[:, 0],
        "tau[0]": tau[:, 0],
        "tau[1]": tau[:, 1],
        last: r[:, -1, -2],
    }.items():
        assert abs(table.loc[name, "mean"] - weights @ values) < error * table.loc[name, "sd"]
    assert table.loc[last, "sd"] ** 2 == pytest.approx(np.cov(r[:, -1, -2], aweights=weights), rel=2 * error)
    assert fit.diagnostics["ok"] and not fit.cautions


def test_few_studies_get_a_caution_that_the_weak_prior_cures(trials, tmp_path):
    sparse = hypertension()
    sparse.loc[4:, ["sbp", "se_sbp"]] = np.nan
    for table, named in [(hypertension().head(4), "4 of 'sbp', 4 of 'dbp'"), (sparse, r"\(4 of 'sbp'\)")]:
        with pytest.warns(mb.MetabookWarning, match=f'{named}.*tau="weak"'):
            trials(table).fit(seed=1)
        assert not (weak := trials(table, tau="weak").fit(seed=1)).cautions
    weak.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(mb.load(tmp_path / "fit.nc").model.fit(seed=1).summary(), weak.summary())
    assert not trials(hypertension().head(5)).fit(seed=1).cautions


def test_five_outcomes_against_the_exact_posterior_without_sampling_error():
    (y, cov), _ = simulate_studies(np.random.default_rng(1), 10, 5)
    fit = mb.Multivariate.from_arrays(y, 1e-8 * cov).fit("direct", seed=1)
    for j, q in product(range(5), [0.05, 0.5, 0.95]):
        squares, error = 9 * y[:, j].var(ddof=1), 4 * np.sqrt(q * (1 - q) / fit.diagnostics["ess"])
        mu, psi = stats.t(5, y[:, j].mean(), np.sqrt(squares / 50)), stats.invgamma(5 / 2, scale=squares / 2)
        assert fit.probability(f"mu[{j}]", below=mu.ppf(q)) == pytest.approx(q, abs=error)
        assert fit.probability(f"Psi[{j}, {j}]", below=psi.ppf(q)) == pytest.approx(q, abs=error)


@pytest.mark.parametrize("factor", [1e-12, 1e15, -1000])
def test_one_outcomes_units_only_rescale_it(trials, factor):
    table = hypertension()
    changed = table.assign(sbp=table["sbp"] * factor, se_sbp=table["se_sbp"] * abs(factor))
    changed["correlation"] *= np.sign(factor)
    before, after = trials(df=4).fit(seed=1), trials(changed, df=4).fit(seed=1)
    # A change of sign mirrors the coordinates, so the same seed gives other draws.
    tolerance = 1e-6 if factor > 0 else 6 / np.sqrt(4000)
    for name, unit in {
        "mu[sbp]": factor,
        "tau[sbp]": abs(factor),
        "mu[dbp]": 1,
        "theta_new[sbp]": factor,
    }.items():
        old = before.summary().loc[name]
        assert abs(after.summary().loc[name, "mean"] / unit - old["mean"]) < tolerance * old["sd"]
    np.testing.assert_allclose(
        after.studies()["weight[sbp]"], before.studies()["weight[sbp]"], rtol=tolerance
    )
    reml = trials(changed).classical()["estimate"].iloc[:2] / [factor, 1]
    np.testing.assert_allclose(reml, trials().classical()["estimate"].iloc[:2], rtol=1e-6)


def test_effects_contrasts_and_likelihoods_against_whole_matrices(gappy, dense):
    model = gappy(moderators="center(year)", df=5)
    fit, whole = model.fit(seed=1), dense(model)
    weights, scale, means, variances, slopes = fit.run.state["weights"], fit.run.state["scale"], [], [], []
    for psi, s in zip(square(fit.run.state["root"]).T, scale):
        between, w = np.kron(np.eye(10), psi), np.linalg.inv(whole.between(psi) + 0.6 * whole.u)
        cov = np.linalg.inv(whole.x.T @ w @ whole.x)
        beta, gain = cov @ whole.x.T @ w @ whole.y, between[:, whole.keep] @ w
        rest, c = whole.all_x - gain @ whole.x, np.array([0, 1, 0, -2])
        means.append(gain @ whole.y + rest @ beta)
        variances.append(s * np.diag(between - gain @ between[whole.keep] + rest @ cov @ rest.T))
        slopes.append([c @ beta, (c @ beta) ** 2 + s * c @ cov @ c])
    mean = weights @ means
    sd = np.sqrt(weights @ (np.array(variances) + (means - mean) ** 2))
    np.testing.assert_allclose(fit.studies()[["mean[sbp]", "mean[dbp]"]].to_numpy().ravel(), mean, rtol=1e-7)
    np.testing.assert_allclose(fit.studies()[["sd[sbp]", "sd[dbp]"]].to_numpy().ravel(), sd, rtol=1e-7)
    (first, second), row = weights @ slopes, fit.contrast({"sbp": 1, "dbp": -2}).iloc[1]
    np.testing.assert_allclose(row[["mean", "sd"]], [first, np.sqrt(second - first**2)], rtol=1e-7)
    draws = {name: values for name, (_, values) in fit.posterior.draws.items()}
    theta = draws["theta"].reshape(4000, -1)
    assert np.all(np.abs(theta.mean(axis=0) - mean) < 6 * sd / np.sqrt(4000))
    assert np.all(np.abs(theta.var(axis=0) - sd**2) < 6 * ((theta - mean) ** 2).std(axis=0) / np.sqrt(4000))
    joint = stats.multivariate_normal(
        whole.x @ draws["beta"][0].ravel(),
        draws["scale"][0] * (whole.between(draws["Psi"][0]) + 0.6 * whole.u),
    )
    assert fit.posterior.log_likelihood()[0].sum() == pytest.approx(joint.logpdf(whole.y))
    replicates = fit.posterior.replicate(model.study_data, np.random.default_rng(1))
    below = np.where(model.study_data.seen, (replicates < model.study_data.y).mean(axis=0), np.nan)
    np.testing.assert_allclose(
        fit.posterior.predictive_cdf(model.study_data, model.observed()), below, atol=3 / np.sqrt(4000)
    )


def test_predictions_at_zero_are_the_intercepts(gappy):
    fit = gappy(moderators="I(year - 1995)").fit(seed=1)
    at = fit.predict({"year": [1995, 2000]})
    np.testing.assert_allclose(at.loc[("dbp", 1995)], fit.summary().loc["beta[dbp, Intercept]"], rtol=1e-9)
    raw = gappy(moderators="year").fit(seed=1)
    np.testing.assert_allclose(raw.predict({"year": [1995, 2000]}), at, rtol=1e-6)
    assert (fit.predict({"year": [1995, 2000]}, new_study=True)["sd"] > at["sd"]).all()
    assert fit.region(moderators={"year": 2000}).contains(at.xs(2000, level="year")["mean"])


@cache
def other_draws(trials):
    return trials().fit("paper", seed=2).posterior.draws


@pytest.mark.parametrize(("prob", "new_study"), list(product([0.9, 0.95, 0.99], [False, True])))
def test_regions_hold_their_probability_of_another_engines_draws(trials, prob, new_study):
    region = trials().fit(seed=1).region(prob, new_study=new_study)
    inside = region.contains(other_draws(trials)["theta_new" if new_study else "mu"][1])
    assert inside.mean() == pytest.approx(prob, abs=4 * np.sqrt(prob * (1 - prob) / 3000))


def test_studies_on_a_line_beyond_floating_point_are_flagged():
    y = 1e7 * np.outer([1, -2, 0.5, 3, -1], [1, 1])
    with pytest.warns(mb.MetabookWarning, match="floating point"):
        assert mb.Multivariate.from_arrays(y, [np.eye(2)] * 5).fit(draws=1000, seed=1).engine == "direct"


def test_the_coverage_study_runs(tmp_path):
    from benchmarks.studies.multivariate_coverage import run

    table = run(3, "tiny", tmp_path, 1)
    assert set(table["estimator"]) == {"reference", "jeffreys", "ml", "reml", "moments"}
    assert table["coverage"].between(0, 1).all() and not table["failed"].any()
