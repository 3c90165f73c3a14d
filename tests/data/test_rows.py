"""Rows that are not separate studies are caught, and sound tables stay quiet. The tables are made up."""

import numpy as np
import pandas as pd
import pytest
from data.looking import case, common, frame, quietly, read, reml, said, sizes
from pytest import approx

import metabook as mb

DEATH = frame("two_outcomes").query("outcome == 'Death'").drop(columns="outcome")
COUNTS = ["events1", "n1", "events2", "n2"]
# metafor's rma on the BCG trials' log risk ratios, by the methods EE, DL and REML; and rma.mh.
BCG_TOTALS = [(-0.4303, 0.0405), (-0.7141, 0.1787), (-0.7145, 0.1798), (-0.4537, 0.0393)]


def with_rows(table, *rows, top=False):
    more = pd.DataFrame(rows, columns=table.columns)
    return pd.concat([more, table] if top else [table, more], ignore_index=True)


@pytest.mark.parametrize("header", ["outcome", "Endpoint", "Zielgröße", "what", "结局"])
def test_two_outcomes(header):
    table = sizes(frame("two_outcomes").rename(columns={"outcome": header}), "log_risk_ratio")
    data = read(table)
    assert f"column '{header}' has 'Death', 'Nausea'" in said(data) and "Multilevel" in said(data)
    assert data.extent == "10 effects from 5 studies" and len(data.cautions) == 1
    alone = read(table[table[header] == "Death"])
    assert not alone.cautions and common(alone, np.exp)[0] == approx(0.56, abs=0.005)


def test_outcomes_without_labels_and_analyses():
    assert "'Death', 'Nausea'" in said(
        read(sizes(frame("two_outcomes").drop(columns="study"), "log_risk_ratio"))
    )
    table = {"Analysis number": [1, 1, 2, 2], "study": list("ABCD"), "yi": [0.1, 0.2, 1, 1.4], "sei": 0.2}
    assert "analysis=" in said(read(table))


def test_arms_of_a_network():
    assert "use Network" in said(read(sizes(mb.datasets.smoking(), "logit_proportion")))


def test_several_effects():
    with pytest.warns(mb.MetabookWarning, match="9 effects from 4 studies.*study 'A'.*Multilevel"):
        fit = mb.RandomEffects(case("several_effects"), tau=0.2).fit()
    assert "9 effects from 4 studies" in repr(fit)


@pytest.mark.parametrize(
    "columns, extent",
    [
        ({"Estudio": ["Gil 2001", "Gil 2001", "Paz 2003", "Rey 2004", "Sol 2005"]}, 4),
        ({"study": ["Gil 2001", "gil  2001", "Paz 2003", "Rey 2004", "Sol 2005"]}, 4),
        ({"study": [1, 1, 2, 3, 4]}, 4),
        ({"study": ["Gil 2001 (pain)", "Gil 2001 (sleep)", "Gil 2001_mood", "Rey 2004", "Sol 2005"]}, 3),
        ({"study": ["Gil (2001) 3 mo", "Gil (2001) 6 mo", "Paz", "Rey", "Sol"], "N": [44, 44, 9, 20, 31]}, 4),
        ({"study": [1, 2, 3, 4, 5], "author": ["Gil"] * 3 + ["Paz", "Rey"], "year": 2001}, 3),
        ({"author": ["Gil", "Gil", "Gil", "Paz", "Rey"], "year": [2001, 2001, 2007, 2001, 2001], "n": 40}, 4),
        ({"author": ["Gil", "Gil", "Paz", "Paz", "Rey"]}, 3),
        ({"label": list("abcde"), "Paper ID": [7, 7, 7, 8, 9]}, 3),
        (
            {
                "study": ["Gil", "Gil", "Paz", "Rey", "Sol"],
                "outcome": ["pain", "sleep", "pain", "pain", "pain"],
            },
            4,
        ),
    ],
)
def test_rows_of_one_study(columns, extent):
    data = read(columns | {"yi": [0.1, 0.5, -0.2, 0.9, 0.3], "sei": [0.2, 0.25, 0.3, 0.2, 0.4]})
    assert data.extent == f"5 effects from {extent} studies" and "Multilevel" in said(data)


@pytest.mark.parametrize(
    "columns",
    [
        {"author": ["Gil", "Gil", "Gil", "Paz", "Paz"], "year": [2001, 2004, 2007, 2001, 2002]},
        {"study": ["Gil", "Gil", "Paz", "Rey", "Sol"]},
        {"study": [1, 2, 3, 4, 5], "author": ["Gil", "Gil", "Paz", "Rey", "Sol"], "year": 1972, "n": 22},
        {"study": list("ABCDE"), "Study year": [1980, 1980, 1979, 1979, 1988], "Publication": list("yyynn")},
        {"study": ["Gil 2001, Exp 1", "Gil 2001, Exp 2", "Gil 2001, Exp 3", "Rey 2004 UK", "Rey 2004 USA"]},
        {"study": ["Gil 2001a", "Gil 2001b", "Gil 2004", "Rey 2004", "Sol 2005"]},
        {"study": ["Gil 2001", "Gil 2001", "Paz 2003", "Rey 2004", "Sol 2005"], "n": [30, 84, 50, 50, 50]},
        {"study": list("ABCDE"), "author": "Gil", "outcome": ["BDI", "HAMD", "BDI", "BDI", "MADRS"]},
        {"study": ["Overall 1987", "TOTAL 2015", "Random 2001", "Allen", "Meander"]},
        {},
    ],
)
def test_separate_studies(columns):
    data = read(columns | {"yi": [0.1, 0.5, -0.2, 0.9, 0.3], "sei": [0.2, 0.25, 0.3, 0.2, 0.4]})
    assert data.extent == "5 studies" and not data.cautions


def test_copies_and_merged_cells():
    numbers = {"yi": [0.1, 0.1, -0.2, 0.9, 0.3], "sei": [0.2, 0.2, 0.3, 0.2, 0.4]}
    assert "entered twice" in said(read({"study": ["Gil 2001", "Gil 2001b", "P", "R", "S"]} | numbers))
    assert "merged cells" in said(read({"study": ["Gil", None, None, "Paz", None]} | numbers))


@pytest.mark.parametrize(
    "labels",
    [
        list("AAABC"),
        ["A low", "A mid", "A high", "B", "C"],
        ["Ott 2003a", "Ott 2003b", "Ott 2003c", "B", "C"],
        list("PQRST"),
    ],
)
def test_a_shared_control(labels):
    table = frame("shared_control").assign(study=labels)
    data = read(sizes(table, "log_odds_ratio"))
    assert 'shared_control="merge"' in said(data) and len(data.cautions) == 1
    assert data.extent == "5 effects from 3 studies"
    with pytest.warns(mb.MetabookWarning, match="Merged the arms"):
        merged = mb.effect_sizes(table, "log_odds_ratio", shared_control="merge")
    assert merged[COUNTS].iloc[0].tolist() == [61, 300, 34, 100] and not read(merged).cautions
    assert common(read(merged), np.exp) == approx([0.69, 0.50, 0.97], abs=0.005)


def test_a_shared_control_under_other_names_and_of_means():
    odd = frame("shared_control").set_axis(["study", "w", "x", "y", "z"], axis=1)
    assert "same control" in said(read(sizes(odd, "log_odds_ratio", **dict(zip(COUNTS, "wxyz")))))
    rng = np.random.default_rng(0)
    low, high, control, *others = (rng.normal(5, 2, n) for n in (12, 20, 15, 30, 31))

    def row(name, *groups):
        return [name, *(x for group in groups for x in (group.mean(), group.std(ddof=1), len(group)))]

    columns = ["study", "mean1", "sd1", "n1", "mean2", "sd2", "n2"]
    arms = pd.DataFrame([row("P", low, control), row("Q", *others), row("R", high, control)], columns=columns)
    whole = pd.DataFrame([row("P", np.r_[low, high], control), row("Q", *others)], columns=columns)
    assert "'P', 'R'" in said(read(sizes(arms, "hedges_g")))
    np.testing.assert_allclose(
        read(sizes(arms, "hedges_g", shared_control="merge")).frame(), read(sizes(whole, "hedges_g")).frame()
    )


def test_small_trials_may_have_equal_controls():
    table = {
        "study": ["Study 1", "Study 2", "Study 3"],
        "events1": [4, 7, 9],
        "n1": 20,
        "events2": [5, 5, 8],
        "n2": 20,
    }
    assert "control" not in said(read(sizes(table, "log_odds_ratio")))


@pytest.mark.parametrize("label", ["Death", "Gesamt", "Zusammen", None, "合計", "Elm 2016"])
@pytest.mark.parametrize("top", [False, True])
def test_a_total_of_counts(label, top):
    with pytest.warns(mb.MetabookWarning, match="a total is not a study"):
        found = mb.effect_sizes(with_rows(DEATH, [label, *DEATH[COUNTS].sum()], top=top), "log_risk_ratio")
    assert found["study"].tolist() == DEATH["study"].tolist()


def test_the_cases_of_totals():
    for table in (case("revman5"), frame("revman5")):
        assert read(sizes(table, "log_risk_ratio", missing="drop")).labels == tuple(DEATH["study"])
    for table in (case("pooled_rows"), frame("pooled_rows")):
        assert read(table, "Hedges g").labels == tuple(DEATH["study"])


def test_subtotals_and_means():
    first, second = DEATH[:2], DEATH[2:]
    table = pd.concat(
        [with_rows(first, ["x", *first[COUNTS].sum()]), with_rows(second, ["y", *second[COUNTS].sum()])]
    )
    found = sizes(with_rows(table, ["z", *DEATH[COUNTS].sum()]), "risk_difference")
    assert found["study"].tolist() == DEATH["study"].tolist()
    means = frame("se_as_sd").drop(3)
    total = ["w", np.average(means["mean1"], weights=means["n1"]).round(1), 10.2, 171]
    total += [np.average(means["mean2"], weights=means["n2"]).round(1), 10.7, 171]
    assert sizes(with_rows(means, total), "mean_difference")["study"].tolist() == list("ABCE")


@pytest.mark.parametrize("total", BCG_TOTALS)
@pytest.mark.parametrize("top", [False, True])
@pytest.mark.parametrize("as_printed", [False, True])
def test_a_pooled_estimate(bcg, total, top, as_printed):
    for label in ("Tuberculosis", "Alle Studien"):
        table = with_rows(bcg[["study", "estimate", "se"]], [label, *total], top=top).round(4)
        if as_printed:
            limits = np.exp(table[["estimate"]].to_numpy() + np.outer(table["se"], [0, -1.96, 1.96])).round(2)
            table = pd.DataFrame(limits, table["study"], ["RR", "lower", "upper"])
        data = read(table)
        assert label not in data.labels or (
            label == "Tuberculosis" and f"'{label}' equal the pooled" in said(data)
        )
        assert len(data.labels) >= 13


@pytest.mark.parametrize("kept", [COUNTS, ["Weight"], ["n1"]])
def test_a_total_known_by_the_columns_beside_the_estimates(kept):
    table = sizes(DEATH, "log_risk_ratio").assign(Weight=[10.0, 24.4, 6.1, 45.7, 13.8])
    table = pd.DataFrame(table[["study", "estimate", "se", *kept]].to_dict("list"))
    data = read(with_rows(table, ["Death", -0.62, 0.13, *table[kept].sum().round(1)]))
    assert len(data.labels) == 5 or "'Death' equal" in said(data)


def test_totals_can_be_kept(tmp_path):
    with_rows(DEATH, ["Death", *DEATH[COUNTS].sum()]).to_csv(tmp_path / "t.csv", index=False)
    table = pd.read_csv(tmp_path / "t.csv")
    table.attrs["metabook_totals"] = "keep"
    assert len(mb.RandomEffects(mb.effect_sizes(table, "log_risk_ratio")).labels) == 6


def test_a_label_alone_gets_a_caution():
    data = read({"study": ["A", "B", "C", "Overall"], "yi": [0.1, 0.5, 0.3, 0.9], "sei": 0.2})
    assert "label of study 'Overall'" in said(data) and len(data.labels) == 4


def test_studies_are_seldom_taken_for_totals():
    rng, cautions = np.random.default_rng(0), 0
    for _ in range(400):
        se = np.exp(rng.normal(-1.5, 0.5, rng.integers(3, 15))).round(2)
        data = read({"yi": rng.normal(0.3, np.hypot(se, rng.choice([0, 0.2]))).round(2), "sei": se})
        assert len(data.labels) == len(se)
        cautions += bool(data.cautions)
    assert cautions <= 8


def test_a_caution_leaves_with_its_study():
    table = sizes(case("se_as_sd"), "hedges_g")
    assert "study 'D'" in said(read(table))
    assert not read(table[table["study"] != "D"]).cautions
    assert reml(read(quietly(mb.effect_sizes, frame("se_as_sd").replace({1.4: 9.9, 1.5: 10.6}), "hedges_g")))[
        0
    ] == approx(0.39, abs=0.005)
