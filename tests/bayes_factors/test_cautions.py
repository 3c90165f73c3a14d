"""Signs that are missing, and results that are right but would mislead."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb
from metabook.bayes_factors.incomplete import signed_sums
from metabook.data.sets.tests import bem, positive_psychology, power_pose

TRIALS = positive_psychology()


def without_signs(table, rows):
    """The same tests, with F in place of t at these positions."""
    lost = np.isin(np.arange(len(table)), rows)
    return table.assign(t=table["t"].where(~lost), f=table["t"] ** 2)


def patterns(table, rows):
    for signs in product([1, -1], repeat=len(rows)):
        t = table["t"].to_numpy(copy=True)
        t[rows] *= signs
        yield table.assign(t=t)


def test_one_p_value_among_thirty_null_tests():
    t = np.random.default_rng(1).standard_t(58, 30)
    table = pd.DataFrame({"t": np.r_[np.nan, t[1:]], "p": 2 * stats.t.sf(abs(t), 58), "n1": 30, "n2": 30})
    fit, mu = mb.MetaBF(table).fit(seed=1), np.linspace(-0.5, 0.5, 501)
    ratios = stats.nct.pdf(t, 58, np.sqrt(15) * mu[:, None]) / stats.t.pdf(t, 58)
    ratios[:, 0] = (ratios[:, 0] + ratios[::-1, 0]) / 2
    assert fit.bf10 == pytest.approx(0.002 * stats.cauchy.pdf(mu) @ ratios.prod(axis=1), rel=1e-6)
    assert fit.method == "jzs" and not fit.cautions and "averages over both" in fit.sentence()
    for method in ("jzs", "detailed", "partial"):
        with pytest.raises(mb.DataError, match=r'direction.*method="auto"'):
            mb.MetaBF(table, method=method)
    with pytest.warns(mb.MetabookWarning, match="overstates"):
        assert mb.MetaBF(table, method="limited").fit().bf10 > 10 * fit.bf10


@pytest.mark.filterwarnings("ignore:The (studies|.partial. method)")
@pytest.mark.parametrize("side", ["two-sided", "less"])
@pytest.mark.parametrize("sizes", [True, False])
@pytest.mark.parametrize("t", [[0.4, 2.2, -1.0, 3.1], [-0.01, 40.0, 35.0, -38.0]])
def test_the_factor_is_the_mean_over_the_patterns_of_signs(t, sizes, side):
    table = pd.DataFrame({"t": t, "n": [20, 60, 300, 90]})
    options = {"design": "one-sample" if sizes else "two-sample", "alternative": side}
    each = [mb.MetaBF(signed, **options).fit().log_bf10 for signed in patterns(table, [1, 2, 3])]
    fit = mb.MetaBF(without_signs(table, [1, 2, 3]), **options).fit()
    assert fit.method == ("jzs" if sizes else "partial")
    assert fit.log_bf10 == pytest.approx(np.logaddexp.reduce(each) - np.log(8), abs=1e-6)
    alone = mb.MetaBF(table, design=options["design"]).fit().studies()["log_bf10"]
    np.testing.assert_allclose(fit.studies()["log_bf10"][1:], alone[1:], atol=1e-6)


def test_the_posterior_mixes_the_patterns(tmp_path):
    options = {"design": "one-sample", "tau": stats.halfnorm(scale=0.3)}
    fit = mb.MetaBF(without_signs(bem(), [1]), **options).fit(seed=1, draws=20_000)
    each = [mb.MetaBF(table, **options).fit(seed=2, draws=20_000) for table in patterns(bem(), [1])]
    evidence = np.array([other.run.state["log_evidence"][1, 1] for other in each])
    shares = np.exp(evidence - np.logaddexp(*evidence))
    means = shares @ [other.summary()["mean"] for other in each]
    np.testing.assert_allclose(fit.summary()["mean"], means, atol=1e-5)
    studies, means = fit.studies(), shares @ [other.studies()["mean"] for other in each]
    assert (abs(studies["mean"] - means) < 4 * studies["sd"] * np.sqrt(2 / 20_000)).all()
    fit = mb.MetaBF(without_signs(bem(), [1]), design="one-sample").fit(seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = mb.load(tmp_path / "fit.nc")
    loaded.report(tmp_path / "report.html", checks=mb.checks.standard(loaded))
    assert repr(loaded) == repr(fit) and loaded.cumulative()["log_bf10"].iloc[-1] == pytest.approx(
        fit.log_bf10
    )


def test_many_missing_signs_keep_their_tails():
    sizes = np.random.default_rng(1).uniform(0, 0.3, 300)
    values, log_p = signed_sums(sizes)
    for slope in (0.0, 1.0, 5.0):  # the moment generating function is a product of hyperbolic cosines
        exact = np.log(np.cosh(slope * sizes)).sum()
        assert np.logaddexp.reduce(log_p + slope * values) == pytest.approx(exact, rel=1e-3, abs=1e-9)


@pytest.mark.slow
def test_nuts_averages_over_a_sign_too():
    model = mb.MetaBF(without_signs(bem(), [1]), design="one-sample")
    nuts = model.fit("pymc", seed=1)
    assert abs(nuts.log_bf10 - model.fit().log_bf10) < 4 * nuts.diagnostics["log_bf10_mcse"]


def test_the_uncollapsed_model_has_the_same_posterior():
    from metabook.inference.nuts import sample_nuts

    model = mb.MetaBF(bem(), design="one-sample", tau=stats.halfnorm(scale=0.2))
    draws, found = sample_nuts(model.to_pymc(collapsed=False), ["theta"], 4000, seed=1)
    direct = model.fit(seed=1).studies()
    error = direct["sd"] * np.sqrt(1 / found["ess"] + 1 / 4000)
    assert (abs(draws["theta"].mean(axis=0) - direct["mean"]) < 4 * error).all()


@pytest.mark.parametrize("options", [{"alternative": "less"}, {"mu": stats.uniform(-1, 1)}])
def test_a_sign_that_the_prior_forces(options):
    opposed = mb.MetaBF(TRIALS, **options).fit()
    for text in (opposed.sentence(), repr(opposed)):
        assert "forces the sign of the estimate, although the studies point to a positive one" in text
    agreed = mb.MetaBF(TRIALS.assign(t=-TRIALS["t"]), **options).fit()
    assert "although" not in agreed.sentence() and "only a negative effect" in agreed.sentence()
    assert "forces" not in mb.MetaBF(TRIALS).fit().sentence()


@pytest.mark.parametrize(
    "rest", [{"n1": 40, "n2": 40}, {"n": 80, "kind": "two-sample"}, {"n": 80, "kind": "paired"}]
)
def test_a_common_effect_that_the_studies_contradict(rest):
    table, design = {"t": [6, -5, 5.5, -4, 0.1], **rest}, "kind" if "kind" in rest else None
    with pytest.warns(mb.MetabookWarning, match="contradict one common effect"):
        assert "contradict one common effect" in mb.MetaBF(table, design=design).fit().sentence()


def test_small_studies_inflate_the_partial_method():
    tiny = {"t": stats.nct.ppf(np.linspace(0.02, 0.98, 40), 6, 0.8), "n1": 4, "n2": 4}
    with pytest.warns(mb.MetabookWarning, match='"partial" method.*overstates'):
        partial = mb.MetaBF(tiny, method="partial").fit()
    assert partial.bf10 > 20 * mb.MetaBF(tiny, mu=stats.norm(0, 2)).fit().bf10  # the same prior, exactly


def test_sound_reviews_stay_quiet():
    fits = [mb.MetaBF(TRIALS, method=method).fit() for method in ("jzs", "detailed", "partial")]
    fits.append(mb.MetaBF(power_pose(), scale=0.707, alternative="greater").fit())
    assert not any(fit.cautions for fit in fits) and all("common effect" in fit.sentence() for fit in fits)


def test_the_weak_prior_is_that_of_a_standardised_difference():
    weak, given = (
        mb.MetaBF(bem(), design="paired", tau=tau).fit() for tau in ("weak", stats.halfnorm(scale=0.35))
    )
    assert weak.log_bf10 == given.log_bf10
    with pytest.raises(mb.DataError, match="prior in their units"):
        mb.MetaBF(power_pose(), mu="weak")


@pytest.mark.parametrize("side", ["two-sided", "greater"])
def test_a_mixture_prior_mixes_the_factors(side):
    parts, shares = [(0.22, 1e-4), (0.0, 1.0)], np.array([0.7, 0.3])
    mixture = stats.Mixture([stats.Normal(mu=mean, sigma=sd) for mean, sd in parts], weights=shares)
    each = [mb.MetaBF(power_pose(), mu=stats.norm(*part), alternative=side).fit().bf10 for part in parts]
    kept = shares * ([1, 0.5] if side == "greater" else 1)
    found = mb.MetaBF(power_pose(), mu=mixture, alternative=side).fit().bf10
    assert found == pytest.approx(kept @ each / kept.sum(), rel=1e-6)
