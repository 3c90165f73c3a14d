"""`MetaBF` beside R's BayesFactor and the textbook model in PyMC, and its growth with the number of studies."""

import numpy as np
from scipy import stats

import metabook as mb
from benchmarks.measure import Figure, fresh, in_r, seconds
from metabook.data.sets.tests import positive_psychology, power_pose
from metabook.inference.libraries import library
from metabook.inference.nuts import sample_nuts

IMPORTS = "import metabook as mb\nfrom benchmarks.speed.bayes_factors import *\nmb.MetaBF"
PEER = """
run <- function() meta.ttestBF(c({t}), c({n1}), c({n2}), rscale = 1)
first <- system.time(bf <- run())[["elapsed"]]
times <- replicate({repeats}, {{ start <- Sys.time(); run(); as.numeric(Sys.time() - start, units = "secs") }})
list(first = first, warm = median(times), log_bf10 = bf@bayesFactor$bf)
"""


def simulated(count):
    """Two-sample tests of a standardised effect of 0.2."""
    rng = np.random.default_rng(1)
    n1, n2 = rng.integers(5, 200, (2, count))
    t = stats.nct.rvs(n1 + n2 - 2, 0.2 * np.sqrt(n1 * n2 / (n1 + n2)), random_state=rng)
    return {"t": t, "n1": n1, "n2": n2}


def peer(data, repeats):
    columns = {name: ",\n".join(map(str, data[name])) for name in ("t", "n1", "n2")}
    return in_r(["BayesFactor"], PEER.format(repeats=repeats, **columns))


def textbook():
    """The same model by hand, with the usual Savage-Dickey ratio from a kernel estimate of the posterior."""
    pm, data = library("pymc"), mb.MetaBF(positive_psychology()).data
    t, df, ss = (data[name].to_numpy(dtype=float) for name in ("t", "df", "ss"))
    with pm.Model() as model:
        mu, w = pm.Cauchy("mu", 0, 1), pm.Gamma("w", df / 2, df / 2)
        pm.Normal("t", mu * np.sqrt(ss) / w**0.5, w**-0.5, observed=t)
    draws = sample_nuts(model, ["mu"], 4000, seed=1)[0]["mu"]
    return float(stats.cauchy.logpdf(0) - stats.gaussian_kde(draws).logpdf(0)[0])


def the_trials():
    trials = positive_psychology()
    exact = mb.MetaBF(trials).fit().log_bf10
    first = fresh(f"{IMPORTS}\ntrials = positive_psychology()", "mb.MetaBF(trials).fit()")
    warm = seconds(lambda: mb.MetaBF(trials).fit(), 101)
    yield Figure("JZS, 20 trials, first call", first["seconds"], "s")
    yield Figure(
        "JZS, 20 trials, warm, from the table to the factor", warm, "s", accuracy=f"log BF {exact:.7f}"
    )
    yield Figure("JZS, 20 trials, warm, fit alone", seconds(mb.MetaBF(trials).fit, 101), "s")
    yield Figure("JZS, 20 trials, peak memory", first["gigabytes"], "GB")
    if (theirs := peer(trials, 101)) is not None:
        gap = f"log BF differs by {abs(theirs['log_bf10'] - exact):.0e}"
        yield Figure("BayesFactor, 20 trials, first call", theirs["first"], "s")
        yield Figure("BayesFactor, 20 trials, warm", theirs["warm"], "s", accuracy=gap)
        yield Figure("JZS, 20 trials, beside BayesFactor", theirs["warm"] / warm, "times as fast")
    ours = 'mb.MetaBF(positive_psychology()).fit("pymc", seed=1).log_bf10'
    for name, call in {"engine pymc": ours, "Textbook PyMC": "textbook()"}.items():
        run = fresh(
            IMPORTS, f"found = {call}\nfirst = time.perf_counter() - start\nresult = [found, first]\n{call}"
        )
        found, cold = run["result"]
        gap = f"log BF is off by {abs(found - exact):.1g}"
        yield Figure(f"{name}, 20 trials, first call", cold, "s", accuracy=gap)
        yield Figure(f"{name}, 20 trials, warm", run["seconds"] - cold, "s", accuracy=gap)
        yield Figure(f"{name}, 20 trials, peak memory", run["gigabytes"], "GB")


def many_studies():
    data = {count: simulated(count) for count in (1000, 10_000)}
    warm = {count: seconds(lambda table=table: mb.MetaBF(table).fit(), 5) for count, table in data.items()}
    fit = mb.MetaBF(data[10_000]).fit()
    first = fresh(f"{IMPORTS}\ndata = simulated(10_000)", "mb.MetaBF(data).fit()")
    error = f"estimated error {fit.diagnostics['error']:.0e}"
    yield Figure("JZS, 10,000 studies, first call", first["seconds"], "s", accuracy=error)
    yield Figure("JZS, 10,000 studies, warm", warm[10_000], "s", accuracy=error)
    yield Figure("JZS, 10,000 studies, every study's own factor", seconds(fit.studies), "s")
    yield Figure("JZS, 10,000 studies, peak memory", first["gigabytes"], "GB")
    if (theirs := peer(data[1000], 1)) is not None:
        gap = f"log BF differs by {abs(float(theirs['log_bf10']) - mb.MetaBF(data[1000]).fit().log_bf10):.0e}"
        yield Figure("JZS, 1,000 studies, warm", warm[1000], "s")
        yield Figure("BayesFactor, 1,000 studies, warm", theirs["warm"], "s", accuracy=gap)
        yield Figure("JZS, 1,000 studies, beside BayesFactor", theirs["warm"] / warm[1000], "times as fast")


def measure():
    yield from the_trials()
    yield from many_studies()
    options = {"scale": 0.707, "tau": stats.invgamma(1, scale=0.15), "average": True}
    tables = {"6 estimates": power_pose(), "20 t tests": positive_psychology(), "200 t tests": simulated(200)}
    for name, table in tables.items():
        model = mb.MetaBF(table, **options)
        error = f"estimated error {model.fit().diagnostics['error']:.0e}"
        yield Figure(f"Model averaging, {name}", seconds(model.fit), "s", accuracy=error)
