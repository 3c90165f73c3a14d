"""ML, REML and moments against the paper's Tables 2 and 3, and against metafor (see metafor.R)."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metabook as mb
from metabook.data.sets.outcomes import neuroblastoma
from metabook.multivariate.classical import moments

METAFOR = json.loads((Path(__file__).parent / "metafor.json").read_text())
PRINTED = {
    "ml": ([[-9.47, 0.68, -10.79, -8.14], [-4.41, 0.44, -5.26, -3.55]], [3.29, 1.51, 1.57]),
    "reml": ([[-9.51, 0.73, -10.95, -8.07], [-4.43, 0.47, -5.35, -3.51]], [3.92, 1.81, 1.83]),
    # Table 3 prints 1.04 for the last value, where we find 1.049.
    "moments": ([[-9.17, 0.55, -10.26, -8.08], [-4.31, 0.36, -5.02, -3.60]], [2.03, 0.2]),
}


@pytest.mark.parametrize("method", PRINTED)
def test_tables_2_and_3(trials, method):
    table, (mu, psi) = trials().classical(method), PRINTED[method]
    np.testing.assert_allclose(table.iloc[:2], mu, atol=0.005, rtol=0)
    np.testing.assert_allclose(
        table.filter(like="Psi", axis=0)["estimate"][: len(psi)], psi, atol=0.005, rtol=0
    )


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("case", ["riley", "riley_half", "berkey", "berkey_year"])
def test_metafor(case, method):
    name, _, moderator = case.partition("_")
    if name == "riley":
        table = neuroblastoma().assign(half=lambda t: t["study"] % 2, correlation=0.5)
    else:
        table = pd.DataFrame(METAFOR["berkey_data"])
        v = table[["v1i", "v2i"]].to_numpy().reshape(5, 2, 2)
        table["vi"] = np.diagonal(v, axis1=1, axis2=2).ravel()
        table["correlation"] = np.repeat(v[:, 0, 1] / np.sqrt(v[:, 0, 0] * v[:, 1, 1]), 2)
    ours = mb.Multivariate(table, outcome="outcome", moderators=moderator or None).classical(method.lower())
    theirs, means = METAFOR[case][method], ours.dropna()
    for column in ("estimate", "se"):  # two optimisers agree to about a thousandth of a standard error
        gaps = means[column].to_numpy().reshape(2, -1).T.ravel() - theirs[column]
        assert np.all(np.abs(gaps) < 1e-3 * np.array(theirs["se"]))
    np.testing.assert_allclose(
        ours.filter(regex="tau|rho", axis=0)["estimate"], [*theirs["tau"], theirs["rho"]], rtol=1e-3
    )


def test_the_moment_estimate_is_exactly_unbiased(gappy, dense):
    """It is a quadratic form plus a constant, so its mean is its mean over the columns of a root of the covariance."""
    model, psi = gappy(moderators="year"), np.array([[4.0, -1.0], [-1.0, 2.0]])
    whole, stack, estimates = dense(model), model._density.stack, []
    for column in np.linalg.cholesky(whole.between(psi) + whole.u).T:
        stack.y.T[stack.seen.T] = np.sqrt(len(column)) * column
        estimates.append(moments(stack))
    np.testing.assert_allclose(np.mean(estimates, axis=0), psi, rtol=1e-7)


def test_one_outcome_gives_dersimonian_and_laird():
    table = mb.effect_sizes(mb.datasets.bcg(), "log_risk_ratio")
    y, w = table["estimate"], table["se"] ** -2
    expected = (w @ (y - w @ y / w.sum()) ** 2 - 12) / (w.sum() - w @ w / w.sum())
    assert mb.Multivariate(table, ["estimate"], ["se"]).classical("moments")["estimate"].iloc[
        -1
    ] == pytest.approx(expected)


@pytest.mark.parametrize("method", PRINTED)
def test_identical_studies_have_no_heterogeneity(method):
    table = mb.Multivariate.from_arrays(np.ones((4, 2)), [np.eye(2)] * 4).classical(method)
    np.testing.assert_allclose(table["se"].iloc[:2], 0.5, rtol=1e-6)
    assert np.isnan(table.loc["rho[0, 1]", "estimate"]) and table.loc["tau[0]", "estimate"] == 0
