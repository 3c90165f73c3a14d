"""Settings and fixtures for every test."""

import json
import os
from pathlib import Path

import matplotlib
import pytest

import metabook as mb

matplotlib.use("Agg")
pytest.register_assert_rewrite("contract")


def pytest_collection_modifyitems(items):
    """Start with the files that compile most, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_pymc.py", "test_posterior.py"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def outside_data():
    """The path of a data file that is not ours to redistribute; the test skips without it."""
    folder = Path(os.environ.get("METABOOK_OUTSIDE_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def path(name):
        if not (folder / name).is_file():
            pytest.skip(f"{name} is not ours to redistribute, and is not in METABOOK_OUTSIDE_DATA")
        return folder / name

    return path


@pytest.fixture
def bcg():
    return mb.effect_sizes(mb.datasets.bcg(), "log_risk_ratio")


@pytest.fixture(scope="session")
def metafor():
    """metafor 3.8's results on the BCG trials; peers/metafor.R made them."""
    return json.loads((Path(__file__).parent / "peers" / "metafor_bcg.json").read_text())
