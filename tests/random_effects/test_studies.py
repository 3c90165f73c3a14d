import pandas as pd
import pytest

from benchmarks.measure import TABLES
from benchmarks.studies import random_effects_calibration, random_effects_coverage


@pytest.mark.parametrize("study", [random_effects_calibration, random_effects_coverage])
def test_a_tiny_run_makes_the_committed_columns(study, tmp_path):
    table = study.run(3, "tiny", tmp_path, 1)
    committed = pd.read_csv(TABLES / f"{study.__name__.rpartition('.')[2]}.csv")
    assert list(table.columns) == list(committed.columns) and not table["failed"].any()
