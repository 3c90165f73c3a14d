"""The PyMC model against the direct engine's density, and as an object that users extend."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb
from metabook.inference.libraries import dataset, groups, library
from metabook.multivariate.simulator import simulate_studies


def three_outcomes(spread, **options):
    rng = np.random.default_rng(1)
    y = spread * simulate_studies(rng, 8, 3)[0][0]
    table = pd.DataFrame(np.c_[y, rng.uniform(0.5, 2, (8, 4))], columns=list("abcdefx"))
    table.loc[0, ["a", "d"]] = np.nan
    return mb.Multivariate(table, list("abc"), list("def"), 0.4, moderators="x", **options)


def points(built, names):
    """At random points: the log density with respect to the variables `names`, and their values."""
    outputs = [built.logp(), *built.replace_rvs_by_values([built[name] for name in names])]
    compiled = built.compile_fn(outputs, inputs=built.value_vars, mode="FAST_COMPILE")
    start = built.initial_point()
    cuts = np.cumsum([value.size for value in start.values()])

    def evaluate(x):
        parts = zip(start.items(), np.split(x, cuts[:-1]))
        logp, *values = compiled({name: part.reshape(value.shape) for (name, value), part in parts})
        return logp, dict(zip(names, values))

    def flat(x):
        values = evaluate(x)[1].items()
        return np.concatenate([v[np.tril_indices(3)] if name == "Psi" else v.ravel() for name, v in values])

    for x in np.random.default_rng(2).standard_normal((3, cuts[-1])):
        jacobian = [flat(x + h) - flat(x - h) for h in 1e-5 * np.eye(len(x))]
        logp, values = evaluate(x)
        yield logp - np.linalg.slogdet(jacobian)[1], values


@pytest.mark.parametrize(
    ("options", "collapsed", "spread"),
    [
        ({}, True, 1),
        ({"prior": "jeffreys", "df": 4}, True, 1),
        ({"tau": "weak", "df": 4}, True, 1),
        pytest.param({"tau": stats.halfcauchy(), "df": 4}, False, 0.1, marks=pytest.mark.slow),
        pytest.param({"df": 5}, False, 0.1, marks=pytest.mark.slow),
        pytest.param({"prior": "jeffreys"}, False, 10, marks=pytest.mark.slow),
    ],
)
def test_the_density_is_the_marginal_times_the_conditionals(dense, options, collapsed, spread):
    model, df = three_outcomes(spread, **options), options.get("df", np.inf)
    built, whole, gaps = model.to_pymc(collapsed), dense(model), []
    assert ("theta_noise" in built.named_vars) == (spread < 1)
    names = ["Psi", "beta"] + ["scale"] * ("df" in options) + ["theta"] * (not collapsed)
    for logp, values in points(built, names):
        psi, beta, scale = values["Psi"], values["beta"].ravel(), values.get("scale", 1)
        w = np.linalg.inv(whole.between(psi) + whole.u * (1 - 2 / df))
        cov = np.linalg.inv(whole.x.T @ w @ whole.x)
        residual = whole.y - whole.x @ (best := cov @ whole.x.T @ w @ whole.y)
        logp -= model._density.log_density(psi[..., None])[0]
        logp -= stats.multivariate_normal(best, scale * cov).logpdf(beta)
        if "df" in options:
            logp -= stats.invgamma((17 + df) / 2, scale=(df + residual @ w @ residual) / 2).logpdf(scale)
        if not collapsed:
            gain = (between := np.kron(np.eye(8), psi))[:, whole.keep] @ w
            mean = whole.all_x @ beta + gain @ (whole.y - whole.x @ beta)
            given = stats.multivariate_normal(mean, scale * (between - gain @ between[whole.keep]))
            logp -= given.logpdf(values["theta"].ravel())
        gaps.append(logp)
    assert np.ptp(gaps) < 1e-5


def test_it_is_ordinary_pymc(gappy):
    pm, model = library("pymc"), gappy()
    built = model.to_pymc()
    assert "Psi" in pm.model_to_graphviz(built).source
    assert built.coords["study_2"] == ("Trial 4",) and built.coords["outcome_2"] == ("sbp",)
    free = {"Psi_free": (("a",), (3,)), "mean_free": (("b", "c"), (2, 1))}
    trace = {n: (("chain", "draw", *dims), np.zeros((1, 400, *shape))) for n, (dims, shape) in free.items()}
    drawn = pm.sample_posterior_predictive(
        dataset(trace, {}),
        model=built,
        var_names=["estimate_2", "mu", "Psi"],
        random_seed=1,
        progressbar=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    found = {
        name: values.to_numpy().ravel() for name, values in groups(drawn)["posterior_predictive"].items()
    }
    expected = stats.norm(found["mu"][0], np.sqrt(found["Psi"][0] + 0.3**2))
    assert stats.kstest(found["estimate_2"], expected.cdf).pvalue > 1e-3


@pytest.mark.slow
def test_the_compiled_model_samples_the_posterior():
    """A right graph can still be compiled wrongly, which only sampling shows."""
    pm, az = library("pymc"), library("arviz")
    model = mb.Multivariate(mb.datasets.hypertension(), ["sbp", "dbp"], ["se_sbp", "se_dbp"], "correlation")
    settings = {
        "chains": 4,
        "draws": 500,
        "tune": 500,
        "target_accept": 0.9,
        "random_seed": 1,
        "progressbar": False,
    }
    with model.to_pymc():
        idata = pm.sample(nuts_sampler="nutpie", **settings)
    assert idata["sample_stats"]["diverging"].mean() < 0.01
    exact = model.fit(seed=1).summary()
    for j, name in enumerate(["mu[sbp]", "mu[dbp]"]):
        draws = idata["posterior"]["mu"].to_numpy()[..., j]
        error = exact.loc[name, "sd"] * np.sqrt(1 / az.ess(draws) + 1 / 4000)
        assert abs(draws.mean() - exact.loc[name, "mean"]) < 4 * error
