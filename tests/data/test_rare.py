"""The caution that sends rare events to Counts."""

import pandas as pd
import pytest

import metabook as mb

pytestmark = pytest.mark.filterwarnings("ignore::metabook.MetabookWarning")
CATHETERS = mb.datasets.catheters()


def names_counts(table, model=mb.RandomEffects):
    return any("mb.Counts" in caution for caution in model(table).fit(seed=1).cautions)


@pytest.mark.parametrize(
    ("table", "measure", "columns"),
    [
        (CATHETERS, "log_risk_ratio", {}),
        (CATHETERS.rename(columns={"events1": "infected"}), "log_odds_ratio", {"events1": "infected"}),
        (CATHETERS, "logit_proportion", {"events": "events1", "n": "n1"}),
        (
            CATHETERS.assign(well=CATHETERS["n1"] - CATHETERS["events1"]),
            "logit_proportion",
            {"events": "well", "n": "n1"},
        ),
        (CATHETERS, "log_rate_ratio", {"time1": "n1", "time2": "n2"}),
        (CATHETERS.assign(events1=0, events2=0), "log_odds_ratio", {}),
    ],
)
def test_rare_events_get_the_caution(table, measure, columns):
    assert names_counts(mb.effect_sizes(table, measure, **columns))


def test_it_survives_a_file_and_reaches_bbm(tmp_path):
    mb.effect_sizes(CATHETERS, "log_odds_ratio").to_csv(tmp_path / "table.csv", index=False)
    assert names_counts(tmp_path / "table.csv") and names_counts(pd.read_csv(tmp_path / "table.csv"), mb.BBM)


@pytest.mark.parametrize(
    ("table", "measure"),
    [
        (mb.datasets.bcg(), "log_odds_ratio"),
        (mb.datasets.bcg(), "log_risk_ratio"),
        (mb.datasets.placebo_arms(), "logit_proportion"),
        (mb.datasets.stroke_care(), "hedges_g"),
    ],
)
def test_other_tables_do_not(table, measure):
    assert not names_counts(mb.effect_sizes(table, measure))
