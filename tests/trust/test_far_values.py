"""Densities and their gradients keep their digits far out, however they are written."""

import warnings

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.special import ndtr
from sympy import exp, log, loggamma
from sympy import stats as S

import symlangevin as sl
from tests.support import assert_close, fit

n, i = sp.symbols("n i", integer=True)
y, w = sp.IndexedBase("y", shape=(n,)), sp.IndexedBase("w", shape=(n,))
m, r, s = sp.Symbol("m", real=True), *sp.symbols("r s", positive=True)
DATA = {y: [0.0, 3.0, 7.0], w: [0.5, 1.0, 2.0]}
Y, MEAN = y[i], w[i] * exp(m)


def rows(term):
    return sp.Sum(term, (i, 0, n - 1))


def student():
    return loggamma(r / 2) - loggamma((r + 1) / 2) + log(r) / 2, (r + 1) / 2 * log(
        1 + (Y - m) ** 2 / r
    )


NEGATIVE_BINOMIAL = r * log(r) + Y * log(MEAN) - (Y + r) * log(r + MEAN) + loggamma(Y + r)
POISSON = exp(-r) * r**Y / sp.factorial(Y)
CASES = {
    "student": (rows(sl.neg_log_pdf(m + s * S.StudentT("t", r), Y)), [0.3, 60, 0.2]),
    "student, by hand": (n * student()[0] + rows(student()[1]) + s, [0.3, 40, 0.2]),
    "student, with gamma": (
        rows(student()[1] - log(sp.gamma((r + 1) / 2) / sp.gamma(r / 2))) + s,
        [0.3, 40, 0],
    ),
    "negative binomial": (
        rows(sl.neg_log_pdf(S.NegativeBinomial("k", r, r / (r + MEAN)), Y)) + s,
        [1, 45, 0],
    ),
    "negative binomial, by hand": (n * loggamma(r) - rows(NEGATIVE_BINOMIAL) + s, [1, 45, 0]),
    "beta-binomial": (
        rows(log(sp.beta(r, s)) - log(sp.beta(Y + r, 9 - Y + s))) + m**2,
        [0, 40, 41],
    ),
    "beta function": (log(sp.beta(r, s)) + rows(Y * m**2), [1, 50, 0.5]),
    "ex-Gaussian": (
        rows(
            -log(r)
            - r * (2 * m + r * s**2 - 2 * Y) / 2
            - log(sp.erfc((m + r * s**2 - Y) / (sp.sqrt(2) * s)))
        ),
        [1, 25, 0.3],
    ),
    "zero-inflated": (rows(-log(s * sp.KroneckerDelta(Y, 0) + POISSON)) + m**2, [1, 80, -1]),
}


def exact(expr, point):
    """The value and the gradient in the unconstrained variables, by mpmath at 150 digits."""
    opened = expr.replace(sp.Sum, lambda term, span: sum(term.subs(i, k) for k in range(3)))
    entries = {base[k]: sp.Rational(values[k]) for base, values in DATA.items() for k in range(3)}
    opened = opened.xreplace(entries).subs(n, 3)
    function = sp.lambdify((m, r, s), opened, [{"xlogy": lambda a, b: a * mpmath.log(b)}, "mpmath"])

    def value(a, b, c):
        return function(a, mpmath.exp(b), mpmath.exp(c)) - b - c

    with mpmath.workdps(150):
        slopes = [
            mpmath.diff(value, point, order, h=mpmath.mpf(10) ** -40)
            for order in np.eye(3, dtype=int).tolist()
        ]
        return float(value(*map(mpmath.mpf, point))), np.array(slopes, float)


@pytest.mark.parametrize("name", CASES)
def test_far_out_and_on_the_way(name):
    expr, far = CASES[name]
    model = sl.Potential(expr, [m, r, s], data=DATA)
    for share in (0.02, 0.2, 0.3, 1):
        point = [far[0], share * far[1], share * far[2]]
        value, gradient = exact(expr, point)
        assert model.value(point) == pytest.approx(value, rel=1e-9, abs=1e-8)
        np.testing.assert_allclose(model.gradient(point), gradient, rtol=1e-7, atol=1e-7)


def test_a_root_that_the_data_hold_at_zero_has_a_gradient():
    model = sl.Potential(rows((w[i] - (r * Y + s * Y**2) ** 0.7) ** 2) + m**2, [m, r, s], data=DATA)
    steps = 1e-6 * np.eye(3)
    differences = [(model.value(step) - model.value(-step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(model.gradient(np.zeros(3)), differences, rtol=1e-6, atol=1e-6)


def test_a_truncated_normal_is_fitted_though_its_far_values_round_to_minus_infinity():
    (mu, sigma), i = sp.symbols("mu sigma", positive=True), sp.Symbol("i", integer=True)
    y, law = sp.IndexedBase("y"), S.Normal("y", mu, sigma)
    seen = np.random.default_rng(0).normal(1.3, 0.9, 80)
    seen = seen[(seen > 0) & (seen < 3)]
    chance = sp.log(sp.exp(sl.log_cdf(law, 3)) - sp.exp(sl.log_cdf(law, 0)))
    rows = sp.Sum(sl.neg_log_pdf(law, y[i]) + chance, (i, 0, len(seen) - 1))
    model = sl.Potential(rows + (mu**2 + sigma**2) / 2, [mu, sigma], data={y: seen})
    m, s = np.meshgrid(np.linspace(0.0025, 3, 600), np.linspace(0.3, 5, 600))
    logs = -(seen**2).sum() / (2 * s**2) + (seen.sum() - len(seen) * m / 2) * m / s**2
    logs -= len(seen) * np.log(s * (ndtr((3 - m) / s) - ndtr(-m / s))) + (m**2 + s**2) / 2
    weights = np.exp(logs - logs.max())
    truth = [np.average(part, weights=weights) for part in (m, s)]
    for seed in range(20):
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            assert_close(fit(model, 0.02, relative=True, draws=0, seed=seed), truth, errors=4.5)
