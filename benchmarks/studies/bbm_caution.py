"""How often BBM cautions that its default overrules a precise study: in simulations, and on metadat's reviews.

The reviews need R with metadat and metafor, and are left out without them. They are all the tables of 6 to 120 rows
that have metafor's usual columns for an odds ratio, a standardised mean difference, a correlation, or yi and vi.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import metabook as mb
from benchmarks.measure import in_r
from benchmarks.studies import bbm_exact
from metabook.bbm.equations import Population
from metabook.bbm.fit import precise_studies
from metabook.bbm.simulator import simulate_studies
from metabook.data.errors import collected_warnings

REPLICATIONS, FULL = 200, 2000
REVIEWS = """
found <- list()
for (name in data(package = "metadat")$results[, "Item"]) {
  d <- get(name)
  kinds <- list(OR = c("ai", "n1i", "ci", "n2i"), SMD = c("m1i", "sd1i", "n1i", "m2i", "sd2i", "n2i"),
                ZCOR = c("ri", "ni"), GEN = c("yi", "vi"))
  kind <- Find(function(kind) is.data.frame(d) && all(kinds[[kind]] %in% names(d)), names(kinds))
  if (is.null(kind) || nrow(d) > 120) next
  d <- na.omit(as.data.frame(d)[kinds[[kind]]])
  if (kind != "GEN") d <- na.omit(cbind(d, do.call(escalc, c(list(measure = kind), d))))
  if (nrow(d) >= 6) found[[name]] <- lapply(d, as.numeric)
}
found
"""


def from_model(p, count, rng):
    return simulate_studies(p, count, rng)[["estimate", "se"]]


def areas(with_sizes, rng):
    """Means of five normal observations in 40 areas, whose true standard errors are all equal."""
    values = rng.normal(rng.normal(0, 0.5, 40), 1, (5, 40))
    table = pd.DataFrame({"estimate": values.mean(axis=0), "se": values.std(axis=0, ddof=1) / np.sqrt(5)})
    return table.assign(n=5) if with_sizes else table


def trials(name, rng):
    return bbm_exact.simulate(bbm_exact.DESIGNS[name], rng)


def huge_trial(with_counts, rng):
    """Fifteen small trials with an odds ratio of 0.4, and one of 20,000 an arm with no effect."""
    n, theta = np.r_[rng.integers(30, 150, 15), 20_000], np.r_[np.full(15, np.log(0.4)), 0]
    treated, control = rng.binomial(n, special.expit([-2 + theta, np.full(16, -2)]))
    table = mb.effect_sizes({"events1": treated, "n1": n, "events2": control, "n2": n}, "log_odds_ratio")
    return table if with_counts else table[["estimate", "se"]]


# "sound" means that the true standard errors are alike, as the default assumes.
DESIGNS = {
    ("sound", "BBM, sigma_s = 0.3"): partial(from_model, Population(-1, -0.5, 0.4, 0.1, -0.7, 0, 0.3), 20),
    ("sound", "BBM, sigma_s = 0.5"): partial(from_model, Population(-1, -0.5, 0.4, 0.1, -0.7, 0, 0.5), 20),
    ("sound", "BBM, sigma_s = 1"): partial(from_model, Population(10, 0.2, 3, 0.1, 0.7, 0.7, 1), 50),
    ("sound", "means of five, without sizes"): partial(areas, False),
    ("sound", "means of five, with sizes"): partial(areas, True),
    ("doubtful", "trials of 20 to 200 an arm"): partial(trials, "common events"),
    ("doubtful", "trials of 20 to 5,000 an arm"): partial(trials, "very unequal sizes"),
    ("wrong", "one huge trial that disagrees"): partial(huge_trial, True),
    ("wrong", "the same, without counts"): partial(huge_trial, False),
}


def cautioned(table, seed):
    if not len(precise_studies((model := mb.BBM(table)).study_data)):
        return False  # the caution needs one, so there is no need to fit
    fit = model.fit("direct", 1000, seed, progress=False)
    return any(text.startswith("The default sigma_s") for text in fit.cautions)


def run(replications, design, checkpoints, n_jobs):
    rows = []
    with collected_warnings():
        for j, (key, generate) in enumerate(DESIGNS.items()):
            count = sum(cautioned(generate(np.random.default_rng([j, i, 1])), i) for i in range(replications))
            rows.append([*key, replications, count])
        for name, table in ((design != "tiny" and in_r(["metadat", "metafor"], REVIEWS)) or {}).items():
            rows.append(["real", name, 1, int(cautioned(table, 1))])
    return pd.DataFrame(rows, columns=["kind", "design", "replications", "cautioned"])
