"""Counts against a brute-force grid, closed forms and NUTS."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import metabook as mb

LIMITS = ["median", "lower", "upper"]
CATHETERS, DAYS, ARMS = mb.datasets.catheters(), mb.datasets.catheter_days(), mb.datasets.placebo_arms()


@pytest.mark.parametrize(
    ("table", "measure", "priors", "mu", "tau"),
    [
        (CATHETERS, "log_odds_ratio", {}, [-1.284, -1.932, -0.734], [0.589, 0.054, 1.200]),
        (DAYS, "log_rate_ratio", {}, [-0.469, -1.000, -0.004], [0.351, 0.021, 0.897]),
        (ARMS, "logit_proportion", {"mu": stats.norm(0, 2)}, [-1.105, -1.481, -0.719], [0.353, 0.044, 0.875]),
    ],
)
def test_values_from_an_independent_grid(table, measure, priors, mu, tau):
    """That grid is good to about 0.002, and its values are rounded."""
    fit = mb.Counts(table, measure, **priors).fit(seed=1)
    np.testing.assert_allclose(fit.summary().loc[["mu", "tau"], LIMITS], [mu, tau], atol=0.0025)
    assert fit.engine == "direct" and fit.diagnostics["error"] < 1e-3 and not fit.cautions


def test_every_row_against_a_grid_made_here():
    """Three small groups, one of them a zero, with SciPy's binomial on a grid in mu, tau and theta."""
    events, n, prior = np.array([0, 3, 9]), np.array([40, 50, 45]), stats.t(4, -2, 1)
    fit = mb.Counts({"events": events, "n": n}, "logit_proportion", mu=prior, tau=stats.uniform(0.2, 2)).fit(
        seed=1
    )
    theta, tau = np.arange(-22, 16, 0.04), np.arange(0.21, 2.2, 0.02)
    each = stats.binom.pmf(events, n, special.expit(theta)[:, None])
    mu_density, tau_density, new, first = 0, [], 0, 0
    for t in tau:
        kernel = stats.norm.pdf(theta[:, None], theta, t)
        factors = kernel @ each
        joint = prior.pdf(theta) * factors.prod(axis=1)
        mu_density, new = mu_density + joint, new + kernel @ joint
        first += each[:, 0] * (kernel @ (prior.pdf(theta) * factors[:, 1:].prod(axis=1)))
        tau_density.append(joint.sum())

    def limits(x, density):
        return np.interp(
            [0.5, 0.025, 0.975], (np.cumsum(density) - np.divide(density, 2)) / np.sum(density), x
        )

    found = fit.summary()[LIMITS]
    np.testing.assert_allclose(
        found.loc[["mu", "tau"]], [limits(theta, mu_density), limits(tau, tau_density)], atol=0.002
    )
    # These two come from 16,000 draws, evenly spread for the first and independent for the second.
    np.testing.assert_allclose(found.loc["theta_new"], limits(theta, new), atol=0.02)
    np.testing.assert_allclose(fit.studies().iloc[0][LIMITS].astype(float), limits(theta, first), atol=0.15)


@pytest.mark.filterwarnings("ignore:The model assumes a common effect")
@pytest.mark.parametrize("scale", [1, 100_000])
def test_a_common_rate_and_risk_are_gamma_and_beta(scale):
    events, size = scale * np.array([0, 3, 9]), scale * np.array([40, 50, 45])
    a, n, q = events.sum(), size.sum(), [0.5, 0.025, 0.975]
    for measure, role, exact in [
        ("log_rate", "time", np.log(stats.gamma(a, scale=1 / n).ppf(q))),
        ("logit_proportion", "n", special.logit(stats.beta(a, n - a).ppf(q))),
    ]:
        with np.errstate(over="raise"):
            fit = mb.Counts({"events": events, role: size}, measure, mu="flat", tau=0).fit()
        np.testing.assert_allclose(fit.summary().loc["mu", LIMITS], exact, atol=0.002 / np.sqrt(a))


@pytest.mark.parametrize("measure", ["log_odds_ratio", "log_risk_ratio"])
@pytest.mark.filterwarnings("ignore:With only 4 studies")
@pytest.mark.parametrize("tau", ["weak", "reference", 0.1])
def test_groups_of_millions_give_the_normal_answer(measure, tau):
    table = pd.DataFrame({"events1": [4e5, 9e5, 2e6, 7e5], "n1": [5e6, 8e6, 9e6, 4e6]})
    table = table.assign(events2=[5e5, 8e5, 3e6, 9e5], n2=table["n1"])
    ours = mb.Counts(table, measure, mu="flat", tau=tau).fit(seed=1)
    normal = mb.RandomEffects(mb.effect_sizes(table, measure), tau=tau).fit()
    np.testing.assert_allclose(ours.summary()[LIMITS][:2], normal.summary()[LIMITS][:2], rtol=1e-3, atol=2e-4)
    np.testing.assert_allclose(ours.studies()["weight"], normal.studies()["weight"], atol=1e-3)
    assert ours.summary()["sd"].isna().equals(normal.summary()["sd"].isna())


@pytest.mark.parametrize("measure", ["log_odds_ratio", "log_risk_ratio"])
def test_swapping_the_groups_changes_the_sign_and_a_double_zero_nothing(measure):
    fit = mb.Counts(CATHETERS, measure).fit(seed=1)
    swapped = mb.Counts(CATHETERS.drop(14), measure, events1="events2", n1="n2", events2="events1", n2="n1")
    np.testing.assert_allclose(
        fit.summary().loc["mu", LIMITS],
        -swapped.fit().summary().loc["mu", ["median", "upper", "lower"]],
        atol=1e-4,
    )
    assert any("Yucel 2004" in note and "no information" in note for note in fit.notes)
    assert fit.studies().loc["Yucel 2004", "weight"] == 0
    assert fit.studies().loc["Yucel 2004", "upper"] == fit.summary().loc["theta_new", "upper"]


def test_a_rate_follows_the_unit_of_time():
    days = {"events": DAYS["events1"], "time": DAYS["time1"]}
    by_day, by_year = (
        mb.Counts(t, "log_rate").fit(seed=1) for t in (days, days | {"time": days["time"] / 365})
    )
    shift = by_year.summary()[LIMITS][:2] - by_day.summary()[LIMITS][:2]
    np.testing.assert_allclose(shift, [[np.log(365)] * 3, [0] * 3], atol=1e-4)


def test_the_weak_prior_does_not_depend_on_a_moderators_origin_or_unit():
    table = CATHETERS.assign(decade=(CATHETERS["year"] - 2000) / 10)
    year, decade = (
        mb.Counts(table, "log_odds_ratio", moderators=name).fit(seed=1).predict({name: [at]}).to_numpy()
        for name, at in (("year", 2005), ("decade", 0.5))
    )
    np.testing.assert_allclose(year[:, :3], decade[:, :3], atol=5 * year[0, 1] * np.sqrt(2 / 8000))


def agree(model, exact, names):
    """Means and medians within five Monte Carlo errors, and the intervals' probabilities likewise."""
    nuts = model.fit("pymc", seed=1)
    assert nuts.diagnostics["ok"]
    error = np.sqrt(1 / nuts.diagnostics["ess"] + 1 / exact.diagnostics.get("ess", np.inf))
    for name in names:
        row = exact.summary().loc[name]
        assert abs(nuts.summary().loc[name, "mean"] - row["mean"]) < 5 * error * row["sd"]
        assert abs(nuts.probability(name, above=row["lower"], below=row["upper"]) - 0.95) < 5 * error * 0.22


SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("table", "measure", "options"),
    [
        (mb.datasets.magnesium(), "log_odds_ratio", {}),
        pytest.param(CATHETERS, "log_risk_ratio", {"moderators": "year"}, marks=SLOW),
        pytest.param(CATHETERS, "log_odds_ratio", {"tau": mb.priors.rhodes(), "mu": "flat"}, marks=SLOW),
        pytest.param(mb.datasets.decontamination(), "log_risk_ratio", {"tau": 0}, marks=SLOW),
        pytest.param(DAYS, "log_rate_ratio", {"tau": "reference"}, marks=SLOW),
        pytest.param(DAYS, "log_rate", {"events": "events1", "time": "time1"}, marks=SLOW),
        pytest.param(
            ARMS,
            "logit_proportion",
            {"mu": stats.Mixture([stats.Normal(mu=-2, sigma=0.3), stats.Normal()])},
            marks=SLOW,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The prior on tau was made for", "ignore:The model assumes a common")
@pytest.mark.compiled
def test_nuts_agrees(table, measure, options):
    model = mb.Counts(table, measure, **options)
    exact = model.fit(seed=1)
    assert exact.engine == "direct"
    agree(model, exact, exact.posterior.headline() + ["tau"] * (options.get("tau") != 0))


def test_the_textbook_form_has_the_same_density():
    """The two forms differ by the slope of the change of variables, and a constant."""
    model = mb.Counts(ARMS, "logit_proportion")
    short, textbook = model.to_pymc(), model.to_pymc(collapsed=False)
    log_short, log_textbook = (m.compile_logp(mode="FAST_COMPILE") for m in (short, textbook))
    y, v, gaps = model.study_data.rough.y, model.study_data.rough.se**2, []
    for mu, tau, z in [(-1.0, 0.3, np.linspace(-1, 1, 8)), (-0.5, 0.8, np.linspace(2, 0, 8))]:
        sd = tau * np.sqrt(v / (v + tau**2))
        theta, shared = mu + (y - mu) * tau**2 / (v + tau**2) + sd * z, {"mu": mu, "tau_log__": np.log(tau)}
        gaps.append(
            log_short(shared | {"theta_noise": z})
            - log_textbook(shared | {"theta": theta})
            - np.log(sd).sum()
        )
    assert np.ptp(gaps) < 1e-8
