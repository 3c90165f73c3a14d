"""What Counts refuses, and what it says about tables that are nearly empty."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb

TABLE = {
    "study": ["Ahn", "Berg", "Cruz"],
    "events1": [1, 0, 4],
    "n1": [40, 50, 60],
    "events2": [5, 3, 6],
    "n2": [41, 52, 58],
}
LIMITS = ["median", "lower", "upper"]


@pytest.mark.parametrize(
    ("measure", "column", "value"),
    [
        ("log_odds_ratio", "events1", 0.5),
        ("log_odds_ratio", "events2", -1),
        ("log_odds_ratio", "n1", 50.5),
        ("log_risk_ratio", "events2", 53),
        ("log_risk_ratio", "n2", 0),
        ("log_risk_ratio", "n2", np.nan),
        ("log_risk_ratio", "n2", 1e15),
        ("log_rate_ratio", "time1", 0),
        ("log_rate_ratio", "events1", 2.25),
    ],
)
def test_a_bad_count_names_its_study(measure, column, value):
    table = pd.DataFrame(TABLE).assign(time1=10.5, time2=12.0).astype({column: float})
    table.loc[1, column] = value
    with pytest.raises(mb.DataError, match="Berg"):
        mb.Counts(table, measure)


def test_other_measures_are_sent_to_random_effects():
    with pytest.raises(mb.DataError, match="RandomEffects"):
        mb.Counts(TABLE, "risk_difference")


def test_a_study_with_a_missing_moderator_can_be_dropped():
    with pytest.warns(mb.MetabookWarning, match="Berg"):
        model = mb.Counts(TABLE | {"dose": [1, None, 3]}, "log_odds_ratio", moderators="dose", missing="drop")
    assert model.labels == ("Ahn", "Cruz") and model.data["events1"].tolist() == [1, 4]


def test_a_table_of_effect_sizes_loses_its_correction():
    with pytest.warns(mb.MetabookWarning, match="Added 0.5"):
        table = mb.effect_sizes(TABLE, "log_odds_ratio")
    fit = mb.Counts(table, "log_odds_ratio").fit(seed=1)
    assert "0.5" not in " ".join(fit.notes)
    assert fit.summary().equals(mb.Counts(TABLE, "log_odds_ratio").fit(seed=1).summary())


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"events1": 0}, {"mu": "flat"}),
        ({"events1": 0, "events2": 0}, {"mu": "flat"}),
        ({"events1": 0, "events2": 0}, {"tau": "flat"}),
        ({"events1": [1, 0, 0]}, {"mu": "flat", "tau": "reference"}),
        ({"events1": [0, 0, 4], "events2": [5, 3, 0]}, {"mu": "flat", "tau": stats.halfcauchy()}),
        ({"group": ["a", "b", "a"]}, {"mu": "flat", "moderators": "group"}),
    ],
)
def test_an_improper_posterior_is_refused_with_a_prior_that_works(change, options):
    with pytest.raises(mb.DataError, match=r"weak|stats\."):
        mb.Counts(TABLE | change, "log_odds_ratio", **options)


@pytest.mark.parametrize("measure", ["log_odds_ratio", "log_risk_ratio", "log_rate_ratio"])
def test_no_events_give_the_prior(measure, tmp_path):
    with pytest.warns(mb.MetabookWarning, match="The answer is the prior's"):
        fit = mb.Counts(TABLE | {"events1": 0, "events2": 0, "time1": 3, "time2": 4}, measure).fit(seed=1)
    priors = [prior.ppf([0.5, 0.025, 0.975]) for prior in (stats.norm(0, 2.82), stats.halfnorm(scale=0.5))]
    np.testing.assert_allclose(fit.summary().loc[["mu", "tau"], LIMITS], priors, atol=1e-3)
    fit.report(tmp_path / "report.html", checks=mb.checks.standard(fit))
    assert "prior's" in fit.sentence() and np.isclose(fit.studies()["weight"].sum(), 1)


@pytest.mark.parametrize(
    ("table", "measure", "options", "words"),
    [
        (
            {"events": 0, "n": [40, 50]},
            "logit_proportion",
            {},
            "rule out high values. The answer is the prior's",
        ),
        ({"events": [40, 50], "n": [40, 50]}, "logit_proportion", {}, "rule out low values"),
        ({"events": 0, "time": [40, 50]}, "log_rate", {}, "no events at all"),
        (TABLE | {"events1": 0}, "log_odds_ratio", {}, "rule out high values. The answer is the prior's"),
        (TABLE | {"group": ["a", "b", "a"]}, "log_odds_ratio", {"moderators": "group"}, "set apart"),
        (
            TABLE | {"events1": 0, "events2": 0, "x": [1, 2, 4]},
            "log_odds_ratio",
            {"moderators": "x"},
            "prior's",
        ),
    ],
)
def test_an_effect_that_the_counts_leave_open_gets_a_caution(table, measure, options, words):
    with pytest.warns(mb.MetabookWarning, match=words):
        fit = mb.Counts(table, measure, **options).fit(seed=1)
    assert (
        fit.engine == "direct" and fit.diagnostics["ok"] and np.isfinite(fit.summary()[LIMITS]).all(axis=None)
    )


def test_one_study_and_few_draws():
    fit = mb.Counts(pd.DataFrame(TABLE).head(1), "log_odds_ratio").fit(draws=4, seed=1)
    assert fit.diagnostics["ok"] and "I2" not in fit.summary().index and fit.idata is not None


def test_the_checks_run_and_a_double_zero_is_no_outlier():
    model = mb.Counts(mb.datasets.catheters().tail(6), "log_odds_ratio")
    fit = model.fit(seed=1)
    assert len(mb.checks.standard(fit)) > 2 and len(mb.checks.prior_predictive(model).table) == 5
    assert fit.posterior.predictive_cdf(model.study_data, model.observed())[2, 0] == 0.5
