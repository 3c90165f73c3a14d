"""The paper's Tables 4 and 5, R's BayesFactor (stored by peers.R) and R's metaBMA."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import metabook as mb
from metabook.data.sets.tests import bem, positive_psychology, power_pose

PEERS = json.loads(Path(__file__).with_name("peers.json").read_text())
# Table 4: 2 log BF under the two priors, and the two squared weights times 1000.
G = "-3.9 -3.2 2.1 -2.5 6.2 -4.2 -4.4 -5.8 -4.3 -1.1 -4 -1.1 1.6 -2.6 -5.4 -1.4 -6 .1 -4.4 -3.4"
JZS = "-3.1 -2.5 2.5 -1.9 5.4 -3.3 -3.6 -3.9 -3.4 -.5 -3.1 -.3 2.4 -1.8 -3.8 -1 -4.5 .2 -3.5 -2.6"
BY_SIZE = "15 9 19 6 5 19 47 178 21 14 33 104 69 29 269 7 117 6 22 11"
BY_VARIANCE = "22 13 26 8 4 27 69 95 30 20 42 150 93 42 198 9 97 7 32 15"


@pytest.mark.filterwarnings("ignore:The .limited. method")
@pytest.mark.parametrize(
    ("method", "expected"),
    [("partial", 9.0008), ("limited", 9.6446), ("detailed", 11.8461), ("jzs", 12.7652)],
)
def test_table_5(method, expected):
    """Print has 11.83 and 12.75 for the last two; see the test of the detailed weights."""
    fit = mb.MetaBF(positive_psychology(), method=method).fit()
    assert 2 * fit.log_bf10 == pytest.approx(expected, abs=5e-5) and fit.method == method


@pytest.mark.parametrize(
    ("method", "column", "times", "printed", "within"),
    [  # half a unit of the last printed digit; for the factors, plus the effect of rounding t
        ("partial", "log_bf10", 2, G, 0.05 + 0.026),
        ("jzs", "log_bf10", 2, JZS, 0.05 + 0.026),
        ("partial", "weight", 1000, BY_SIZE, 0.5),
    ],
)
def test_table_4(method, column, times, printed, within):
    table = mb.MetaBF(positive_psychology(), method=method).fit().studies()
    np.testing.assert_allclose(times * table[column], np.array(printed.split(), float), rtol=0, atol=within)


def test_the_printed_detailed_weights():
    """Two of the twenty differ from what the printed sizes give. All agree if study 12's ss is 1% smaller."""
    table, printed = (
        mb.MetaBF(positive_psychology()).data[["t", "n", "ss"]],
        np.array(BY_VARIANCE.split(), float),
    )

    def disagreeing():
        weights = mb.MetaBF(table, method="detailed").fit().studies()["weight"]
        return list(weights.index[np.abs(1000 * weights - printed) > 0.5])

    assert disagreeing() == ["Study 12", "Study 15"]
    table.loc["Study 12", "ss"] = 89.9
    assert disagreeing() == []


@pytest.mark.parametrize(("scale", "expected"), [(1, 591.4701), (0.5**0.5, 809.9246)])
def test_the_trials_against_bayesfactor(scale, expected):
    assert mb.MetaBF(positive_psychology(), scale=scale).fit().bf10 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("side", "expected"), [("two-sided", 19.345255), ("greater", 38.682476), ("less", 0.00803339)]
)
def test_bem(side, expected):
    fit = mb.MetaBF(bem(), design="one-sample", alternative=side).fit()
    assert fit.bf10 == pytest.approx(expected, rel=1e-6)
    assert fit.posterior_probability(0.25) == pytest.approx(expected / (expected + 4), rel=1e-6)
    if side == "two-sided":
        assert fit.studies()["bf10"].prod() == pytest.approx(0.1525, abs=5e-5)
        assert fit.category == "positive evidence for an effect"


@pytest.mark.parametrize(
    "case", PEERS["cases"], ids=lambda c: f"{c['set']}-{c['scale']:.2f}-{c['alternative']}"
)
def test_bayesfactor(case):
    """Within the error that the package states for itself."""
    data = PEERS["sets"][case["set"]]
    design = {} if "n2" in data else {"n": "n1", "design": "one-sample"}
    fit = mb.MetaBF(data, scale=case["scale"], alternative=case["alternative"], **design).fit()
    assert fit.log_bf10 == pytest.approx(case["log_bf10"], abs=1e-6 + case["error"])


@pytest.mark.parametrize(
    "prior", [{"mu": stats.halfcauchy(scale=0.5**0.5)}, {"scale": 0.5**0.5, "alternative": "greater"}]
)
def test_power_pose(prior):
    tau = stats.invgamma(1, scale=0.15)
    fits = [
        mb.MetaBF(power_pose(), **prior, **o).fit() for o in ({}, {"tau": tau}, {"tau": tau, "average": True})
    ]
    np.testing.assert_allclose([fit.bf10 for fit in fits], [89.570, 9.374, 33.136], rtol=0, atol=5e-4)
    np.testing.assert_allclose(fits[2].inclusion()["bf"][:3], [33.136, 89.570, 9.374], rtol=0, atol=5e-4)
