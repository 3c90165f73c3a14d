"""A formula's columns are all found and checked, and a fit predicts alike before and after saving."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from data.looking import quietly, read
from formulaic import model_matrix

import metabook as mb
from metabook.data.studies.terms import calculate
from metabook.results.files import decode, encode


@pytest.fixture
def table(bcg):
    more = {
        "doses": [1, 2, "3+"] * 4 + [2],
        "old": bcg["year"] < 1970,
        "band": pd.cut(bcg["latitude"], [0, 20, 43, 60]),
    }
    more |= {
        "abs.lat": bcg["latitude"],
        "alloc.type": bcg["allocation"].astype("string"),
        "DOSE": np.arange(13.0) + 1,
    }
    return bcg.assign(
        **more, **{"time: start": ["a:b", "c]"] * 6 + ["c]"], "follow up": np.arange(13.0) ** 2}
    )


def saved(design):
    arrays = []
    return decode(encode(design, arrays), arrays)


@pytest.mark.parametrize(
    "formula", ["alloc.type", "C(alloc.type)", "C(`alloc.type`, contr.sum)", "Q('alloc.type')", "ALLOC_TYPE"]
)
@pytest.mark.parametrize("blank", [None, " "])
def test_blank_levels(table, formula, blank):
    table.loc[:1, "alloc.type"] = blank
    with pytest.raises(mb.DataError, match="'alloc.type' is missing .*Aronson.*Ferguson"):
        mb.RandomEffects(table, moderators=formula)
    assert len(read(table, moderators=formula, missing="drop").labels) == 11


@pytest.mark.parametrize(
    "formula", ["abs.lat", "center(abs.lat)", "bs(`abs.lat`, df=3)", "year:np.log(abs.lat)", "{abs.lat ** 2}"]
)
def test_an_odd_cell(table, formula):
    table["abs.lat"] = ["44N", *table["latitude"][1:]]
    with pytest.raises(mb.DataError, match=r"'abs.lat' is missing .*Aronson.*\('44N'\)"):
        mb.RandomEffects(table, moderators=formula)


def test_a_gap_inside_a_stateful_transform(table):
    table.loc[3, "latitude"] = np.nan
    fit, plain = (
        quietly(mb.RandomEffects, table, moderators=f, missing="drop").fit()
        for f in ("center(latitude)", "latitude")
    )
    assert len(fit.model.labels) == 12
    pd.testing.assert_frame_equal(mb.checks.bubble(fit).table, mb.checks.bubble(plain).table, rtol=1e-4)


FORMULAS = [
    "C(doses)",
    "band",
    "old * latitude",
    "C(old) + center(latitude)",
    "0 + alloc.type:scale(year)",
    "dose + I(dose ** 2) + log(year)",
    "poly(latitude, 2) + C(allocation, contr.treatment('random'))",
    "bs(abs.lat, df=4) + C(allocation, contr.sum)",
    "cr(latitude, df=3) - 1",
    "C(latitude > 30) + I(allocation == 'random') + np.sqrt(follow up)",
    "`time: start`:latitude + factor(doses)",
    "I(latitude - latitude.mean()) + I(year / np.std(year))",
    "C(DOSE > 6, contr.helmert) + np.where(year < 1960, 1, 0)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_predictions_at_the_studies_own_values(table, formula, monkeypatch):
    design, rows = read(table, moderators=formula).design, [7, 1, 4]
    monkeypatch.delattr("formulaic.model_matrix")
    monkeypatch.delattr("formulaic.Formula")
    for form in (design, saved(design), saved(design.take([0, 1]))):
        for new in (
            table.iloc[rows],
            table.iloc[rows].astype("string"),
            table.iloc[rows].rename(columns=str.upper),
        ):
            np.testing.assert_allclose(form.at(new), design.matrix[rows], atol=1e-12)


@pytest.mark.parametrize(
    "formula", ["center(latitude) * allocation", "poly(latitude, 3)", "bs(latitude, df=5)"]
)
def test_new_values_equal_formulaics(bcg, formula):
    new = pd.DataFrame({"latitude": [14.5, 50.0], "allocation": ["random", "alternate"]})
    right = model_matrix(model_matrix(formula, bcg).model_spec, new)
    np.testing.assert_allclose(saved(read(bcg, moderators=formula).design).at(new), right)


def test_a_loaded_fit_predicts_what_the_saved_one_did(table, tmp_path):
    fit = quietly(mb.RandomEffects(table, moderators="C(doses) + old + center(latitude)").fit)
    fit.save(tmp_path / "fit.nc")
    new = {"doses": ["1", "2", "3+"], "old": [True, False, True], "latitude": 30}
    pd.testing.assert_frame_equal(mb.load(tmp_path / "fit.nc").predict(new), fit.predict(new))
    at = fit.predict(new | {"old": False})["mean"].to_numpy()
    assert at[1] - at[0] == pytest.approx(fit.summary().loc["beta[C(doses)[T.2]]", "mean"])


@pytest.mark.parametrize(
    "formula, new, message",
    [
        ("C(doses)", {"doses": ["4"]}, "No study has doses in"),
        ("allocation", {"allocation": [None]}, "No study has allocation in"),
        ("band", {"band": ["(20, 44]"]}, "No study has band in"),
        ("latitude + year", {"latitude": [3]}, "Give the values of .*year"),
        ("latitude", {"latitude": ["north"]}, "finite value"),
        ("bs(latitude, df=4)", {"latitude": [80]}, "cannot be computed"),
        ("I(latitude.rank())", {"latitude": [30]}, "depends on the other rows"),
    ],
)
def test_predictions_that_cannot_be_made(table, formula, new, message):
    with pytest.raises(mb.DataError, match=message):
        read(table, moderators=formula).design.at(new)


def test_a_term_that_the_calculator_does_not_know(table):
    design = read(table, moderators="np.arctan(latitude)").design
    assert design.at({"latitude": [1]})[0, 1] == pytest.approx(np.pi / 4)
    with pytest.raises(mb.DataError, match="never evaluated"):
        saved(design).at({"latitude": [1]})
    assert saved(design).at({"np.arctan(latitude)": [0.5]}).tolist() == [[1, 0.5]]


@pytest.mark.parametrize("term", ["x.tofile('{}')", "np.save('{}', x)", "open('{}', 'w')", "x.dump('{}')"])
def test_stored_terms_are_not_run(term, tmp_path):
    assert calculate(term.format(tmp_path / "made"), pd.DataFrame({"x": [1.0]}), 1) is None
    assert not list(tmp_path.iterdir())


def test_designs_of_the_first_release(table):
    design = read(table, moderators="C(doses) + old + latitude").design
    old = replace(design, spec=None, values=None, codings={}, checksum=None)
    np.testing.assert_array_equal(old.at(table), design.matrix)


@pytest.mark.parametrize("formula", ["study", "C(id)", "a * b"])
def test_too_many_coefficients_are_refused_before_the_work(formula):
    rows = np.arange(20_000)
    table = {"study": [f"s{i}" for i in rows], "id": rows, "yi": np.sin(rows), "sei": 1.0}
    table |= {"a": [f"a{i % 200}" for i in rows], "b": [f"b{i // 100}" for i in rows]}
    tracemalloc.start()
    with pytest.raises(mb.DataError, match="coefficients are more than the limit"):
        mb.RandomEffects(table, moderators=formula)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
