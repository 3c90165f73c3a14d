"""MBA's speed: a small problem beside the paper's algorithm and a textbook PyMC model, many studies, six parameters."""

import warnings

import numpy as np
from scipy import stats

import metabook as mb
from benchmarks.measure import Figure, fresh, seconds
from metabook.inference.libraries import library
from metabook.inference.nuts import sample_nuts

SETUP = "import metabook as mb\nfrom benchmarks.speed.mba import small, studies\nmb.MBA"
PRIORS = {"mu": stats.multivariate_normal([2, 2], 4), "cov": stats.invwishart(4, np.eye(2))}


def studies(count, draws, parameters):
    """Simulated, skewed posteriors of effects that are centred on 2."""
    rng = np.random.default_rng(1)
    seen = rng.normal(2, 0.7, (count, parameters)) + rng.gamma(4, 0.25, (count, parameters))
    return [y - rng.gamma(4, 0.25, (draws, parameters)) for y in seen]


def correlated(count, draws, parameters):
    """The same effects, with normal posteriors whose parameters have a correlation of 0.5."""
    rng, cov = np.random.default_rng(1), (np.eye(parameters) + 1) / 8
    seen = rng.normal(2, 0.7, (count, parameters)) + rng.multivariate_normal(np.zeros(parameters), cov, count)
    return [rng.multivariate_normal(y, cov, draws) for y in seen]


def small(engine="direct", density="auto"):
    fit = mb.MBA(studies(4, 1000, 2), density=density, **PRIORS).fit(engine, seed=1, progress=False)
    fit.summary()
    return fit


def textbook():
    """Equation 25 as it stands, with one normal for each study: the effects are sampled, not integrated out."""
    pm, draws = library("pymc"), studies(4, 1000, 2)
    with pm.Model() as model:
        mu = pm.Normal("mu", 2, 2, shape=2)
        diagonal, below = pm.math.sqrt(pm.ChiSquared("diagonal", np.array([4, 3]))), pm.Normal("below")
        root = pm.math.stack([[1 / diagonal[0], -below / diagonal.prod()], [0.0, 1 / diagonal[1]]])
        theta = mu + pm.Normal("z", shape=(4, 2)) @ root.T
        for j, x in enumerate(draws):
            white = (theta[j] - x.mean(axis=0)) @ np.linalg.cholesky(np.linalg.inv(np.cov(x.T)))
            pm.Potential(f"study_{j}", -(white**2).sum() / 2)
    return sample_nuts(model, ["mu"], 4000, 1)


def accuracy(fit):
    row, verdict = fit.summary().iloc[0], "passed" if fit.diagnostics["ok"] else "failed"
    return f"mu[0] {row['mean']:.3f} (sd {row['sd']:.3f}); {fit.diagnostics['ess']:,.0f} effective draws; checks {verdict}"


def measure():
    warnings.simplefilter("ignore", mb.MetabookWarning)
    what, fit = "4 studies x 1,000 draws x 2 parameters", small()
    yield Figure(f"{what}: first call", fresh(SETUP, "small()")["seconds"], "s")
    yield Figure(f"{what}: warm", direct := seconds(small, 3), "s", at_most=1, accuracy=accuracy(fit))
    yield Figure(f"{what}: effective draws", fit.diagnostics["ess"], "draws", at_least=4000)
    for engine in ("paper", "pymc"):
        yield Figure(f"The {engine} engine: first call", seconds(lambda e=engine: small(e)), "s")
        results = []
        warm = seconds(lambda e=engine, kept=results: kept.append(small(e)))
        yield Figure(f"The {engine} engine: warm", warm, "s", accuracy=accuracy(results[0]))
        ratio = (warm / results[0].diagnostics["ess"]) / (direct / fit.diagnostics["ess"])
        target = 10 if engine == "paper" else None
        yield Figure(
            f"Warm {engine} engine over direct, for each effective draw", ratio, "times", at_least=target
        )
    yield Figure("Textbook PyMC, one normal each: first call", seconds(textbook), "s")
    drawn, checks = textbook()
    exact = small(density="normal").summary().iloc[0]["mean"]
    said = (
        f"mu[0] {drawn['mu'][:, 0].mean():.3f} against our {exact:.3f}; {checks['ess']:,.0f} effective draws"
    )
    yield Figure("Textbook PyMC, one normal each: warm", seconds(textbook), "s", accuracy=said)

    work = (
        "fit = mb.MBA(draws).fit(seed=1, progress=False); fit.studies()\n"
        "from benchmarks.speed.mba import accuracy; result = accuracy(fit)"
    )
    few, many = (fresh(f"{SETUP}\ndraws = studies({count}, 10_000, 2)", work) for count in (50, 500))
    what = "500 studies x 10,000 draws x 2 parameters"
    yield Figure(
        f"{what}: fit and tables", many["seconds"], "s", at_most=120, accuracy=f"truth 2; {many['result']}"
    )
    yield Figure(f"{what}: peak memory", many["gigabytes"], "GB", at_most=2)
    yield Figure("Time for 500 studies over time for 50", many["seconds"] / few["seconds"], "times")
    for shape, draws in {"normal": correlated(20, 1000, 6), "strongly skewed": studies(20, 1000, 6)}.items():
        results, what = [], f"20 studies x 1,000 draws x 6 parameters, {shape}"
        took = seconds(lambda d=draws, kept=results: kept.append(mb.MBA(d).fit(seed=1, progress=False)))
        yield Figure(what, took, "s", accuracy=f"truth 2; {accuracy(results[0])}")
        yield Figure(f"{what}: failed checks", len(results[0].diagnostics["problems"]), "checks", at_most=0)
