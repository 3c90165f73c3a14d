"""Every way of reporting a test, the choice of method, and the refusals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb
from metabook.bayes_factors.single import log_bf_g, log_bf_jzs
from metabook.data.sets.tests import bem, positive_psychology, power_pose

TRIALS = positive_psychology()
T, N = TRIALS["t"], TRIALS["n1"] + TRIALS["n2"]
SS = TRIALS["n1"] * TRIALS["n2"] / N
REPORTS = {
    "t": T,
    "p": 2 * stats.t.sf(T.abs(), N - 2),
    "p_one_sided": stats.t.sf(T, N - 2),
    "f": T**2,
    "lr": N * np.log1p(T**2 / (N - 2)),
    "bf10": np.exp(log_bf_jzs(T, N - 2, SS, 0.707)),
    "log_bf10": log_bf_jzs(T, N - 2, SS, 0.707),
}
TWO = {"study": ["Good", "Odd"], "n1": [20, 20], "n2": [20, 20]}


def test_each_study_may_report_something_else():
    table = TRIALS.assign(sign=np.where(T < 0, "-", "+"), **REPORTS)
    for i, name in enumerate(REPORTS):
        table[name] = table[name].where(np.arange(20) % 7 == i)
    before = table.copy()
    model = mb.MetaBF(table, bf10_prior="jzs", bf10_scale=0.707)
    np.testing.assert_allclose(model.data["t"], T, atol=1e-6)
    assert model.method == "jzs" and list(model.data["reported"][:7]) == list(REPORTS)
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("method", ["jzs", "detailed"])
def test_a_factor_of_unstated_prior_comes_back_with_a_warning(method):
    reported = np.exp(log_bf_jzs(T, N - 2, SS) if method == "jzs" else log_bf_g(T, N - 2, N))
    with pytest.warns(mb.MetabookWarning, match="bf10_prior"):
        model = mb.MetaBF(TRIALS.assign(B=reported), bf10="B", sign="t", method=method)
    np.testing.assert_allclose(model.fit().studies()["bf10"], reported, rtol=1e-6)
    np.testing.assert_allclose(model.data["t"], T, atol=1e-6)


def test_auto_says_why_and_a_subset_keeps_its_method():
    assert "every study" in repr(mb.MetaBF(TRIALS).fit())
    table = TRIALS.assign(n=N, n1=TRIALS["n1"].where(TRIALS.index != 4))
    fit = mb.MetaBF(table, design="two-sample").fit()
    assert fit.method == "partial" and "unknown in study 'Study 5'" in repr(fit)
    assert fit.model.changed(np.arange(4)).method == "partial"
    table = TRIALS.assign(p=REPORTS["p"], t=T.where(TRIALS.index != 2))
    with pytest.warns(mb.MetabookWarning, match="overstates"):
        fit = mb.MetaBF(table, p="p").fit()
    assert fit.method == "limited" and "direction of the effect is unknown" in repr(fit)
    assert 2 * fit.log_bf10 == pytest.approx(9.6446, abs=5e-5) and "overstates" in fit.sentence()
    assert "pearson" not in fit.combined_p_values().index
    assert "because" not in repr(mb.MetaBF(TRIALS).changed(method="partial"))


def test_designs():
    regression = mb.MetaBF({"T": T, "N": N, "SS": SS}).fit()
    assert regression.log_bf10 == pytest.approx(mb.MetaBF(TRIALS).fit().log_bf10, abs=1e-12)
    table = {"t": [1, 2, 3], "n": [10, None, 30], "n1": [None, 8, None], "n2": [None, 12, None]}
    table |= {"ss": [None, None, 2.5], "kind": ["Paired", "two_sample", "regression"]}
    found = mb.MetaBF(table, design="kind").data
    assert list(found["df"]) == [9, 18, 28] and list(found["ss"]) == [10, 4.8, 2.5]
    one = mb.MetaBF(bem()[1:2], design="one-sample", method="partial").fit()
    assert one.log_bf10 == pytest.approx((149 * np.log(151) - 150 * np.log1p(150 / (1 + 2.39**2 / 149))) / 2)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"p": [0.2, 0]}, {}, r"'p' lies outside \(0, 1\]"),
        ({"p": [0.2, 1.2]}, {}, r"'p' lies outside \(0, 1\]"),
        ({"p": [0.2, "p < .05"]}, {}, r"'p' is not a finite number.*p < \.05.*bound"),
        ({"t": [1, "2,3"], "p": [0.3, 0.03]}, {}, "'t' is not a finite number"),
        ({"t": [1, np.inf]}, {}, "'t' is not a finite number"),
        ({"t": [1, None]}, {}, "'t' has no value"),
        ({"t": [1, 1], "n2": [5, None]}, {}, "'n2' has no value"),
        ({"p_one_sided": [0.2, 1]}, {}, r"outside \(0, 1\)"),
        ({"f": [1, -1]}, {}, "'f' is negative"),
        ({"lr": [1, -1]}, {}, "'lr' is negative"),
        ({"lr": [1, 1e6]}, {}, "too large for a float"),
        ({"bf10": [1, 0]}, {"bf10_prior": "g"}, "not positive"),
        ({"bf10": [1, 0.15]}, {"bf10_prior": "g"}, "below the smallest.*0.156"),
        ({"bf10": [1, 0.2]}, {"bf10_prior": "jzs"}, "below the smallest"),
        ({"bf10": [1, 1e31]}, {"bf10_prior": "g"}, "above the largest"),
        ({"t": [1, 1], "n1": [9, 2], "n2": [9, 2]}, {"method": "detailed"}, "more than 2 degrees of freedom"),
        ({"t": [1, 1], "n1": [9, 1], "n2": [9, 1]}, {}, "no degrees of freedom"),
        ({"t": [1, 1], "n1": [9, 4.5]}, {}, "whole number"),
        ({"t": [1, 1], "n1": [9, -4]}, {}, "whole number"),
        ({"t": [1, 1], "n": [40, 41]}, {}, "not the sum"),
        ({"t": [1, 1], "ss": [10, 20]}, {}, "does not fit the design"),
        ({"t": [1, 1], "n1": [20, None], "n": [40, 40]}, {}, "leaves the design open"),
        (
            {"t": [1, 1], "n1": [20, None], "n": [40, 40]},
            {"design": "two-sample", "method": "jzs"},
            "group sizes",
        ),
        ({"t": [1, 1], "d": ["two-sample", "paired"]}, {"design": "d"}, "two group sizes"),
        ({"t": [1, 1], "d": ["two-sample", "cohort"]}, {"design": "d"}, "not a known design"),
        ({"p": [1, 0.1]}, {"method": "partial"}, "direction"),
        ({"p": [1, 0.1]}, {"tau": stats.halfnorm()}, "direction"),
        ({"p": [0.1, 0.1], "sign": [1, "up"]}, {}, "not a sign"),
        ({"t": [1, 1], "sign": [1, -1]}, {}, "contradicts"),
        ({"t": [1, 1e41]}, {}, "below 1e40"),
    ],
)
def test_refusals_name_the_study(columns, options, words):
    with pytest.raises(mb.DataError, match=words) as caught:
        mb.MetaBF(TWO | columns, **options)
    assert "study 'Odd'" in str(caught.value) and "Good" not in str(caught.value)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (TRIALS, {"mu": "flat"}, "improper.*arbitrary constant"),
        (TRIALS, {"tau": "reference"}, "improper.*arbitrary constant"),
        (TRIALS, {"tau": "flat", "average": True}, "improper"),
        (TRIALS, {"scale": np.inf}, "improper"),
        (TRIALS, {"scale": 0}, "positive"),
        (TRIALS, {"tau": -1}, "standard deviation"),
        (TRIALS, {"tau": stats.norm()}, "reaches outside"),
        (TRIALS, {"average": True}, "needs a prior"),
        (TRIALS, {"average": 2, "tau": stats.halfnorm()}, "between 0 and 1"),
        (TRIALS, {"mu": stats.norm(), "scale": 1}, "not both"),
        (TRIALS, {"mu": stats.halfnorm(), "alternative": "less"}, "no room"),
        (TRIALS, {"method": "detailed", "tau": stats.halfnorm()}, "cannot use"),
        (TRIALS, {"method": "limited", "alternative": "greater"}, "direction"),
        (TRIALS, {"method": "best"}, "not known"),
        (TRIALS, {"alternative": "more"}, "not known"),
        (TRIALS, {"design": "cohort"}, "not known"),
        (TRIALS, {"t": "t", "estimate": "t"}, "not both"),
        (TRIALS[["t", "n1"]], {}, "No sample sizes"),
        (TRIALS[["n1", "n2"]], {}, "No statistic"),
        (bem(), {"method": "partial"}, "design="),
        (power_pose(), {}, "prior in their units"),
        (power_pose(), {"scale": 1, "method": "partial"}, "cannot use"),
    ],
)
def test_other_refusals(data, options, words):
    with pytest.raises(mb.DataError, match=words):
        mb.MetaBF(data, **options)


def test_dropping_is_asked_for_and_reported():
    table = TRIALS.astype({"t": object, "n1": float})
    table.loc[1, "t"], table.loc[3, "t"], table.loc[7, "n1"] = None, "n.s.", np.nan
    with pytest.warns(mb.MetabookWarning, match="Left out"):
        fit = mb.MetaBF(table, missing="drop").fit()
    assert fit.log_bf10 == mb.MetaBF(TRIALS.drop([1, 3, 7])).fit().log_bf10
    assert all(f"'Study {i}'" in repr(fit) for i in (2, 4, 8)) and len(fit.model.study_data.source) == 17
