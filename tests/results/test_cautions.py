"""Correct arithmetic that could mislead says so, and sound fits stay quiet."""

import re

import numpy as np
import pytest
from scipy import stats

import metabook as mb
from metabook.results.cautions import scatter
from metabook.results.tables import in_words

TWO = {"events1": [14, 4], "n1": [61, 36], "events2": [15, 11], "n2": [20, 36]}


def test_two_trials_under_an_objective_prior(tmp_path):
    trials = mb.effect_sizes(TWO, "log_odds_ratio")
    with pytest.warns(mb.MetabookWarning, match='only 2 studies.*tau="weak"'):
        fit = mb.RandomEffects(trials).fit()
    assert not re.search(r"\b0\.00\b", fit.sentence()) and fit.cautions[0] in fit.sentence()
    fit.report(tmp_path / "report.html")
    assert (
        "With only 2 studies" in (tmp_path / "report.html").read_text(encoding="utf-8").partition("<h2>")[0]
    )
    assert (
        "0.16 (95% credible interval 0.05 to 0.49)" in mb.RandomEffects(trials, tau="weak").fit().sentence()
    )


def test_moderators_use_studies_up(bcg):
    assert not mb.RandomEffects(bcg[:5]).fit().cautions
    with pytest.warns(mb.MetabookWarning, match="5 studies for 2 coefficients"):
        mb.RandomEffects(bcg[:5], moderators="latitude").fit()


@pytest.mark.parametrize("lower", [1e-12, 3e-5, 0.0049, 0.0051])
def test_no_ratio_reads_as_zero(lower):
    shown = re.search(r"interval (\S+) to", in_words(0.17, lower, 995.2, 0.95))[1]
    assert float(shown) == pytest.approx(lower, rel=0.05)


def test_an_i_squared_that_is_the_priors(bcg):
    twins = mb.RandomEffects({"estimate": [0.3, 0.3], "se": [0.1, 0.12]}, tau=stats.halfnorm()).fit()
    assert "mostly the prior's" in twins.sentence() and "mostly the prior's" in repr(twins)
    assert "I²" not in twins.forest(0, 0.95).footer and "prior" in twins.forest(0, 0.95).footer
    sound = mb.RandomEffects(bcg).fit()
    assert "prior" not in sound.sentence() and "I²" in sound.forest(0, 0.95).footer


def test_a_contradicted_common_effect(bcg):
    with pytest.warns(mb.MetabookWarning, match="Q is 152.2 on 12 degrees of freedom, and I-squared 92%"):
        fit = mb.RandomEffects(bcg, tau=0).fit()
    assert fit.sentence().startswith("Assuming a common effect") and "contradict" in fit.sentence()
    with pytest.warns(mb.MetabookWarning, match="Q is 30.7 on 11"):
        assert "common effect at each" in mb.RandomEffects(bcg, moderators="latitude", tau=0).fit().sentence()


def test_q_raises_one_false_alarm_in_a_hundred():
    rng, se = np.random.default_rng(1), np.geomspace(0.02, 1, 8)
    alarms = sum(scatter(rng.normal(2, se), se, np.ones((8, 1))).p < 0.01 for _ in range(5000))
    assert stats.binomtest(alarms, 5000, 0.01).pvalue > 0.001


def test_a_forced_sign_is_not_a_finding(bcg):
    assert "only values above no effect" in mb.RandomEffects(bcg, mu=stats.halfnorm()).fit().sentence()
    assert "only values" not in mb.RandomEffects(bcg, mu=stats.norm()).fit().sentence()


def test_pet_peese_gives_the_published_estimator_too(bcg):
    [note] = mb.checks.pet_peese(mb.RandomEffects(bcg).fit()).notes
    assert [round(float(x), 2) for x in re.findall(r"-0\.\d+", note)] == [-0.19, -0.38]


def test_a_check_shows_the_scale_of_its_plot(bcg):
    check = mb.checks.subgroups(mb.RandomEffects(bcg).fit(), "allocation")
    np.testing.assert_allclose(check.as_read["median"], np.exp(check.table["median"]))
    assert "the risk ratio" in check.reading and "For 'alternate': With only 2" in check.notes[0]
