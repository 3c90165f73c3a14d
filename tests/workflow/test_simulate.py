import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb

# Small tables and a fixed tau make good test cases; results/test_cautions.py tests what is said about them.
pytestmark = pytest.mark.filterwarnings("ignore:With only", "ignore:The model assumes a common")


def study():
    """Defined in a function, so that workers get the code itself and need not import this file."""

    def generator(rng):
        return {"estimate": rng.normal(1, 2, 4), "se": 2.0}, {"mu": 1.0}

    def shifted(data, seed):
        return pd.DataFrame({"mean": np.mean(data["estimate"]) + 0.5 + seed * 1e-15}, index=["mu"])

    return generator, {"exact": lambda data, seed: mb.RandomEffects(data, tau=0), "shifted": shifted}


def test_scores_match_theory():
    table = mb.simulate(*study(), 600, ci_prob=0.8, n_jobs=1).table.droplevel("quantity")
    for name, score, exact in [
        ("exact", "bias", 0),
        ("exact", "mse", 1),
        ("exact", "coverage", 0.8),
        ("shifted", "mse", 1.25),
    ]:
        assert table.loc[name, score] == pytest.approx(exact, abs=4 * table.loc[name, f"{score}_mcse"])
    assert table.loc["exact", "bias_mcse"] == pytest.approx(600**-0.5, rel=4 / np.sqrt(1200))
    assert table.loc["exact", "width"] == pytest.approx(2 * stats.norm.ppf(0.9)) and np.isnan(
        table.loc["shifted", "coverage"]
    )


def test_failures_are_counted():
    def fragile(data, seed):
        return mb.RandomEffects(data | {"se": np.sign(data["estimate"][0])}, tau=0)

    with pytest.warns(mb.MetabookWarning, match="'fragile' failed in .* of 40 .* not positive"):
        result = mb.simulate(study()[0], {"fragile": fragile}, 40, n_jobs=1)
    row = result.table.iloc[0]
    assert row["replications"] == 40 and 0 < row["failed"] == result.estimates["estimate"].isna().sum() < 40


def test_joblib_and_dask_give_the_same_numbers():
    from distributed import Client, LocalCluster

    alone = mb.simulate(*study(), 12, seed=3, n_jobs=1).estimates
    pd.testing.assert_frame_equal(
        mb.simulate(*study(), 12, seed=3, n_jobs=2).estimates, alone, check_exact=True
    )
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        pd.testing.assert_frame_equal(
            mb.simulate(*study(), 12, seed=3, client=client).estimates, alone, check_exact=True
        )
    assert not mb.simulate(*study(), 12, seed=4, n_jobs=1).estimates.equals(alone)


def test_a_killed_run_resumes(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import os, sys, metabook as mb\n"
        "calls = []\n"
        "def estimator(data, seed):\n"
        "    calls.append(seed)\n"
        "    if len(calls) == int(sys.argv[2]):\n"
        "        os._exit(9)\n"
        "    return mb.RandomEffects(data)\n"
        "generator = lambda rng: ({'estimate': rng.normal(size=5), 'se': 1}, {'mu': 0})\n"
        "print(mb.simulate(generator, {'it': estimator}, 10, checkpoint=sys.argv[1], n_jobs=1).table.to_csv(), len(calls))\n"
    )

    def run(file, die_at):
        return subprocess.run(
            [sys.executable, script, tmp_path / file, str(die_at)], capture_output=True, text=True
        )

    assert run("first", 7).returncode == 9
    with open(tmp_path / "first", "a") as file:
        file.write('[6, {"tru')
    (resumed, calls), (whole, all_calls) = (
        run(file, 0).stdout.rsplit(maxsplit=1) for file in ("first", "second")
    )
    assert resumed == whole and (calls, all_calls) == ("4", "10")


def test_another_runs_checkpoint_is_refused(tmp_path):
    (generator, estimators), file = study(), tmp_path / "checkpoint"
    mb.simulate(generator, estimators, 3, checkpoint=file, n_jobs=1)
    before = file.read_bytes()
    edited = estimators | {"exact": lambda data, seed: mb.RandomEffects(data, tau=1)}
    for change in (
        {"seed": 1},
        {"ci_prob": 0.5},
        {"estimators": edited},
        {"generator": lambda rng: ({}, {"mu": 0})},
    ):
        with pytest.raises(mb.DataError, match="not a checkpoint of this run"):
            mb.simulate(
                **{"generator": generator, "estimators": estimators} | change, replications=3, checkpoint=file
            )
    assert file.read_bytes() == before


def test_one_bad_group_does_not_stop_the_rest(bcg, tmp_path):
    bcg.loc[4, "se"] = -1
    for _ in range(2):
        with pytest.warns(mb.MetabookWarning, match="2 of 3 groups"):
            table = mb.fit_many(bcg, "allocation", mb.RandomEffects, n_jobs=1, checkpoint=tmp_path / "groups")
        assert (
            "Frimodt-Moller" in table.loc[("alternate", ""), "error"] and table.loc["random", "trusted"].all()
        )
        assert "With only 4 studies" in table.loc[("systematic", "mu"), "warnings"]
        alone = mb.RandomEffects(bcg.query("allocation == 'random'")).fit().summary()
        np.testing.assert_array_equal(table.loc["random", alone.columns], alone)
