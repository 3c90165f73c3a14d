"""Options, bad input, the comparators and the simulation studies."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb
from benchmarks.studies import bbm_calibration, bbm_simulation
from metabook.bbm.comparators import classical, trimmed_weights
from metabook.bbm.data import TRANSFORMS
from metabook.bbm.equations import Population
from metabook.bbm.priors import tail_indices
from metabook.bbm.simulator import simulate_studies

TABLE = simulate_studies(Population(0.5, -1, 0.3, 0.4, 0.5, 0, 0.3), 12, np.random.default_rng(1))[
    ["estimate", "se"]
]
TABLE = TABLE.assign(study=list("ABCDEFGHIJKL"), x=np.arange(12.0), spread=np.linspace(0.1, 0.4, 12))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        *(
            ({"se": 0.2}, {"sigma_s": s}, "equal.*RandomEffects")
            for s in ("empirical", "shared", "per_study")
        ),
        ({"se": np.exp(TABLE["x"] / 10)}, {"sigma_s": "shared", "moderators": "x"}, "predict every log"),
        ({"estimate": 1.0}, {"sigma_s": "per_study"}, "do not scatter"),
        ({"spread": TABLE["spread"] - 0.1}, {"sigma_s": "spread"}, "'spread' is not positive in study 'A'"),
        ({"spread": [np.nan] + [0.2] * 11}, {"sigma_s": "spread"}, "'spread' is missing.*'A'"),
        ({"x": [np.nan] + [0.2] * 11}, {"sigma_moderators": "x"}, "'x' is missing.*'A'"),
        ({}, {"sigma_s": "emprical"}, "neither a column nor"),
        ({}, {"sigma_s": None}, "sigma_s"),
        ({}, {"sigma_s": 0}, "RandomEffects"),
        ({}, {"sigma_s": [0.1, 0.2]}, "each of the 12"),
        ({}, {"sigma_s": TABLE["spread"][::-1]}, "another index"),
        ({}, {"sigma_s_prior": stats.halfnorm()}, "used only with"),
        ({}, {"sigma_s": "shared", "sigma_s_prior": 0.3}, "sigma_s_prior"),
        ({}, {"priors": "vague"}, "priors"),
        ({}, {"rho_1": 1}, "strictly between"),
        ({}, {"rho_2": stats.norm()}, "within -1 and 1"),
        ({}, {"tau": -1}, "0 or more"),
        ({}, {"tau": "reference"}, "tau cannot be"),
        ({}, {"r_sigma": stats.norm()}, "r_sigma"),
        ({}, {"mu_sigma": 3}, "mu_sigma"),
        ({}, {"sigma_moderators": "0 + x"}, "no intercept"),
        ({}, {"sigma_moderators": "x + spread"}, "log sigma.*collinear"),
        ({}, {"moderators": "study"}, "at least 13 studies"),
        ({"estimate": TABLE["x"] / 20}, {"transform": "logit"}, "study 'A'"),
        ({"measure": "log_odds_ratio"}, {"transform": "log"}, "already"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(mb.DataError, match=message):
        mb.BBM(TABLE.assign(**changes), **options)


def test_few_studies_get_a_warning_and_lack_moments():
    with pytest.raises(mb.DataError, match="at least 2"):
        mb.BBM(TABLE.head(1))
    with pytest.warns(mb.MetabookWarning, match="only 2 studies"):
        fit = mb.BBM(TABLE.head(2)).fit("direct", seed=1)
    assert "only 2 studies" in repr(fit) and fit.summary().loc[["mu", "tau", "r_sigma"], "sd"].isna().all()
    assert fit.summary().notna().loc[["rho_1", "rho_2"]].all(axis=None)


def test_known_values_follow_their_studies():
    table = TABLE.assign(estimate=TABLE["estimate"].mask(TABLE["x"] == 1))
    before = table.copy()
    with pytest.warns(mb.MetabookWarning, match="Left out study 'B'"):
        models = [mb.BBM(table, sigma_s=given, missing="drop") for given in ("spread", list(table["spread"]))]
    for model in models:
        np.testing.assert_array_equal(
            model.changed([0, 1, 5])._problem.data.sigma_s, table["spread"][[0, 2, 6]]
        )
    pd.testing.assert_frame_equal(table, before)


def test_equal_errors_are_allowed_with_a_known_sigma_s():
    fit = mb.BBM(TABLE.assign(se=0.3), sigma_s=0.1).fit("direct", 1000, 1)
    assert fit.diagnostics["ok"] and "Too little" in fit.model.plot_association().get_title()


def test_priors():
    assert mb.BBM(TABLE, priors="paper", moderators="x", sigma_s="per_study", rho_1=0.5).priors == {
        "Moderators": "x",
        "Prior on beta": "norm(loc=0, scale=1000)",
        "Moderators of log sigma": "x",
        "Prior on beta_sigma": "norm(loc=0, scale=1000)",
        "Prior on tau": "halfcauchy(scale=2.5)",
        "Prior on r_sigma": "halfcauchy(scale=2.5)",
        "Prior on rho_1": "fixed at 0.5",
        "Prior on rho_2": "beta(a=4, b=4, loc=-1, scale=2)",
        "Prior on each study's sigma_s": "halfcauchy(scale=2.5)",
    }
    model = mb.BBM(TABLE, moderators="x", sigma_moderators="1")
    assert all(model.changed(**options).priors for options in model.alternative_priors().values())
    assert "mu_sigma" in model.fit(draws=1000, seed=1).summary().index


def test_prior_replicates_have_the_priors_variance():
    rng = np.random.default_rng(1)
    with pytest.raises(mb.DataError, match="improper"):
        mb.BBM(TABLE).prior_replicates(5, rng)
    model = mb.BBM(TABLE, mu=stats.norm(0, 1), mu_sigma=stats.norm(0, 0.3), tau=2, r_sigma=0.4)
    squares = model.prior_replicates(50_000, rng)[:, 0, 0] ** 2
    assert squares.mean() == pytest.approx(1 + 4 + np.exp(2 * 0.5**2), abs=4 * stats.sem(squares))


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_the_delta_method_matches_a_small_perturbation(transform):
    table = pd.DataFrame({"estimate": np.linspace(0.05, 0.9, 8), "se": np.geomspace(1e-8, 2e-8, 8)})
    model = mb.BBM(table, transform=transform)
    moved = mb.BBM(table.assign(estimate=table["estimate"] + table["se"]), transform=transform)
    np.testing.assert_allclose(moved.data["estimate"] - model.data["estimate"], model.data["se"], rtol=1e-5)
    assert "delta method" in repr(model)


def test_the_regressions_match_polyfit():
    data = mb.BBM(TABLE.assign(se=np.r_[0.02, TABLE["se"][1:]]), moderators="x").study_data
    precision = data.se**-2
    for method, w in {
        "LR": np.ones(12),
        "WLR": precision,
        "TWLR": np.minimum(precision, 3 * precision.mean()),
    }.items():
        beta, cov = np.polyfit(TABLE["x"], data.y, 1, w=np.sqrt(w), cov=True)
        expected = np.column_stack([beta, *stats.t.interval(0.9, 10, beta, np.sqrt(np.diag(cov)))])[::-1]
        np.testing.assert_allclose(classical(data, method, 0.9), expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:(The model assumes a common|The default sigma_s)")
def test_the_means_match_their_references():
    table = TABLE.assign(se=np.r_[0.02, TABLE["se"][1:]])
    found = mb.BBM(table).fit(draws=1000, seed=1).compare(0.9)
    common = mb.RandomEffects(table, tau=0).fit().summary(0.9).loc["mu", ["mean", "lower", "upper"]]
    np.testing.assert_allclose(found.table.loc[("mu", "weighted")], common, rtol=1e-8)
    np.testing.assert_allclose(found.weights.sum(), 1)

    def trimmed(y, se, axis):
        return np.average(y, axis, trimmed_weights(se))

    columns, rng = (table["estimate"], table["se"]), np.random.default_rng(1)
    theirs = stats.bootstrap(columns, trimmed, n_resamples=40_000, paired=True, method="percentile", rng=rng)
    below = [
        np.mean(theirs.bootstrap_distribution < limit)
        for limit in found.table.loc[("mu", "trimmed"), "lower":]
    ]
    np.testing.assert_allclose(below, [0.05, 0.95], atol=4 * np.sqrt(0.05 * 0.95 * (1 / 4000 + 1 / 40_000)))


def test_the_predictive_p_value_sees_errors_that_are_far_too_small():
    table = TABLE.assign(se=TABLE["se"] / 5)
    assert mb.BBM(table, sigma_s=0.01, tau=0.01, rho_1=0).fit("direct", 1000, 1).predictive_p_value() < 0.001


def test_a_direct_fit_imports_nothing_heavy():
    code = (
        "import sys, metabook as mb\n"
        f"mb.BBM({TABLE.to_dict('list')}).fit(draws=1000, seed=1).studies()\n"
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_the_studies_run():
    table = bbm_simulation.run(1, "tiny", None, 1)
    assert (
        table["design"].nunique() == 6
        and not table["failed"].any()
        and table["printed_mse"].notna().sum() == 6
    )
    ranks = bbm_calibration.run(2, "tiny", None, 1)
    assert len(ranks) == 19 and (ranks.filter(like="bin").sum(axis=1) == 2).all()


@pytest.mark.parametrize(("groups", "lacking"), [("aaaaaabbbbbc", ["beta[g[T.c]]"]), ("abbbbbcccccc", "all")])
def test_a_category_of_one_has_no_mean_if_sigma_s_is_estimated(groups, lacking):
    model = mb.BBM(TABLE.assign(g=list(groups)), moderators="g", sigma_moderators="1", sigma_s="shared")
    rows, indices = model._problem.effect.rows, tail_indices(model._problem)
    assert [row for row in rows if indices[row] == 0] == (rows if lacking == "all" else lacking)
    assert min(tail_indices(model.changed(sigma_s="empirical")._problem).values()) > 3
    missing = model.fit("direct", 1000, seed=1).studies()["mean"].isna()
    assert list(missing) == [groups.count(g) == 1 for g in groups]


def test_a_fit_with_a_prior_of_the_users_own_opens_again(tmp_path):
    class Mine(type(stats.halfnorm)):
        pass

    fit = mb.BBM(TABLE, tau=Mine(a=0, name="mine")()).fit("direct", 1000, 1)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(mb.load(tmp_path / "fit.nc").studies(), fit.studies())


def test_weak_priors_and_scipys_newer_distributions():
    table, half = TABLE.assign(measure="log_odds_ratio"), stats.halfnorm(scale=0.5)
    cut = stats.truncate(stats.Normal(mu=0, sigma=0.5), lb=0)
    twice = stats.Mixture([stats.Normal(mu=0, sigma=2.82)] * 2)
    expected, *others = (
        mb.BBM(table, mu=mu, tau=tau, r_sigma=r_sigma, rho_1=rho_1).fit("direct", seed=1).summary()
        for mu, tau, r_sigma, rho_1 in [
            (stats.norm(0, 2.82), half, half, stats.uniform(0, 1)),
            ("weak", "weak", half, stats.uniform(0, 1)),
            (twice, cut, cut, stats.Uniform(a=0, b=1)),
        ]
    )
    for found in others:
        assert (abs(found["mean"] - expected["mean"]) < 4.5 * expected["sd"] * np.sqrt(2 / 4000)).all()
