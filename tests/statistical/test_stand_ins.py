"""The public posteriors' models on simulated data, for a clone that lacks the real ones.

Recurrences, Gaussian processes and ODEs have theirs in `tests/language`, and crossed and
state-space models in `tests/hierarchies`.
"""

import arviz as az
import numpy as np
import pytest
from scipy import special

from tests import problems
from tests.benchmarks.posteriors import in_sympy
from tests.statistical.hierarchies import by_quadrature
from tests.support import assert_close, attrs, column, fit


@pytest.mark.parametrize("kind", ["linear", "logistic"])
def test_a_regression_and_its_draws(kind):
    rng, write = np.random.default_rng(0), problems.script("_regression")
    X = rng.standard_normal((120, 5)) @ np.triu(np.ones((5, 5))) / 2
    eta = X @ rng.normal(0, 0.5, 5)
    y = rng.normal(eta) if kind == "linear" else 1.0 * (rng.random(120) < special.expit(eta))
    problem = problems.Problem("simulated", kind, getattr(write, kind)(X, y), X, y)
    result, (mean, sd, _) = fit(problem.model, 0.003, relative=True), problem.truth
    assert np.abs((column(result, "mean") - mean) / sd).max() < 4 * 0.003
    np.testing.assert_allclose(column(result, "sd"), sd, rtol=0.05)
    table = az.summary(result, round_to="none")
    assert attrs(result)["converged"] == 1
    assert table["r_hat"].max() < 1.01
    assert table["ess_bulk"].min() > 1000


def test_varying_intercepts_with_predictors_of_the_row_and_of_the_group():
    rng, eye = np.random.default_rng(1), np.eye(15)
    county, floor = rng.choice(12, 400, p=np.arange(1, 13) / 78), rng.integers(0, 2, 400)
    X = np.column_stack([eye[county, :12], rng.standard_normal(12)[county], floor, 0 * floor])
    y = rng.normal(X @ [*rng.normal(1, 0.15, 12), 0.7, -0.6, 0], 0.7)
    blocks = [(eye[:12] - eye[14], 0.0, 0), (X, y, 1), (eye[12:] / 10, 0.0, None)]
    mean, _ = by_quadrature(blocks, lambda s, t: (s**2 + t**2) / 2, [(-12, 1), (-0.7, 0)], 90)
    columns = {"county_idx": county + 1, "log_uppm": X[:, 12], "floor_measure": floor}
    model = in_sympy.build("radon", {"N": 400, "J": 12, "log_radon": y, **columns})
    result = fit(model, 0.005, relative=True)
    assert_close(result, mean, ["alpha", "beta", "mu_alpha", "sigma_alpha", "sigma_y"])
    assert az.summary(result, round_to="none")["ess_bulk"].min() > 1000


def test_an_ability_for_each_of_many_students():
    """With two items there are four patterns of answers, and one integral for each."""
    counts, patterns = np.array([90, 35, 75, 200]), np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    nodes, weights = special.roots_hermitenorm(60)
    axes = np.linspace(-3, 0.5, 50), np.linspace(-2, 1, 50), np.linspace(0.5, 5, 50)
    *alpha, beta = grid = np.reshape(np.meshgrid(*axes), (3, -1, 1))
    first, second = (special.expit(beta * nodes - a) for a in alpha)
    chances = [np.abs((1 - a - first) * (1 - b - second)) @ weights for a, b in patterns]
    mass = special.softmax(counts @ np.log(chances) - (grid**2).sum(axis=(0, 2)) / 2e4)
    model = in_sympy.build("lsat", {"N": 400, "T": 2, "right": patterns.repeat(counts, axis=0)})
    assert_close(fit(model, 0.02, relative=True, draws=0), grid[..., 0] @ mass, ["alpha", "beta"])
