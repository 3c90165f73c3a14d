import numpy as np
import pandas as pd
from contract import Contract

import metabook as mb


class TestMultilevel(Contract):
    name = "multilevel"

    @staticmethod
    def build(labels):
        return mb.Multilevel(
            mb.datasets.school_calendars().head(19).assign(study=labels(19)), groups="district"
        )


class TestCrossedWithCovarianceAndModerator(Contract):
    name = "multilevel_crossed"

    @staticmethod
    def build(labels):
        table = mb.datasets.school_calendars().iloc[2:16].assign(study=labels(14), kind=list("abcd" * 4)[:14])
        same, se = np.equal.outer(*[table["district"].to_numpy()] * 2), np.sqrt(table["variance"].to_numpy())
        related = pd.DataFrame(0.5 + 0.5 * np.eye(4), list("abcd"), list("abcd"))
        return mb.Multilevel(
            table,
            groups=["district", "kind"],
            cov=(0.3 * same + 0.7 * np.eye(14)) * np.outer(se, se),
            correlations={"kind": related},
            moderators="school",
            tau={"kind": 0.1},
        )
