"""The checks, written once, serve the other four models too."""

import numpy as np
import pytest
from scipy import stats

import metabook as mb
from metabook.inference.libraries import groups, library
from metabook.results.report import render

RNG = np.random.default_rng(1)
DOSE, GROUP = np.arange(10.0), list("ababababab")
TABLE = {
    "estimate": RNG.normal(0.1 * DOSE, 0.4),
    "se": RNG.uniform(0.1, 0.4, 10),
    "dose": DOSE,
    "group": GROUP,
}
PAIRS = {"estimates": ["sbp", "dbp"], "se": ["se_sbp", "se_dbp"], "correlation": "correlation"}
DRAWS = {
    f"Study {i + 1}": RNG.normal(y, se, 1000) for i, (y, se) in enumerate(zip(TABLE["estimate"], TABLE["se"]))
}
PROPER = {"mu": stats.norm(0, 1), "tau": stats.halfnorm(scale=0.5)}
MODELS = {
    "bbm": lambda **more: mb.BBM(TABLE, sigma_s=0.2, rho_2=0, **more),
    "mba": lambda **more: mb.MBA(DRAWS, study_data=TABLE | {"study": list(DRAWS)}, **PROPER, **more),
    "multivariate": lambda **more: mb.Multivariate(
        mb.datasets.hypertension().assign(dose=DOSE, group=GROUP), **PAIRS, **more
    ),
    "bayes_factors": lambda: mb.MetaBF(mb.datasets.positive_psychology()[:10].assign(dose=DOSE, group=GROUP)),
}
pytestmark = pytest.mark.filterwarnings("ignore:The table has only:metabook.MetabookWarning")


@pytest.mark.parametrize("name", MODELS)
def test_the_checks_run_and_reach_a_report(name, tmp_path):
    fit = MODELS[name]().fit(seed=1, draws=1000)
    checks = [*mb.checks.standard(fit), mb.checks.subgroups(fit, "group")]
    assert [check.title for check in checks[:3]] == [
        "Leaving one study out",
        "Sensitivity to the priors",
        "Posterior predictive check",
    ]
    left_out, whole = checks[0].table, fit.summary().loc[fit.posterior.headline()[0]]
    assert left_out["trusted"].all() and left_out["median"].min() < whole["median"] < left_out["median"].max()
    assert np.corrcoef(left_out["surprise"], fit.model.observed()[:, 0])[0, 1] > 0.5
    fit.report(tmp_path / "report.html", checks=checks)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<h3>") == len(checks) + len(
        fit.plots(0.95)
    )
    assert groups(fit.idata)["log_likelihood"]["estimate"].shape == (4, 250, 10)
    assert library("arviz").loo(fit.idata, pointwise=True).pareto_k.size == 10


@pytest.mark.parametrize("name", ["bbm", "mba", "multivariate"])
def test_the_bubble_line_is_the_models_prediction(name):
    fit = MODELS[name](moderators="dose").fit(seed=1)
    check, predicted = mb.checks.bubble(fit), fit.predict({"dose": [9.0]}).iloc[0]
    assert check.table["median"].iloc[-1] == pytest.approx(
        predicted["median"], abs=4 * 1.25 * predicted["sd"] / np.sqrt(2000)
    )
    assert render(check.plot)


def test_a_fit_with_only_a_factor():
    table = mb.datasets.positive_psychology()
    fit = mb.MetaBF(
        {"t": table["t"], "n": table["n1"] + table["n2"]}, design="two-sample", method="partial"
    ).fit()
    check = mb.checks.cumulative(fit)
    assert check.table["log_bf10"].iloc[-1] == pytest.approx(fit.log_bf10) and render(check.plot)
    assert all(render(check.plot) for check in mb.checks.standard(fit))
