"""The collapsed forms against equation 9 as printed: by brute-force integration, and by simulation."""

import numpy as np
import pytest
from scipy import stats

from metabook.bbm.data import read_bivariate
from metabook.bbm.equations import Population, coefficients_given, conditional, effect_given, log_se_spread
from metabook.bbm.likelihood import draw_latent, log_likelihood, make_nodes
from metabook.bbm.priors import make_problem
from metabook.bbm.simulator import simulate_studies
from metabook.data.columns import Table

TABLE = {"estimate": [0.4, -1.5, 3.0], "se": [0.3, 0.9, 0.5]}
POPULATIONS = [
    Population(0.1, -0.7, 0.5, 0.4, 0.0, 0.0, 0.3),
    Population(0.1, -0.7, 0.5, 0.4, -0.8, 0.6, 0.3),
    Population(-0.3, -0.2, 0.3, 1.0, 0.95, -0.7, 1.0),
]


def bivariate(a, b, sd_a, sd_b, rho):
    a, b = a / sd_a, b / sd_b
    return np.exp(-(a**2 - 2 * rho * a * b + b**2) / (2 - 2 * rho**2)) / (
        2 * np.pi * sd_a * sd_b * np.sqrt(1 - rho**2)
    )


def uncollapsed(p, y, se, points=1201):
    """The density of one study, and its mean of log sigma, by summing equation 9 over theta and log sigma."""
    log_sigma = np.log(se) + p.sigma_s * np.linspace(-8, 8, points)[:, None]
    if p.sigma_s > p.r_sigma:
        log_sigma = p.mean_log_sigma + p.r_sigma * np.linspace(-8, 8, points)[:, None]
    theta = p.mean + p.tau * np.linspace(-9, 9, points)
    joint = bivariate(y - theta, np.log(se) - log_sigma, np.exp(log_sigma), p.sigma_s, p.rho_1)
    joint *= bivariate(theta - p.mean, log_sigma - p.mean_log_sigma, p.tau, p.r_sigma, p.rho_2)
    return joint.sum() * np.ptp(theta) * np.ptp(log_sigma) / (points - 1) ** 2, (
        joint * log_sigma
    ).sum() / joint.sum()


def as_draws(p, count):
    draws = {name: np.full(count, getattr(p, name)) for name in ("tau", "r_sigma", "rho_1", "rho_2")}
    return draws | {"beta": np.full((count, 1), p.mean), "beta_sigma": np.full((count, 1), p.mean_log_sigma)}


@pytest.mark.parametrize("p", POPULATIONS)
def test_the_collapsed_density_is_the_papers(p):
    problem, rng = make_problem(read_bivariate(Table(TABLE)), p.sigma_s), np.random.default_rng(1)
    studies, (density, mean) = (
        problem.data,
        np.transpose([uncollapsed(p, *row) for row in zip(*TABLE.values())]),
    )
    fine = log_likelihood(studies, as_draws(p, 1), make_nodes(problem, 987), None)[0]
    np.testing.assert_allclose(fine, np.log(density), atol=1e-5)

    rough = np.exp(
        log_likelihood(studies, as_draws(p, 20_000), make_nodes(problem, 8), rng, np.float32), dtype=float
    )
    assert np.all(np.abs(rough.mean(axis=0) - density) < 4 * stats.sem(rough) + 1e-5 * density)

    z = draw_latent(studies, as_draws(p, 5000), make_nodes(problem, 144), rng)["z"]
    log_sigma = np.log(conditional(p, studies.log_s, z).sigma)
    assert np.all(np.abs(log_sigma.mean(axis=0) - mean) < 4 * stats.sem(log_sigma))


@pytest.mark.parametrize("count", [3, 300])
def test_the_product_over_studies_is_unbiased(count):
    """Twins that shared a rule would multiply its error by itself, and the product would be too large."""
    p = Population(0.0, -1.0, 0.05, 0.5, 0.99, 0.3, 0.3)
    twins = Table({"estimate": [0.4, 0.4001], "se": [0.45, 0.4501]})
    problem, rng = make_problem(read_bivariate(twins), p.sigma_s), np.random.default_rng(1)
    fine = log_likelihood(problem.data, as_draws(p, 1), make_nodes(problem, 987), None)
    draws, nodes = as_draws(p, count), make_nodes(problem, 5)
    ratios = np.exp([log_likelihood(problem.data, draws, nodes, rng) - fine for _ in range(1000)])
    product = ratios.prod(axis=2).mean(axis=1)
    assert abs(product.mean() - 1) < 4 * stats.sem(product) < (ratios**2).mean() - 1


@pytest.mark.parametrize(
    "prior", [stats.halfcauchy(scale=2.5), stats.halfnorm(scale=0.1), stats.uniform(0.2, 0.5)]
)
def test_each_studys_sigma_s_is_integrated_over_its_prior(prior):
    p, problem = POPULATIONS[1], make_problem(read_bivariate(Table(TABLE)), "per_study", sigma_s_prior=prior)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    each = [
        [uncollapsed(p._replace(sigma_s=s), *row, 161)[0] for row in zip(*TABLE.values())]
        for s in prior.ppf((nodes + 1) / 2)
    ]
    found = np.exp(
        log_likelihood(problem.data, as_draws(p, 3000), make_nodes(problem, 55), np.random.default_rng(1))
    )
    expected = weights @ each / 2
    assert np.all(np.abs(found.mean(axis=0) - expected) < 4 * stats.sem(found) + 1e-3 * expected)


def simulated(p, count, rng):
    """Studies, with the z that their true standard errors imply."""
    table = simulate_studies(p, count, rng)
    y, log_s, log_sigma = table["estimate"].to_numpy(), *np.log(table[["se", "sigma"]].to_numpy().T)
    u, e = (log_sigma - p.mean_log_sigma) / p.r_sigma, (log_s - log_sigma) / p.sigma_s
    return y, log_s, (p.sigma_s * u - p.r_sigma * e) / log_se_spread(p), table["theta"].to_numpy()


@pytest.mark.parametrize("beta", [[2.0], [2.0, -1.0]], ids=["equations 11 and 12", "equations 14 and 15"])
def test_the_coefficients_errors_are_as_stated(beta):
    rng, errors = np.random.default_rng(1), []
    x = np.vander(np.linspace(-1, 2, 8), len(beta), increasing=True)
    p = POPULATIONS[2]._replace(mean=x @ beta, mean_log_sigma=x @ beta / 4)
    for _ in range(2000):
        mean, cov = coefficients_given(p, *simulated(p, 8, rng)[:3], x)
        errors.append(np.linalg.solve(np.linalg.cholesky(cov), mean - beta))
    assert all(stats.kstest(column, "norm").pvalue > 0.001 for column in np.transpose(errors))


@pytest.mark.parametrize("p", POPULATIONS)
def test_the_effects_errors_are_as_equations_16_and_17_state(p):
    y, log_s, z, theta = simulated(p, 50_000, np.random.default_rng(1))
    mean, variance = effect_given(conditional(p, log_s, z), y)
    error = (theta - mean) / np.sqrt(variance)
    assert stats.kstest(error, "norm").pvalue > 0.001
    assert all(abs(stats.spearmanr(error, known).statistic) < 4 / np.sqrt(len(y)) for known in (y, log_s, z))
    wrong, variance = effect_given(conditional(p._replace(rho_1=p.rho_1 - 0.15), log_s, z), y)
    assert abs(
        stats.spearmanr(theta - wrong, log_s - np.log(conditional(p, log_s, z).sigma)).statistic
    ) > 4 / np.sqrt(len(y))
