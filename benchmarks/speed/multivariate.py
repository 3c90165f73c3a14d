"""The multivariate model: effective draws a second, five outcomes, and growth with the number of studies."""

import numpy as np

import metabook as mb
from benchmarks.measure import Figure, fresh, in_r, seconds
from metabook.multivariate.simulator import simulate_studies

SETUP = """
import numpy as np, metabook as mb
from metabook.multivariate.simulator import simulate_studies
model = mb.Multivariate(mb.datasets.hypertension(), ["sbp", "dbp"], ["se_sbp", "se_dbp"], "correlation")
"""
FIT = """
fit = model.fit({engine!r}, seed=1, progress=False)
result = [fit.diagnostics["ess"], fit.summary()["mean"].iloc[0], fit.diagnostics["ok"]]
"""
METAFOR = """
d <- data.frame(study = rep(1:10, each = 2), outcome = c("a", "b"), y = c({y}))
v <- bldiag(lapply(split(c({cov}), rep(1:10, each = 4)), matrix, 2))
work <- function() rma.mv(y, v, mods = ~ 0 + outcome, random = ~ outcome | study, struct = "UN", data = d)
fit <- work()
c(system.time(for (i in 1:5) work())[["elapsed"]] / 5, fit$b[1])
"""
EXACT = -9.593  # the posterior mean of mu[sbp] by quadrature


def worst_effective_size(fit):
    """The least, over the summary's tau and rho, of posterior variance over the variance of the weighted mean."""
    sizes = [fit.diagnostics["ess"]]
    for name, row in fit.posterior.rows.items():
        if name.startswith(("tau", "rho")):
            squares = (row.values[:, 0] - row.weights @ row.values[:, 0]) ** 2
            sizes.append(row.weights @ squares / (row.weights**2 @ squares))
    return min(sizes)


def accuracy(mean):
    return f"mean of mu[sbp] off by {abs(mean - EXACT):.3f}"


def engines():
    model = mb.Multivariate(mb.datasets.hypertension(), ["sbp", "dbp"], ["se_sbp", "se_dbp"], "correlation")
    fit, unit = model.fit("direct", seed=1), "effective draws/s"
    size, off = worst_effective_size(fit), accuracy(fit.summary()["mean"].iloc[0])
    warm = size / seconds(lambda: model.fit("direct", seed=1).summary(), 9)
    yield Figure("Hypertension, direct, fit and summary, warm", warm, unit, accuracy=off)
    run = fresh(SETUP, FIT.format(engine="direct"))
    yield Figure(
        "Hypertension, direct, first call",
        first := size / run["seconds"],
        unit,
        accuracy=off,
    )
    yield Figure("Hypertension, direct, peak memory", run["gigabytes"], "GB")
    for engine, what in {"paper": "with its imports", "pymc": "with its imports and compile"}.items():
        run = fresh(SETUP, FIT.format(engine=engine))
        rate = run["result"][0] / run["seconds"]
        yield Figure(f"Hypertension, {engine}, {what}", rate, unit, accuracy=accuracy(run["result"][1]))
    yield Figure(
        "Hypertension, direct beside pymc, first calls",
        first / rate,
        "times as fast",
    )
    yield Figure("Hypertension, REML", reml := seconds(model.classical, 5), "s")
    numbers = {name: ", ".join(map(str, getattr(model.study_data, name).ravel())) for name in ("y", "cov")}
    if (peer := in_r(["metafor"], METAFOR.format(**numbers))) is not None:
        gap = abs(peer[1] - model.classical()["estimate"].iloc[0])
        yield Figure(
            "Hypertension, REML beside metafor's rma.mv",
            peer[0] / reml,
            "times as fast",
            accuracy=f"differs from ours by {gap:.0e}",
        )


def sizes():
    model = mb.Multivariate.from_arrays(*simulate_studies(np.random.default_rng(1), 10, 5)[0])
    fits = []
    took = seconds(lambda: fits.append(model.fit("direct", seed=1)))
    yield Figure(
        "5 outcomes, 10 studies",
        took,
        "s",
        accuracy=f"Pareto k {fits[0].diagnostics['pareto_k']:.2f}",
    )
    yield Figure(
        "5 outcomes, 10 studies, worst parameter",
        worst_effective_size(fits[0]),
        "effective draws",
    )
    for n in (200, 2000):
        setup = (
            f"{SETUP}model = mb.Multivariate.from_arrays(*simulate_studies(np.random.default_rng(1), {n})[0])"
        )
        run = fresh(setup, FIT.format(engine="direct"))
        yield Figure(
            f"{n:,} studies, fit and summary",
            run["seconds"],
            "s",
            accuracy=f"{run['result'][0]:.0f} effective draws",
        )
    run = fresh(setup, FIT.format(engine="direct") + "fit.studies()")
    yield Figure("2,000 studies, with every study's effects", run["seconds"], "s")
    yield Figure(
        "2,000 studies, peak memory",
        run["gigabytes"],
        "GB",
    )


def measure():
    yield from engines()
    yield from sizes()
