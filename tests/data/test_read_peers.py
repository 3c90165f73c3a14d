"""The files of metafor, meta and Stata need no column to be named.

Those in from_r/ were written by R with metafor 3.8-1 (see write.R). The layouts of meta and Stata are
imitated here from the same numbers, and were not written by those programs.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metabook as mb

FOLDER = Path(__file__).with_name("from_r")
pytestmark = pytest.mark.filterwarnings("ignore:The model assumes a common effect")


def assert_matches_metafor(path, **options):
    model = mb.RandomEffects(path, tau=0, **options)
    expected = json.loads((FOLDER / "common_effect.json").read_text())
    assert model.fit(seed=1).summary().loc["mu", list(expected)].to_dict() == pytest.approx(
        expected, rel=1e-9
    )
    assert len(model.labels) == 13 and model.labels[1].startswith("Ferguson & Simes")


@pytest.mark.parametrize(
    "name", ["escalc.csv", "escalc_csv2.csv", "escalc_tabs.tsv", "summary.csv", "row_names.csv"]
)
def test_files_from_metafor(name):
    assert_matches_metafor(FOLDER / name)


def test_write_table_leaves_the_row_names_unnamed():
    with pytest.warns(mb.MetabookWarning, match="row names"):
        assert_matches_metafor(FOLDER / "escalc_table.txt")


def test_back_transformed_ratios_are_noticed():
    with pytest.raises(mb.DataError, match="ratio=True"):
        mb.RandomEffects(FOLDER / "summary_exp.csv")
    assert_matches_metafor(FOLDER / "summary_exp.csv", ratio=True)


def test_rs_bare_na_is_missing_among_numbers_and_words():
    table = mb.read_table(FOLDER / "gaps.csv")
    assert np.flatnonzero(table["yi"].isna()).tolist() == [2]
    assert np.flatnonzero(table["alloc"].isna()).tolist() == [4]
    with pytest.raises(mb.DataError, match="'yi'.*Rosenthal"):
        mb.RandomEffects(table)


@pytest.mark.parametrize(
    "names",
    [
        ["studlab", "TE", "seTE", "lower", "upper"],
        ["_meta_studylabel", "_meta_es", "_meta_se", "_meta_cil", "_meta_ciu"],
        ["author", "_ES", "_seES", "_LCI", "_UCI"],
    ],
)
@pytest.mark.parametrize("with_se", [True, False])
def test_the_names_of_meta_and_stata(tmp_path, names, with_se):
    table = pd.read_csv(FOLDER / "summary.csv")[["author", "yi", "sei", "ci.lb", "ci.ub"]].set_axis(
        names, axis=1
    )
    text = table.drop(columns=[] if with_se else names[2]).to_csv(index=False)
    # Stata writes no zero before the decimal point.
    (tmp_path / "table.csv").write_text(text.replace(",0.", ",.").replace(",-0.", ",-."))
    assert_matches_metafor(tmp_path / "table.csv")
