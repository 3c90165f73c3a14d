"""What every model promises, and what the fits without a posterior promise in its place."""

import os

import numpy as np
import pandas as pd
import pytest
from contract import FIXTURES, Contract, labels, pixels
from scipy import stats

import metabook as mb
from metabook.data.sets.tests import positive_psychology, power_pose

pytestmark = pytest.mark.filterwarnings("ignore:The .limited. method")


def trials(count=7):
    return positive_psychology()[:count].assign(study=labels(count))


class TestJZS(Contract):
    name = "bayes_factors"

    @staticmethod
    def build(labels):
        return mb.MetaBF(trials())


class TestAveraged(Contract):
    name = "bayes_factors_averaged"

    @staticmethod
    def build(labels):
        table = pd.concat([power_pose(), power_pose()[:1]]).assign(study=labels(7))
        return mb.MetaBF(table, scale=0.707, tau=stats.invgamma(1, scale=0.15), average=True)


def without_sizes():
    table = trials()
    return mb.MetaBF(table.assign(n=table["n1"] + table["n2"]), n="n", design="two-sample")


class Triangle(stats.rv_continuous):
    def _pdf(self, x):
        return 1 - np.abs(x)

    def _ppf(self, q):
        return stats.triang.ppf(q, 0.5, -1, 2)


MODELS = {
    "detailed": lambda: mb.MetaBF(trials(), method="detailed", alternative="greater"),
    "partial": without_sizes,
    "limited": lambda: mb.MetaBF(trials(), method="limited"),
    "random": lambda: mb.MetaBF(trials(2), tau=stats.invgamma(1, scale=0.15)),
    "huge": lambda: mb.MetaBF({"t": [1000, 900], "n1": [100, 100], "n2": [100, 100]}),
    "own prior": lambda: mb.MetaBF(trials(), mu=Triangle(a=-1, b=1)()),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_fit_is_shown_saved_and_reported(name, tmp_path):
    fit = MODELS[name]().fit(seed=1)
    assert repr(fit).splitlines()[1].startswith("  Bayes factor: BF10 = ") and "BF10" in fit.sentence()[:50]
    fit.save(tmp_path / "fit.nc")
    loaded = mb.load(tmp_path / "fit.nc")
    assert loaded.log_bf10 == fit.log_bf10 and repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.studies(), fit.studies())
    loaded.report(tmp_path / "report.html")
    loaded.to_excel(tmp_path / "tables.xlsx")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert fit.category in page and ("posterior medians" in page) == bool(len(fit.summary()))
    if name == "huge":
        assert fit.bf10 == np.inf and "e+" in fit.sentence() and fit.posterior_probability() == 1


@pytest.mark.parametrize("name", ["partial", "limited"])
def test_what_cannot_exist_is_refused(name):
    fit = MODELS[name]().fit()
    assert fit.summary().empty and list(fit.summary()) == ["mean", "sd", "median", "lower", "upper"]
    assert fit.studies()["weight"].sum() == pytest.approx(1) and "mean" not in fit.studies()
    for ask in (lambda: fit.idata, fit.plot_forest, fit.plot_posterior, lambda: fit.probability(above=0)):
        with pytest.raises(mb.DataError, match="no posterior of the effect"):
            ask()
    for ask in (fit.model.to_pymc, lambda: fit.model.fit("pymc"), fit.models, fit.inclusion):
        with pytest.raises(mb.DataError):
            ask()


def test_version_1_without_a_posterior_still_opens():
    file, fit = FIXTURES / "v1_bayes_factors_limited.nc", MODELS["limited"]().fit(seed=1)
    if os.environ.get("METABOOK_WRITE_FIXTURES") and not file.exists():
        fit.save(file)
    assert mb.load(file).log_bf10 == pytest.approx(fit.log_bf10) and pixels(mb.load(file))


@pytest.mark.parametrize("name", ["detailed", "partial", "limited", "random"])
def test_the_curves_are_the_refits_of_the_generic_checks(name):
    fit = MODELS[name]().fit(seed=1)
    np.testing.assert_allclose(fit.cumulative()["log_bf10"], mb.checks.cumulative(fit).table["log_bf10"])
    assert fit.cumulative()["log_bf10"].iloc[-1] == pytest.approx(fit.log_bf10)
    other = mb.checks.prior_sensitivity(fit).table.loc["scale: 0.5", "log_bf10"]
    np.testing.assert_allclose(fit.by_scale([0.5, 1])["log_bf10"], [other, fit.log_bf10])
    assert "log_bf10" in mb.checks.leave_one_out(fit).table


def test_replicates_follow_the_model():
    model = mb.MetaBF(trials(), mu=stats.norm(0.5, 0.2), tau=0.3)
    data = model.data
    values = model.prior_replicates(4000, np.random.default_rng(1))[:, 4, 0] * np.sqrt(data["ss"].iloc[4])
    spread = np.sqrt(1 + 4 * (0.2**2 + 0.3**2))
    assert stats.kstest(values / spread, stats.nct(14, 2 * 0.5 / spread).cdf).pvalue > 0.001


def test_thousands_of_studies():
    rng = np.random.default_rng(1)
    n = rng.integers(3, 200, 3000)
    t = rng.normal(0.2 * np.sqrt(n)) / np.sqrt(rng.chisquare(n - 1) / (n - 1))
    fit = mb.MetaBF({"t": t, "n": n}, design="one-sample").fit(seed=1)
    mean, sd = fit.summary().loc["mu", ["mean", "sd"]]
    # Laplace's approximation, whose relative error is of the order of 1 / (total n).
    peak = np.sum(stats.nct.logpdf(t, n - 1, mean * np.sqrt(n)) - stats.t.logpdf(t, n - 1))
    expected = peak + stats.cauchy.logpdf(mean) + np.log(sd * np.sqrt(2 * np.pi))
    assert fit.log_bf10 == pytest.approx(expected, rel=0, abs=1e-4) and fit.plot_evidence().get_legend()
