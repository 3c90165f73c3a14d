"""What every model promises, and the report and the shell."""

import numpy as np
import pytest
from contract import Contract

import metabook as mb
from benchmarks.studies import publication_bias_calibration, publication_bias_funnels
from metabook.cli.command import main


def studies(labels):
    table = mb.RandomEffects(mb.datasets.passive_smoking()).data[:12].reset_index(drop=True)
    return table.assign(study=labels(12), measure="log_odds_ratio")


class TestSteps(Contract):
    name = "publication_bias"

    @staticmethod
    def build(labels):
        return mb.PublicationBias(studies(labels), bias="steps", steps=[0.025, 0.5])


class TestAverage(Contract):
    name = "publication_bias_average"

    @staticmethod
    def build(labels):
        return mb.PublicationBias(studies(labels).assign(measure="fisher_z"))

    def test_to_pymc_is_ordinary_pymc(self, model):
        super().test_to_pymc_is_ordinary_pymc(model.changed(bias="pet"))


@pytest.mark.filterwarnings("ignore:The standard error of")
def test_a_meta_regression_is_checked_saved_and_reported(tmp_path):
    data = mb.effect_sizes(mb.datasets.bcg(), "log_risk_ratio")
    mb.PublicationBias(data, bias="peese", moderators="latitude").fit(seed=1, draws=1000).save(
        tmp_path / "fit.nc"
    )
    fit = mb.load(tmp_path / "fit.nc")
    checks = [*mb.checks.standard(fit), mb.checks.prior_predictive(fit.model)]
    fit.report(tmp_path / "report.html", checks=checks)
    assert len(checks) >= 6 and "PEESE" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("study", [publication_bias_calibration, publication_bias_funnels])
def test_a_tiny_run_of_each_study(study, tmp_path):
    table = study.run(2, "tiny", tmp_path, 1)
    assert len(table) > 10 and not table[["failed", "untrusted"]].any(axis=None)


def test_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mb.datasets.passive_smoking().to_csv("smoke.csv", index=False)
    flags = ["--model", "publication-bias", "--bias", "steps", "--steps", "0.025,0.5", "--seed", "1"]
    assert not main(["smoke.csv", *flags])
    expected = mb.PublicationBias("smoke.csv", bias="steps", steps=[0.025, 0.5]).fit(seed=1).summary()
    np.testing.assert_allclose(mb.load("metabook-output/fit.nc").summary(), expected, rtol=1e-6)
