from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metabook as mb

ESCALC = pd.read_csv(Path(__file__).parents[1] / "peers" / "escalc.csv")
MEASURES = [name.removesuffix("_y") for name in ESCALC if name.endswith("_y")]
COUNTS = {"study": ["A", "B"], "events1": [3, 4], "n1": [10, 20], "events2": [5, 6], "n2": [10, 20]}
MEANS = {
    "study": ["A", "B"],
    "mean1": [3, 4],
    "sd1": [1, 1],
    "n1": [9, 9],
    "mean2": [5, 6],
    "sd2": [1, 0],
    "n2": [9, 1],
}


@pytest.mark.filterwarnings("ignore::metabook.MetabookWarning")
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("integers", ["int64", "int32"])
def test_equal_to_escalc(measure, integers):
    table = ESCALC.astype(dict.fromkeys(["n1", "n2", "events1", "events2"], integers))
    found = mb.effect_sizes(table.assign(n=table["n1"], events=table["events1"]), measure)
    np.testing.assert_allclose(found["estimate"], ESCALC[f"{measure}_y"], rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(found["se"] ** 2, ESCALC[f"{measure}_v"], rtol=1e-8)
    assert len(MEASURES) == 9 and (found["measure"] == measure).all()


def test_zero_cells_are_announced():
    with pytest.warns(mb.MetabookWarning) as caught:
        kept = mb.effect_sizes(mb.datasets.catheters(), "log_odds_ratio")
        dropped = mb.effect_sizes(mb.datasets.catheters(), "log_odds_ratio", double_zero="drop")
    added, double, left_out, _ = (str(w.message) for w in caught)
    assert "Added 0.5" in added and "Bach 1996" in added and "George" not in added
    assert (
        "Kept the double zero in study 'Yucel 2004'" in double and "Left out study 'Yucel 2004'" in left_out
    )
    pd.testing.assert_frame_equal(dropped, kept[kept["study"] != "Yucel 2004"])
    assert caught[0].filename == __file__


def test_intervals():
    table = {"OR": [2.0], "low": [1.0], "high": [4.0]}
    ratio = mb.effect_sizes(table, "log_odds_ratio", estimate="OR", lower="low", upper="high", level=0.9)
    assert ratio.loc[0, ["estimate", "se"]].tolist() == pytest.approx([np.log(2), np.log(2) / 1.6448536])
    with pytest.warns(mb.MetabookWarning, match="far from symmetric"):
        plain = mb.effect_sizes(table, "mean_difference", estimate="OR", lower="low", upper="high")
    assert plain.loc[0, "se"] == pytest.approx(1.5 / 1.959964)


def test_nothing_of_the_callers_is_changed_or_lost():
    table = pd.DataFrame(COUNTS | {"SE": [7, 8], "variance": [1, 2]})
    before = table.copy()
    found = mb.effect_sizes(table, "risk_difference")
    pd.testing.assert_frame_equal(table, before)
    assert found["SE_original"].tolist() == [7, 8]
    assert mb.RandomEffects(found).data["se"].tolist() == found["se"].tolist()


@pytest.mark.parametrize(
    "table, measure, options, message",
    [
        (COUNTS | {"events1": [3, 21]}, "log_odds_ratio", {}, "'events1' is above 'n1' in study 'B'"),
        (COUNTS | {"events2": [-1, 2]}, "log_risk_ratio", {}, "'events2' is negative in study 'A'"),
        (
            COUNTS | {"n2": [10, 0], "events2": [1, 0]},
            "risk_difference",
            {},
            "'n2' is not positive in study 'B'",
        ),
        (COUNTS | {"n1": [10, "?"]}, "log_odds_ratio", {}, "'n1' is missing .* study 'B'"),
        (COUNTS | {"events1": [0, 1]}, "log_odds_ratio", {"correction": 0}, "no finite.* study 'A'"),
        (COUNTS, "odds", {}, "log_odds_ratio"),
        (COUNTS, "log_odds_ratio", {"event1": "events1"}, "no use for .*event1"),
        (COUNTS, "hedges_g", {}, "mean1="),
        (MEANS | {"sd1": [1, -1]}, "hedges_g", {}, "'sd1' is negative in study 'B'"),
        (MEANS | {"sd1": [1, 0]}, "mean_difference", {}, "both 0 in study 'B'"),
        (MEANS | {"n1": [9, 2]}, "hedges_g", {}, "too small in study 'B'"),
        (MEANS | {"mean2": [0, 1]}, "log_ratio_of_means", {}, "'mean2' is not positive in study 'A'"),
        ({"r": [0.1, 1], "n": [9, 9]}, "fisher_z", {}, "'r' is not between .* 'Study 2'"),
        ({"r": [0.1, 0.2], "n": [3, 9]}, "fisher_z", {}, "'n' is too small in study 'Study 1'"),
        ({"estimate": [-0.2], "lower": [-0.5], "upper": [0.1]}, "log_hazard_ratio", {}, "not as logarithms"),
    ],
)
def test_bad_input(table, measure, options, message):
    with pytest.raises(mb.DataError, match=message):
        mb.effect_sizes(table, measure, **options)
