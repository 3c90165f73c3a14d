import numpy as np
import pandas as pd
import pytest

import metabook as mb

Y, SE = np.array([0.1, -0.4, 0.9, 0.3]), np.array([0.2, 0.3, 0.4, 0.5])
CLEAN = {"study": list("ABCD"), "estimate": Y, "se": SE}
LIMITS = {"lower": Y - 1.959963985 * SE, "upper": Y + 1.959963985 * SE}
RATIOS = {name: np.exp(values) for name, values in ({"estimate": Y} | LIMITS).items()}


@pytest.mark.parametrize(
    "table, options",
    [
        ({"yi": Y, "vi": SE**2}, {}),
        ({"TE": Y, "seTE": SE}, {}),
        ({" Estimate": Y, "Std. Error": SE}, {}),
        ({"_meta_es": Y, "_meta_se": SE}, {}),
        ({"estimate": Y, "yi": Y + 1, "se": SE, "sei": SE * 2, "vi": SE}, {}),
        ({"yi": Y, "TE": Y, "sei": SE, "vi": (SE**2).round(1)}, {}),
        ({"effect": list("wxyz"), "yi": Y, "sei": SE}, {}),
        ({"estimate": Y.astype(str), "se": pd.array(SE, dtype="Float64")}, {}),
        ({"estimate": Y} | LIMITS, {}),
        ({"d": Y, "s": SE, "se": SE * 9}, {"estimate": "D", "se": "s"}),
        (RATIOS, {"ratio": True}),
        ({"OR": RATIOS["estimate"], "lower": RATIOS["lower"], "upper": RATIOS["upper"]}, {}),
        ({"HR": RATIOS["estimate"], "se": SE}, {"ratio": True}),
    ],
)
def test_columns_are_found(table, options):
    np.testing.assert_allclose(mb.RandomEffects(table, **options).data, np.column_stack([Y, SE]), rtol=1e-8)


@pytest.mark.parametrize(
    "table, options, message",
    [
        (CLEAN | {"estimate": [0.1, np.nan, 1, 2]}, {}, "'estimate' is missing .* study 'B'.*missing="),
        (CLEAN | {"se": [0.1, 0.2, "NR", 2]}, {}, "'se' is missing .* study 'C' \\('NR'\\)"),
        (CLEAN | {"se": [0.1, 0.2, np.inf, 2]}, {}, "'se' is missing .* study 'C'"),
        (CLEAN | {"se": [True, True, True, True]}, {}, "'se' is missing"),
        (CLEAN | {"se": [0.1, 0, -1, 2]}, {}, "'se' is not positive in studies 'B' .*'C'"),
        (CLEAN | {"se": [0.1, 0.2]}, {}, "differ in length"),
        (CLEAN | {"variance": SE}, {}, "'variance' is not the square of 'se'"),
        (CLEAN | {"SE": SE * 2}, {}, "could both be the se"),
        (CLEAN | {"measure": ["hedges_g"] * 3 + ["fisher_z"]}, {}, "mixes the measures"),
        (CLEAN, {"se": "stderr"}, "'stderr' is not a column"),
        (CLEAN, {"se": SE}, "name of a column"),
        (CLEAN, {"se": "se", "variance": "se"}, "just one"),
        (CLEAN, {"missing": "skip"}, "'drop'"),
        ({"yi": Y, "TE": Y + [0, 0, 1, 0], "se": SE}, {}, "'yi' and 'TE' .* 'Study 3'.*estimate="),
        ({"estimate": Y}, {}, "effect_sizes"),
        ({"se": SE}, {}, "estimate="),
        ({"estimate": [], "se": []}, {}, "no studies"),
        ([1, 2, 3], {}, "DataFrame"),
        ({"estimate": Y + [0, 9, 0, 0]} | LIMITS, {}, "outside its own interval in study 'Study 2'"),
        ({"estimate": Y, "lower": LIMITS["upper"], "upper": LIMITS["lower"]}, {}, "not below"),
        ({"estimate": Y} | LIMITS, {"level": 95}, "0.95"),
        (RATIOS, {}, "ratio=True"),
        ({"OR": RATIOS["estimate"], "se": SE}, {}, "ratio=True"),
        (CLEAN | {"x": [1, 2, 3, 4], "z": [2, 4, 6, 8]}, {"moderators": "x + z"}, "collinear: 'z'"),
        (CLEAN | {"x": [5, 5, 5, 5]}, {"moderators": "x"}, "collinear: 'x'"),
        (CLEAN | {"x": list("aaaa")}, {"moderators": "x"}, "same in every study"),
        (CLEAN | {"x": [1, 2, "3?", 4]}, {"moderators": "x"}, "'x' is missing .* study 'C'"),
        (CLEAN | {"x": ["a", None, "b", "b"]}, {"moderators": "C(x)"}, "'x' is missing .* study 'B'"),
        (CLEAN | {"x": [0, 1, 2, 3]}, {"moderators": "log(x)"}, "not finite in study 'A'"),
        (CLEAN, {"moderators": "dose"}, "dose"),
        (CLEAN, {"moderators": "estimate ~ se"}, "right-hand side"),
        (CLEAN, {"moderators": "se +* ("}, "not a formula"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(mb.DataError, match=message):
        mb.RandomEffects(table, **options)


def test_dropping_keeps_labels_and_moderators_aligned():
    table = pd.DataFrame(
        {"study": list("ABCDEF"), "estimate": [1, None, 3, 4, 5, 7], "se": 1.0, "x": [1, 2, 3, None, 5, 6]}
    )
    table.index = [9, 9, 3, 2, 1, 0]
    with pytest.warns(mb.MetabookWarning, match="Left out studies 'B', 'D'"):
        fit = mb.RandomEffects(table, moderators="x", missing="drop", tau=1).fit()
    pd.testing.assert_frame_equal(
        fit.studies(), mb.RandomEffects(table.dropna(), moderators="x", tau=1).fit().studies()
    )
    assert "Left out studies 'B', 'D'" in repr(fit) and len(table) == 6


def test_labels():
    def labels(names):
        return mb.RandomEffects({"Author": names, "yi": Y, "sei": SE}).labels

    assert labels(["A", "A", "A (1)", None]) == ("A (2)", "A (3)", "A (1)", "Study 4")
    assert labels([1.0, 2.0, 3.5, 4.0]) == ("1", "2", "3.5", "4")
    assert mb.RandomEffects(pd.DataFrame({"yi": Y, "sei": SE}, index=list("wxyz"))).labels == tuple("wxyz")


def test_too_many_studies_are_refused():
    with pytest.raises(mb.DataError, match="limit of 1,000,000"):
        mb.RandomEffects({"estimate": np.zeros(1_000_001), "se": 1.0})
