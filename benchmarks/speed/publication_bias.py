"""`PublicationBias`: the average of 36 models as the studies grow, and one selection model beside metafor."""

import numpy as np

import metabook as mb
from benchmarks.measure import Figure, fresh, in_r, seconds
from metabook.data.errors import collected_warnings

IMPORTS = "import metabook as mb\nfrom benchmarks.speed.publication_bias import simulated\nmb.PublicationBias"
PEER = """
run <- function() selmodel(rma(c({y}), sei = c({se}), method = "ML"), type = "stepfun", steps = 0.025)
invisible(run())
median(replicate(5, system.time(run())[["elapsed"]]))
"""


def simulated(count):
    """Standardised differences around 0.2, of which three in ten of those not significant are published."""
    rng = np.random.default_rng(1)
    se = np.exp(rng.uniform(np.log(0.05), np.log(0.4), 10 * count))
    y = rng.normal(0.2, np.hypot(se, 0.15))
    published = np.flatnonzero((y / se > 1.96) | (rng.random(len(y)) < 0.3))[:count]
    return {"estimate": y[published], "se": se[published], "measure": "hedges_g"}


def the_average():
    model = mb.PublicationBias(simulated(18))
    logs = [model.fit(seed=seed).inclusion()["log_bf"] for seed in range(10)]
    scatter = f"log factors have an sd of at most {np.std(logs, axis=0, ddof=1).max():.1g} over 10 seeds"
    yield Figure("36 models, 18 studies, warm", seconds(model.fit, 5), "s", accuracy=scatter)
    for count in (18, 250, 1000):
        work = "result = mb.PublicationBias(data).fit(seed=1).diagnostics['error']"
        run = fresh(f"{IMPORTS}\ndata = simulated({count})", work)
        error = f"estimated error of the log factors {run['result']:.1g}"
        yield Figure(f"36 models, {count:,} studies, first call", run["seconds"], "s", accuracy=error)
    yield Figure("36 models, 1,000 studies, peak memory", run["gigabytes"], "GB")


def one_model():
    data = simulated(50)
    model = mb.PublicationBias(data, bias="steps")
    direct = seconds(model.fit, 9)
    yield Figure(
        "One step, 50 studies, warm",
        direct,
        "s",
        accuracy=f"{model.fit().diagnostics['ess']:,.0f} effective draws",
    )
    y, se = (",\n".join(map(str, data[name])) for name in ("estimate", "se"))
    if (theirs := in_r(["metafor"], PEER.format(y=y, se=se))) is not None:
        yield Figure(
            "One step, 50 studies, beside metafor's maximum likelihood", theirs / direct, "times as fast"
        )


def measure():
    with collected_warnings():
        return [*the_average(), *one_model()]
