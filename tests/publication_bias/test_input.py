"""Defaults, refusals, cautions and what is said."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metabook as mb
from metabook.data.errors import collected_warnings

SE = np.linspace(0.08, 0.3, 12)
SOUND = pd.DataFrame(
    {"estimate": 0.35 + SE * np.tile([-1.2, 0.9, 0.1, -0.4, 1.4, -0.7], 2), "se": SE, "x": SE[::-1] ** 2}
)
PRIORS = {"mu": stats.norm(0, 1), "tau": stats.halfnorm(scale=0.3)}


def fitted(data, **options):
    with collected_warnings():
        return mb.PublicationBias(data, **options).fit(seed=1, draws=1000)


@pytest.mark.parametrize(
    ("measure", "unit"), [("hedges_g", 1), ("fisher_z", 0.5), ("log_odds_ratio", np.pi / np.sqrt(3))]
)
def test_priors_follow_the_measure(measure, unit):
    model = mb.PublicationBias(SOUND.assign(measure=measure))
    assert model.options["mu"].std() == pytest.approx(unit)
    assert model.options["tau"].median() == pytest.approx(stats.invgamma(1, scale=0.15 * unit).median())
    assert model.priors["Prior on the PEESE slope"] == f"halfcauchy(scale={5 / unit:.4g})"


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({}, {"mu": None}, "no natural unit"),
        ({"measure": "mean_difference"}, {"tau": None}, "no natural unit"),
        ({}, {"mu": "weak"}, "no natural unit"),
        ({"measure": "logit_proportion"}, {}, "no p-value"),
        ({}, {"mu": "flat"}, "improper"),
        ({}, {"tau": "reference", "bias": "steps"}, "cannot be used"),
        ({}, {"tau": -1}, "standard deviation"),
        ({}, {"mu": 0.5}, "mu cannot be"),
        ({}, {"bias": "trim"}, "not known"),
        ({}, {"direction": "up"}, "not known"),
        ({}, {"moderators": "x"}, "single model"),
        ({}, {"steps": [0.025]}, 'bias="steps"'),
        *[
            ({}, {"bias": "steps", "steps": steps}, "one-sided p-values")
            for steps in ([], [5], [0], [0.1, 0.1], "a", [np.nan])
        ],
        ({"se": 0.1}, {"bias": "pet"}, "all equal"),
        ({"x": SE**2}, {"bias": "peese", "moderators": "x"}, "follow from the moderators"),
    ],
)
def test_refusals(columns, options, words):
    with pytest.raises(mb.DataError, match=words):
        mb.PublicationBias(SOUND.assign(**columns), **PRIORS | options)


def test_what_a_kind_of_fit_lacks_is_refused():
    model = mb.PublicationBias(SOUND, **PRIORS)
    for ask in (model.to_pymc, lambda: model.fit("pymc"), fitted(SOUND, bias="pet", **PRIORS).plot_weights):
        with pytest.raises(mb.DataError, match='bias="steps"'):
            ask()


@pytest.mark.parametrize("measure", ["fisher_z", "hedges_g", "log_odds_ratio"])
def test_a_sound_review_is_quiet(measure):
    fit = mb.PublicationBias(SOUND.assign(measure=measure)).fit(seed=1, draws=1000)
    assert not fit.cautions and fit.inclusion().loc["bias", "bf"] < 1
    assert all(
        words in fit.sentence()
        for words in ("If there is an effect", "Without the adjustment", "no effect at all")
    )


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (SOUND[:9], {}, "With only 9 studies"),
        (SOUND, {"direction": "negative"}, "clearly not negative"),
        (SOUND[:1], {"bias": "average"}, "With only 1 study"),
        (
            SOUND.assign(study=[f"Lab {i // 2} 2020" for i in range(12)]),
            {},
            "every row as an independent study",
        ),
        (SOUND.assign(measure="log_odds_ratio"), {"bias": "pet"}, "moves with its estimate"),
        (SOUND.assign(estimate=4 * SE, measure="log_risk_ratio"), {"bias": "average"}, "They hold"),
        (SOUND.assign(estimate=2.2 * SE), {}, "Every study is significant"),
        (SOUND.assign(estimate=np.tile([-1, 1], 6)), {"tau": 0}, "contradict"),
        (SOUND.assign(estimate=SOUND["estimate"] + 30), {}, "far outside"),
    ],
)
def test_cautions(data, options, words):
    fit = fitted(data, **PRIORS | {"bias": "steps"} | options)
    assert any(words in caution for caution in fit.cautions) and words in fit.sentence()


def test_an_interval_without_a_study():
    fit = fitted(SOUND.assign(estimate=abs(SOUND["estimate"])), bias="steps", steps="0.5, 0.025, 1", **PRIORS)
    table = fit.weight_function()
    assert (
        "between 0.5 and 1" in repr(fit) and table["studies"].iloc[-1] == 0 and table["studies"].sum() == 12
    )
    assert table["mean"].is_monotonic_decreasing and table["lower"].iloc[-1] > 0


def test_a_common_effect_leaves_18_models():
    fit = fitted(SOUND, mu=PRIORS["mu"], tau=0)
    assert len(fit.models()) == 18 and list(fit.inclusion().index) == ["effect", "bias"]
    assert "assuming a common effect" in fit.sentence()


def test_a_subset_keeps_the_direction():
    data = SOUND.assign(estimate=SOUND["estimate"] - 0.25)
    assert (
        mb.PublicationBias(data, **PRIORS).changed(np.flatnonzero(data["estimate"] < 0)).options["direction"]
        == "positive"
    )


def test_a_failed_computation_says_so(monkeypatch):
    monkeypatch.setattr("metabook.publication_bias.sobol.adapt", lambda density, first, *_, **__: first)
    monkeypatch.setattr("metabook.publication_bias.direct.refine", lambda *_: None)
    with pytest.warns(mb.MetabookWarning, match="Do not trust"):
        model = mb.PublicationBias(
            pd.concat([SOUND] * 40, ignore_index=True) + 1e-6 * np.arange(480)[:, None],
            bias="steps",
            **PRIORS,
        )
        assert not model.fit("direct", seed=1).diagnostics["ok"]
