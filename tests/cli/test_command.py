import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb
from metabook.cli.command import main

pytestmark = pytest.mark.filterwarnings("default::metabook.MetabookWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in a folder that holds the given tables."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **tables):
        for name, table in tables.items():
            table.to_csv(f"{name}.csv", index=False)
        return main([str(argument) for argument in arguments])

    return run


def assert_wrote(model, tmp_path):
    folder = tmp_path / "metabook-output"
    np.testing.assert_allclose(mb.load(folder / "fit.nc").summary(), model.fit(seed=1).summary(), rtol=1e-5)
    assert list(folder.glob("*.png")) and "<h2>Methods" in (folder / "report.html").read_text(
        encoding="utf-8"
    )


def test_counts_with_a_prior_and_checks(run, bcg, tmp_path, capsys):
    flags = [
        "--measure",
        "log_risk_ratio",
        "--events1",
        "ill",
        "--tau",
        "halfnorm(scale=0.5)",
        "--ci-prob",
        0.9,
        "--checks",
    ]
    assert run("trials.csv", *flags, trials=mb.datasets.bcg().rename(columns={"events1": "ill"})) == 0
    assert "90% credible interval" in capsys.readouterr().out
    assert (tmp_path / "metabook-output" / "leaving-one-study-out.png").is_file()
    assert_wrote(mb.RandomEffects(bcg, tau=stats.halfnorm(scale=0.5)), tmp_path)


def test_bbm(run, bcg, tmp_path):
    assert run("trials.csv", "--model", "bbm", "--seed", 1, trials=bcg) == 0
    assert_wrote(mb.BBM("trials.csv"), tmp_path)


def test_one_file_for_each_study(run, tmp_path):
    rng = np.random.default_rng(1)
    draws = {
        name: pd.DataFrame({"x": rng.normal(i, 0.5, 1000), "y": rng.normal(size=1000)})
        for i, name in enumerate("abcde")
    }
    assert run(*(f"{name}.csv" for name in draws), "--var-names", "x", "--seed", 1, **draws) == 0
    assert_wrote(mb.MBA(draws, var_names=["x"]), tmp_path)


def test_multivariate(run, tmp_path):
    table = mb.datasets.hypertension()
    flags = ["--estimates", "sbp", "dbp", "--se", "se_sbp", "se_dbp", "--correlation", 0.5, "--seed", 1]
    assert run("trials.csv", "--model", "multivariate", *flags, trials=table) == 0
    assert_wrote(
        mb.Multivariate(table, estimates=["sbp", "dbp"], se=["se_sbp", "se_dbp"], correlation=0.5), tmp_path
    )


def test_bayes_factors(run, tmp_path, capsys):
    flags = ["--model", "bayes-factors", "--design", "one-sample", "--checks"]
    assert run("tests.csv", *flags, tests=mb.datasets.bem()) == 0
    assert "19.3" in capsys.readouterr().out
    assert_wrote(mb.MetaBF(mb.datasets.bem(), design="one-sample"), tmp_path)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ([], "Name a file"),
        (["absent.csv"], "absent.csv"),
        (["trials.csv", "--se", "sd"], "'sd' is not a column"),
        (["gap.csv"], "--missing="),
        (["trials.csv", "--tau", "print('hello')"], "not a SciPy distribution"),
        (["trials.csv", "--tau", "halfnorm(width=1)"], "needs plain numbers"),
        (["trials.csv", "--tau", "halfnorm(scale='a')"], "needs plain numbers"),
        (["trials.csv", "--tau", "wide"], "'reference'"),
        (["trials.csv", "--ci-prob", "95"], "0.95"),
        (["trials.csv", "--draws", "many"], "whole number"),
        (["trials.csv", "--events1", "a"], "needs --measure"),
        (["trials.csv", "--measure", "log_odds_ratio", "--correction", "half"], "correction"),
        (["trials.csv", "--ratio", "no"], "True or False"),
        (["trials.csv", "--prior", "jeffreys"], "unrecognized"),
        (["trials.csv", "--model", "best"], "invalid choice"),
        (["trials.csv", "gap.csv", "--model", "bbm"], "one table"),
        (["trials.csv", "--out", "gap.csv"], "gap.csv"),
    ],
)
def test_a_mistake_gets_one_line(run, bcg, capsys, arguments, message):
    assert run(*arguments, trials=bcg, gap=bcg.assign(se=bcg["se"].where(bcg.index > 0))) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("Error: ") and message in line


def test_an_untrusted_fit_has_its_own_status(run, capsys):
    assert (
        run("trials.csv", "--tau", "gamma(0.001)", trials=pd.DataFrame({"estimate": [0, 0.1], "se": 1})) == 3
    )
    assert "DO NOT TRUST" in capsys.readouterr().out


@pytest.mark.parametrize("model", ["random-effects", "bbm", "mba", "multivariate", "bayes-factors"])
def test_help(model, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--model", model, "--help"])
    assert "--moderators" in capsys.readouterr().out or model == "bayes-factors"


def test_the_demo(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "metabook", "--demo", "--out", tmp_path], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "") and "pooled risk ratio was 0.49" in done.stdout
    assert all((tmp_path / name / "forest-plot.png").is_file() for name in ("bcg", "catheters"))
