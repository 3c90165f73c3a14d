"""The multilevel model: beside metafor's REML, on four nested levels, and as the rows grow."""

import numpy as np
import pandas as pd

import metabook as mb
from benchmarks.measure import Figure, fresh, in_r, seconds

SCHOOLS = """
work <- function() rma.mv(yi, vi, random = ~ 1 | district/school, data = dat.konstantopoulos2011)
fit <- work()
c(median(replicate(9, system.time(work())[["elapsed"]])), fit$b[1])
"""
MEMORY = """
d <- dat.mccurdy2020
took <- system.time(fit <- rma.mv(yi, vi, mods = ~ condition, random = ~ 1 | article/experiment/sample/id,
                                  data = d, sparse = TRUE))[["elapsed"]]
list(took = took, slope = fit$b[2], table = as.list(d[c("article", "experiment", "sample", "yi", "vi", "condition")]))
"""
SIMULATED = """
import numpy as np, metabook as mb
rng, row = np.random.default_rng(1), np.arange({rows})
y = rng.normal(0, 0.3, len(row))[row // 10] + rng.normal(0.1, 0.25, len(row))
table = dict(estimate=y, se=0.2, lab=row // 10)
mb.Multilevel(mb.datasets.school_calendars(), groups="district").fit(seed=1).summary()
"""
FIT = """
fit = mb.Multilevel(table, groups="lab").fit(seed=1)
result = [fit.summary().shape[0], fit.health()]
"""


def schools():
    table = mb.datasets.school_calendars()

    def work(rho=0.0):
        return mb.Multilevel(table, groups="district", rho=rho).fit(seed=1).summary()

    mean = work().loc["mu", "mean"]
    yield Figure("56 schools: read, fit and summary", took := seconds(work, 9), "s")
    if (peer := in_r(["metafor"], SCHOOLS)) is not None:
        gap = f"the pooled effects differ by {abs(peer[1] - mean):.3f}"
        yield Figure(
            "56 schools, beside REML by metafor's rma.mv", peer[0] / took, "times as fast", accuracy=gap
        )
    yield Figure("56 schools, with correlated errors", seconds(lambda: work(0.5), 3), "s")


def four_levels():
    if (peer := in_r(["metafor"], MEMORY)) is None:
        return
    table, fits = pd.DataFrame(peer["table"]), []
    options = {"groups": "article/experiment/sample", "moderators": "condition"}
    took = seconds(lambda: fits.append(mb.Multilevel(table, **options).fit("direct", seed=1)))
    yield Figure("1,653 rows in four nested levels", took, "s", accuracy=fits[0].health())
    gap = f"the slopes differ by {abs(abs(fits[0].summary()['mean'].iloc[1]) - abs(peer['slope'])):.4f}"
    yield Figure(
        "1,653 rows, beside REML by metafor's rma.mv", peer["took"] / took, "times as fast", accuracy=gap
    )


def sizes():
    for rows in (10_000, 100_000):
        run = fresh(SIMULATED.format(rows=rows), FIT)
        yield Figure(f"{rows:,} rows: read, fit and summary", run["seconds"], "s", accuracy=run["result"][1])
    run = fresh(SIMULATED.format(rows=rows), FIT + "fit.studies()")
    yield Figure("100,000 rows, with every row's effect", run["seconds"], "s")
    yield Figure("100,000 rows, peak memory", run["gigabytes"], "GB")
    rng = np.random.default_rng(1)
    a, b = rng.integers(30, size=1000), rng.integers(20, size=1000)
    y = rng.normal(0, 0.3, 30)[a] + rng.normal(0, 0.2, 20)[b] + rng.normal(0, 0.3, 1000)
    model = mb.Multilevel({"estimate": y, "se": 0.2, "a": a, "b": b}, groups=["a", "b"])
    yield Figure("1,000 rows in 30 by 20 crossed groups", seconds(lambda: model.fit("direct", seed=1)), "s")


def measure():
    yield from schools()
    yield from four_levels()
    yield from sizes()
