"""pm.model_to_graphviz learns shapes from one unseeded draw from the priors, so no such draw may raise an error."""

import numpy as np
import pytest
from scipy import stats

import metabook as mb
from metabook.inference.libraries import library

UNTRANSLATED = stats.weibull_min(1.5)  # reaches PyMC as a potential
TAUS = {"default": {}, "half-Cauchy": {"tau": stats.halfcauchy()}, "Weibull": {"tau": UNTRANSLATED}}


def outcomes(rows=10, **options):
    table = mb.datasets.hypertension().head(rows)
    return mb.Multivariate(table, ["sbp", "dbp"], ["se_sbp", "se_dbp"], "correlation", **options)


def posteriors(**options):
    return mb.MBA([stats.multivariate_normal([i, i % 3], 0.5) for i in range(7)], **options)


def rates(**options):
    table = {"events": [3, 9, 14, 6, 20], "time": [100, 250, 300, 80, 900]}
    return mb.Counts(table, "log_rate", mu="flat", **options)


def proportions(**options):
    return mb.Counts(
        {"events": [3, 9, 14, 6, 20], "n": [100, 250, 300, 80, 900]}, "logit_proportion", mu="flat", **options
    )


def nested(**options):
    table = {"estimate": np.sin(np.arange(12.0)), "se": np.full(12, 0.3), "lab": np.arange(12) // 3}
    return mb.Multilevel(table, groups="lab", rho=0.5, **options)


def smoking(**options):
    return mb.Network(mb.datasets.smoking(), **options)


@pytest.mark.parametrize("tau", TAUS)
@pytest.mark.parametrize("build", [outcomes, posteriors, rates, proportions, nested, smoking])
@pytest.mark.filterwarnings("ignore::metabook.MetabookWarning")
def test_every_variable_can_be_drawn(build, tau):
    for collapsed in (True, False):
        variables = build(**TAUS[tau]).to_pymc(collapsed).basic_RVs
        with np.errstate(all="ignore"):
            drawn = library("pymc").draw(variables, 200, random_seed=1, mode="FAST_COMPILE")
        assert [len(values) for values in drawn] == [200] * len(variables)


@pytest.mark.parametrize("options", [{"df": 3}, {"rows": 5, "prior": "jeffreys"}])
@pytest.mark.filterwarnings("ignore::metabook.MetabookWarning")
def test_objective_priors_draw_covariances_that_can_be_factorised(options):
    psi = library("pymc").draw(outcomes(**options).to_pymc()["Psi"], 200, random_seed=1, mode="FAST_COMPILE")
    assert np.linalg.cond(psi).max() < 1e10
