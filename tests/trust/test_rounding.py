"""Rounding noise in a potential is taken neither for mass nor for the lack of it."""

import contextlib
from functools import partial

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symlangevin as sl
from symlangevin._engine.audit.lines import Lines
from symlangevin._engine.metrics.spectral import Spectral
from tests.statistical.hierarchies import EFFECTS, ERRORS, schools_truth
from tests.structured import i, normal, total, vector
from tests.support import assert_close, attrs, fit

theta, y, error = (vector(name, 8) for name in ("theta", "y", "error"))
mu, t = sp.symbols("mu t", real=True)
tau = sp.Symbol("tau", positive=True)
EXPANDED = total(sp.expand(normal(theta[i], mu, tau)), 8)
BY_SUMS = (total(theta[i] ** 2, 8) - 2 * mu * total(theta[i], 8) + 8 * mu**2) / (2 * tau**2)


def schools(population, origin=0):
    """Fits the eight schools, with the effects measured from `origin`."""
    u = total(normal(y[i], theta[i] - origin, error[i]), 8) + population
    u += normal(mu - origin, 0, 5) + sp.log(1 + tau**2 / 25)
    model = sl.Potential(u, [theta, mu, tau], data={y: EFFECTS, error: ERRORS})
    observables = {"effect": theta[i] - origin, "mean": mu - origin, "spread": tau}
    return partial(fit, model, 0.01, relative=True, observables=observables, draws=0)


@pytest.mark.parametrize(
    "population", [EXPANDED, BY_SUMS + 8 * sp.log(tau)], ids=["expanded", "by sums"]
)
def test_a_square_that_cancels_down_a_funnel_is_no_fault(population):
    """Were its noise believed, about one of these fits in ten would be flagged."""
    run = schools(population)
    for seed in range(30):
        assert_close(run(seed=seed), schools_truth()[0], errors=5)


def test_far_from_zero_such_a_square_is_mostly_solved():
    """Here the noise begins where a chain may go, and get stuck: one fit in five is flagged.
    Were the noise believed, two in three would be."""
    run, results = schools(EXPANDED, 10_000), []
    for seed in range(30):
        with contextlib.suppress(sl.SamplingError):
            results.append(run(seed=seed, max_seconds=3))
    converged = [result for result in results if attrs(result)["converged"]]
    assert 30 - len(converged) <= stats.binom.isf(0.001, 30, 0.2)
    for result in converged:
        assert_close(result, schools_truth()[0], errors=5)


def test_a_funnel_with_its_mass_in_the_noise_is_flagged():
    u = total(normal(y[i], theta[i]), 8) + EXPANDED.subs(tau, sp.exp(t))
    u += normal(mu, 3) + normal(t, -10, 8)
    model = sl.Potential(u, [t, mu, theta], data={y: np.full(8, 3.0)})
    assert attrs(fit(model, 0.02, relative=True, draws=0, max_seconds=20))["converged"] == 0


def tails_of(potential, noise):
    """Of lines through 64 draws near 0, where each value errs by up to `noise(x)`."""

    def evaluate(points):
        x = points[:, 0]
        errors = noise(x) * np.sin(1e12 * x)
        return potential(x) + errors, (potential(points + 1e-6) - potential(points)) / 1e-6

    draws, metric = np.linspace(-1, 1, 64)[:, None], Spectral.diagonal(np.zeros(1), np.ones(1))
    lines = Lines(evaluate, metric, draws, draws)
    with np.errstate(all="ignore"):
        return lines.straight(np.ones((1, 1)), np.zeros(64, int), np.arange(64))


def test_the_mass_under_noise_is_that_of_the_tail_before_it():
    tails = tails_of(np.abs, lambda x: 1000.0 * (x > 8))
    x = tails.z[:, 0]
    assert np.array_equal(tails.is_noise, x > 8)
    assert tails.weight[x > 8].sum() == pytest.approx(np.exp(-8) / 2, rel=0.1)
    assert tails.weight[x < -8].sum() == pytest.approx(np.exp(-8) / 2, rel=0.1)


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_a_mode_that_stands_above_the_noise_keeps_its_mass(noise):
    def potential(x):
        return -np.logaddexp(stats.norm.logpdf(x), np.log(0.01) + stats.norm.logpdf(x, 8, 1.5))

    tails = tails_of(potential, lambda x: noise * (x > 4))
    assert tails.is_noise.any() == (noise > 0)
    mass = tails.weight[tails.z[:, 0] > 4].sum()
    assert 0.009 * np.exp(-3 * noise) < mass < 0.011 * np.exp(3 * noise)
