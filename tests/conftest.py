"""Settings and fixtures for every test."""

import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")
pytest.register_assert_rewrite("contract")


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
