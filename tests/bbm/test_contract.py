import warnings

import pytest
from contract import Contract

import metabook as mb


def trials(labels):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Added 0.5")
        return mb.effect_sizes(mb.datasets.decontamination(), "log_odds_ratio").assign(study=labels(16))


class TestBBM(Contract):
    name = "bbm"

    @staticmethod
    def build(labels):
        return mb.BBM(trials(labels))


@pytest.mark.slow
class TestBBMRegression(Contract):
    name = "bbm_regression"

    @staticmethod
    def build(labels):
        return mb.BBM(trials(labels), moderators="blinded", sigma_s="per_study")
