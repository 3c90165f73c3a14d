"""The Fisher information, the priors, the posterior and its tails, against the definitions."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import metabook as mb
from metabook.multivariate.direct import Coordinates
from metabook.multivariate.families import Elliptical, Student
from metabook.multivariate.information import mean_information, psi_information
from metabook.multivariate.propriety import tail_indices
from metabook.multivariate.simulator import simulate_studies
from metabook.multivariate.stacks import square

PSI = np.array([[4.0, 1.8], [1.8, 1.8]])


def directions(p):
    """The derivative of Psi in each entry of its lower triangle."""
    unit = np.eye(p)
    return [
        np.sign(np.outer(unit[a], unit[b]) + np.outer(unit[b], unit[a])) for a, b in zip(*np.tril_indices(p))
    ]


@pytest.mark.parametrize("df", [np.inf, 3])
@pytest.mark.parametrize("case", ["paper", "gaps and a moderator"])
def test_theorem_1_is_the_covariance_of_the_score(trials, gappy, dense, df, case):
    model = trials() if case == "paper" else gappy(moderators="center(year)")
    whole, rng = dense(model), np.random.default_rng(1)
    size, v = len(whole.y), whole.between(PSI) + whole.u
    y = stats.multivariate_t(np.zeros(size), v, df).rvs(60_000, rng)
    pull = y @ np.linalg.inv(v)
    slope = 1 if np.isinf(df) else (size + df) / (df + (pull * y).sum(axis=1))  # -2 f'/f
    changes = [whole.between(e) for e in directions(2)]
    score = [slope * (pull @ column) for column in whole.x.T]
    score += [(slope * (pull @ e * pull).sum(axis=1) - np.trace(np.linalg.solve(v, e))) / 2 for e in changes]
    products = np.array(score)[:, None] * np.array(score)
    w, m = model._density.stack.weights(PSI[..., None]), whole.x.shape[1]
    expected = np.zeros((m + 3, m + 3))
    expected[:m, :m] = mean_information(w, model.study_data.design.matrix.T)[..., 0]
    expected[m:, m:] = psi_information(w, Student(size, df).coupling)[..., 0] / 2
    expected *= 1 - 2 / (size + df + 2)
    assert np.all(np.abs(products.mean(axis=2) - expected) < 4.5 * products.std(axis=2) / np.sqrt(len(y)))


def dense_log_posterior(whole, psi, prior, df):
    """Equations (5), (7), (8) and (24), with the radial integral by SciPy."""
    size, m = whole.x.shape
    w = np.linalg.inv(whole.between(psi) + whole.u * (1 - 2 / df))
    c, parts = (1 - 2 / (size + df + 2)) / 4, [w @ whole.between(e) for e in directions(whole.p)]
    f22 = [[(c - 1 / 4) * np.trace(a) * np.trace(b) + 2 * c * np.trace(a @ b) for a in parts] for b in parts]
    a = whole.x.T @ w @ whole.x
    residual = whole.y - whole.x @ np.linalg.solve(a, whole.x.T @ w @ whole.y)
    q = residual @ w @ residual

    def log_f(u):
        return -u / 2 if np.isinf(df) else -(size + df) / 2 * np.log1p(u / df)

    radial = integrate.quad(lambda r: r ** (m - 1) * np.exp(log_f(q + r * r) - log_f(q)), 0, np.inf)[0]
    determinants = [np.linalg.slogdet(matrix)[1] for matrix in (f22, w, a)]
    return np.dot(determinants, [1, 1, -(prior == "reference")]) / 2 + np.log(radial) + log_f(q)


@pytest.mark.parametrize(("prior", "df"), list(product(["reference", "jeffreys"], [np.inf, 4])))
def test_the_marginal_posterior_is_equation_24(gappy, dense, prior, df):
    rng = np.random.default_rng(2)
    (y, cov), _ = simulate_studies(rng, 9, 4)
    y[[0, 0, 3, 5], [1, 2, 0, 3]] = np.nan
    for model in (
        gappy(moderators="center(year)", prior=prior, df=df),
        mb.Multivariate.from_arrays(y, cov, None, prior, df),
    ):
        psis = stats.wishart(6, np.eye(len(model.outcomes))).rvs(5, rng)
        expected = [dense_log_posterior(dense(model), psi, prior, df) for psi in psis]
        assert np.ptp(model._density.log_density(psis.T) - expected) < 1e-7


def test_the_coordinates_have_their_jacobian_and_inverse():
    rng = np.random.default_rng(3)
    coordinates = Coordinates(mb.Multivariate.from_arrays(*simulate_studies(rng, 9, 4)[0])._density.stack)
    x, gaps = rng.standard_normal((4, 10)), []
    for point in x:
        above, below = (square(coordinates.root(point + h * np.eye(10))[0]) for h in (1e-5, -1e-5))
        jacobian = (above - below)[np.tril_indices(4)] / 2e-5
        gaps.append(np.linalg.slogdet(jacobian)[1] - coordinates.root(point[None])[1][0])
    assert np.ptp(gaps) < 1e-6
    np.testing.assert_allclose(coordinates.position(square(coordinates.root(x)[0])), x, atol=1e-8)


@pytest.mark.parametrize(("size", "df"), [(2, 0.5), (20, 3), (4000, 5), (20, np.inf), (4000, np.inf)])
def test_the_general_formulas_give_the_closed_forms(size, df):
    closed, q = Student(size, df), np.array([0, 0.3, size, 5.0 * size])
    own = Elliptical(size, lambda u, size: closed.log_radial(u, 0))
    assert own.j2 == pytest.approx(size * (size + 2) / 4 * (1 - 2 / (size + df + 2)), rel=1e-7)
    for m in (1, 2) if size == 2 else (1, 2, 12):
        assert np.ptp(own.log_radial(q, m) - closed.log_radial(q, m)) < 1e-4


@pytest.mark.parametrize(("prior", "moderators"), list(product(["reference", "jeffreys"], [None, "year"])))
def test_tail_indices_match_the_slope_of_the_posterior(gappy, prior, moderators):
    model, indices = gappy(prior=prior, moderators=moderators), []
    for v in ([1, 0], [0, 1], [1, 0.7]):
        low, high = model._density.log_density(PSI[..., None] + np.outer(v, v)[..., None] * [1e7, 1e9])
        # The matrices within a bounded distance of this one have a volume that grows as tau^(p + |J|).
        indices.append((low - high) / np.log(10) - 2 - np.count_nonzero(v))
    expected = [min(indices[0], indices[2]), min(indices[1], indices[2])]
    np.testing.assert_allclose(tail_indices(model._density.stack, prior), expected, atol=0.01)


@pytest.mark.parametrize(
    ("prior", "studies", "index"), [("jeffreys", 2, 1), ("reference", 4, 2), ("reference", 5, 3)]
)
@pytest.mark.filterwarnings("ignore:With so few")
def test_moments_that_do_not_exist_are_nan(trials, prior, studies, index):
    fit = trials(prior=prior).changed(np.arange(studies)).fit("direct", seed=1)
    table = fit.summary()
    for row, order in {
        "mu[sbp]": index,
        "tau[dbp]": index,
        "Psi[sbp, dbp]": index / 2,
        "rho[sbp, dbp]": 9,
    }.items():
        assert list(table.loc[row, ["mean", "sd"]].notna()) == [order > 1, order > 2]
    assert np.isfinite(table[["median", "lower", "upper"]]).all(axis=None) and "too heavy" in repr(fit)
    assert np.isfinite(fit.studies()).all(axis=None)
