"""The published priors, and how they show in a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb

PLACEBO = "pharmacological vs. placebo / control"
STATINS = {"events1": [147, 205], "n1": [2099, 2265], "events2": [172, 235], "n2": [2063, 2232]}


def test_every_row_of_turners_table(outside_data):
    for row in pd.read_csv(outside_data("priors/turner2015.csv")).itertuples():
        prior = mb.priors.turner(row.outcome, row.comparison)
        np.testing.assert_allclose(prior.ppf([0.5, 0.95]), [row.median_tau, row.q95_tau], atol=5e-4)


def test_every_row_of_rhodes_table(outside_data):
    doubts = 0
    for row in pd.read_csv(outside_data("priors/rhodes2015.csv")).itertuples():
        prior = mb.priors.rhodes(row.outcome, row.comparison, row.area)
        assert np.isclose(
            prior.cdf(0.3), stats.t.cdf(np.log(0.09), 5, row.location_log_tau2, row.scale_log_tau2)
        )
        doubts += "misprint" in repr(prior)
    assert doubts == 3


def test_two_statin_trials():
    """bayesmeta's example for Turner's prior."""
    prior = mb.priors.turner("All-cause mortality", PLACEBO)
    fit = mb.RandomEffects(mb.effect_sizes(STATINS, "log_odds_ratio"), tau=prior).fit()
    ratio = np.exp(fit.summary().loc["mu", ["median", "lower", "upper"]])
    np.testing.assert_allclose(ratio, [0.84, 0.64, 1.10], atol=0.005)
    assert not fit.cautions


@pytest.mark.parametrize(
    ("look_up", "arguments", "nearest"),
    [
        (mb.priors.turner, ("all cause mortality", PLACEBO), "all-cause mortality"),
        (mb.priors.turner, ("adverse event", PLACEBO), "adverse events"),
        (mb.priors.turner, ("pain", "pharmacological vs placebo"), PLACEBO),
        (mb.priors.rhodes, ("mental helth", PLACEBO), "mental health outcome"),
        (mb.priors.rhodes, ("biological marker", PLACEBO, "cancers"), "cancer"),
        (mb.priors.cochrane, ("odds_ratio",), "log_odds_ratio"),
    ],
)
def test_a_near_miss_gets_the_nearest_name_first(look_up, arguments, nearest):
    with pytest.raises(mb.DataError, match=f"The nearest are '{nearest}'"):
        look_up(*arguments)


def test_half_a_setting_is_refused():
    with pytest.raises(mb.DataError, match="Give comparison= too"):
        mb.priors.turner("pain")
    with pytest.raises(mb.DataError, match="Give outcome= too"):
        mb.priors.rhodes(area="cancer")


@pytest.mark.parametrize(
    ("priors", "measure", "cited"),
    [
        ({"tau": mb.priors.turner()}, "log_odds_ratio", "Turner RM"),
        ({"tau": mb.priors.rhodes()}, "hedges_g", "Rhodes KM"),
        (
            {name: mb.priors.cochrane("log_risk_ratio", name) for name in ("mu", "tau")},
            "log_risk_ratio",
            "Otte WM",
        ),
        ({"tau": "weak"}, "fisher_z", "Bender R"),
    ],
)
def test_a_prior_cites_itself_and_survives_saving(priors, measure, cited, tmp_path):
    table = {"estimate": [0.1, 0.5, 0.3], "se": [0.2, 0.25, 0.1], "measure": measure}
    (fit := mb.RandomEffects(table, **priors).fit()).save(tmp_path / "fit.nc")
    again = mb.load(tmp_path / "fit.nc").model.fit()
    again.report(tmp_path / "report.html")
    assert cited in (tmp_path / "report.html").read_text(encoding="utf-8") and not again.cautions
    assert again.model.priors == fit.model.priors and again.summary().equals(fit.summary())


def test_the_wrong_measure_gets_a_caution():
    with pytest.warns(mb.MetabookWarning, match="log odds ratio.*risk difference"):
        fit = mb.RandomEffects(mb.effect_sizes(STATINS, "risk_difference"), tau=mb.priors.turner()).fit()
    assert len(fit.cautions) == 1
