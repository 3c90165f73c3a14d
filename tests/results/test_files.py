import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import metabook as mb
from metabook.results.files import decode, encode

# Small tables and a fixed tau make good test cases; results/test_cautions.py tests what is said about them.
pytestmark = pytest.mark.filterwarnings("ignore:With only", "ignore:The model assumes a common")


@pytest.fixture
def saved(bcg, tmp_path):
    mb.RandomEffects(bcg).fit(seed=1, draws=400).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("keep", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(saved, keep):
    saved.write_bytes(saved.read_bytes()[: int(keep * saved.stat().st_size)])
    with pytest.raises(mb.DataError, match="cut short"):
        mb.load(saved)


def test_a_damaged_number(saved, bcg):
    contents, number = saved.read_bytes(), bcg["se"].to_numpy().tobytes()
    assert number in contents
    saved.write_bytes(contents.replace(number, number[::-1]))
    with pytest.raises(mb.DataError, match="damaged"):
        mb.load(saved)


def test_other_files(saved):
    with h5py.File(saved, "r+") as file:
        file["metabook"].attrs["format_version"] = 99
    with pytest.raises(mb.DataError, match="version 99.*Upgrade"):
        mb.load(saved)
    xr.Dataset({"x": ("i", [1])}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(mb.DataError, match="not written by fit.save"):
        mb.load(saved)
    with pytest.raises(mb.DataError, match="no file"):
        mb.load(saved.with_name("other.nc"))


def test_a_saved_formula_is_never_evaluated(bcg, tmp_path, monkeypatch):
    fit = mb.RandomEffects(bcg, moderators="latitude * C(allocation) + log(year)").fit(seed=1, draws=400)
    new = {"latitude": [20], "allocation": ["random"], "year": [1970]}
    expected, left_out = fit.predict(new).to_numpy(), mb.checks.leave_one_out(fit).table
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delattr("formulaic.model_matrix")
    monkeypatch.delattr("formulaic.Formula")
    loaded = mb.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(loaded.predict(new), expected)
    np.testing.assert_allclose(loaded.predict(new | {"log(year)": [np.log(1970)]}), expected)
    pd.testing.assert_frame_equal(mb.checks.leave_one_out(loaded).table, left_out)
    loaded.save(tmp_path / "again.nc")
    assert repr(mb.load(tmp_path / "again.nc")) == repr(fit)


@pytest.mark.parametrize(
    "value", [{"record": ["Path", {"dict": []}]}, {"prior": ["describe", {"dict": []}]}, {"pickle": "x"}]
)
def test_only_listed_names_are_decoded(value):
    with pytest.raises(KeyError):
        decode(value, [])


def test_a_prior_of_ones_own_keeps_its_results(bcg, tmp_path):
    class Ramp(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

        def _ppf(self, q):
            return np.sqrt(q)

    fit = mb.RandomEffects(bcg, tau=Ramp(a=0, b=1, name="norm")()).fit(seed=1, draws=400)
    np.testing.assert_allclose(
        fit.summary(), mb.RandomEffects(bcg, tau=stats.beta(2, 1)).fit().summary(), rtol=1e-6
    )
    fit.save(tmp_path / "fit.nc")
    loaded = mb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.studies(), fit.studies())
    with pytest.raises(mb.DataError, match="never saved"):
        loaded.model.fit()


def test_tables_come_back_whole():
    table = pd.DataFrame(
        {
            "text": ["007", None],
            3: [True, False],
            "level": pd.Categorical(["b", "a"], ["b", "a"]),
            "x": [np.nan, 0.1],
        },
        index=pd.Index(["p", "q"], name="row"),
    )
    arrays = []
    pd.testing.assert_frame_equal(decode(json.loads(json.dumps(encode(table, arrays))), arrays), table)
