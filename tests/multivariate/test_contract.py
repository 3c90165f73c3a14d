import numpy as np
from contract import Contract

import metabook as mb
from metabook.data.sets.outcomes import hypertension

COLUMNS = {"estimates": ["sbp", "dbp"], "se": ["se_sbp", "se_dbp"], "correlation": "correlation"}


class TestMultivariate(Contract):
    name = "multivariate"

    @staticmethod
    def build(labels):
        return mb.Multivariate(hypertension().assign(study=labels(10)), **COLUMNS)


class TestStudentWithGapsAndModerator(Contract):
    name = "multivariate_regression"

    @staticmethod
    def build(labels):
        table = hypertension().assign(study=labels(10), dose=[1, 3, 2, 5, 4, 6, 2, 3, 7, 4])
        table.loc[7, ["dbp", "se_dbp"]] = np.nan
        return mb.Multivariate(table, **COLUMNS, moderators="dose", df=4)
