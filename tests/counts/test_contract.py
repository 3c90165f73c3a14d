from contract import Contract

import metabook as mb


class TestCounts(Contract):
    name = "counts"

    @staticmethod
    def build(labels):
        table = mb.datasets.catheters().tail(8).assign(study=labels(8))
        return mb.Counts(table, "log_odds_ratio", tau=mb.priors.turner())


class TestCountsRegression(Contract):
    name = "counts_regression"

    @staticmethod
    def build(labels):
        table = mb.datasets.catheter_days().head(7).assign(study=labels(7))
        return mb.Counts(table, "log_rate_ratio", moderators="year")
