from contract import Contract
from scipy import stats

import metabook as mb


class TestRandomEffects(Contract):
    name = "random_effects"

    @staticmethod
    def build(labels):
        table = mb.effect_sizes(mb.datasets.bcg().assign(study=labels(13)), "log_risk_ratio")
        return mb.RandomEffects(table, tau=stats.halfnorm(scale=0.5))


class TestMetaRegression(Contract):
    name = "meta_regression"

    @staticmethod
    def build(labels):
        table = mb.effect_sizes(mb.datasets.bcg().assign(study=labels(13)), "log_risk_ratio")
        return mb.RandomEffects(table, moderators="latitude")
