"""Convexity given the hyperparameters."""

import json

import numpy as np
import pytest
import sympy as sp
from sympy import stats

import symlangevin as sl
from tests import structured
from tests.structured import i, j, normal, total, vector

a, y, w = (vector(name, 12) for name in "ayw")
mu, tau, r = sp.Symbol("mu", real=True), *sp.symbols("tau r", positive=True)
RNG = np.random.default_rng(0)
DATA = {y: RNG.integers(2, size=12), w: np.linspace(-1, 2, 12)}


def hierarchy(term, variables=(), population=None):
    population = normal(a[i], mu, tau) if population is None else population
    u = total(term + population, 12) + normal(mu) + normal(tau) + sum(map(normal, variables))
    data = {symbol: values for symbol, values in DATA.items() if u.has(symbol)}
    return sl.Potential(u, [a, mu, tau, *variables], data=data)


def softmax():
    b = sp.IndexedBase("b", shape=(12, 3))
    u = total(
        sp.log(total(sp.exp(b[i, j]), 3, j)) - b[i, 0] + total(normal(b[i, j], 0, tau), 3, j), 12
    )
    return sl.Potential(u + normal(tau), [b, tau])


PROVED = {
    "logistic": (lambda: hierarchy(sp.log(1 + sp.exp(a[i])) - y[i] * a[i]), ("tau",)),
    "probit": (lambda: hierarchy(-sp.log(sp.erfc(-(2 * y[i] - 1) * a[i] / sp.sqrt(2)))), ("tau",)),
    "a Laplace prior": (
        lambda: hierarchy(normal(y[i], a[i]), population=abs(a[i] - mu) / tau),
        ("tau",),
    ),
    "a smoothed kink": (lambda: hierarchy(sp.sqrt(1 + (a[i] - y[i]) ** 2)), ("tau",)),
    "a negative binomial": (
        lambda: hierarchy((y[i] + r) * sp.log(r + sp.exp(a[i])) - y[i] * a[i], [r]),
        ("tau", "r"),
    ),
    "a Cauchy prior on the mean": (
        lambda: hierarchy(normal(y[i], a[i]) + sl.neg_log_pdf(stats.Cauchy("mu", 0, 1), mu)),
        ("mu", "tau"),
    ),
    "softmax": (softmax, ("tau",)),
    "volatility": (lambda: structured.volatility(20), ("phi", "sigma")),
}
UNPROVED = {
    "Student's errors": sp.log(1 + (y[i] - a[i]) ** 2),
    "weights of either sign": w[i] * a[i] ** 4,
    "a weight that can be negative": (1 - tau) * sp.exp(a[i]),
    "a concave function of a convex one": sp.sqrt(1 + abs(a[i])),
    "a convex function of a concave one": sp.exp(-(a[i] ** 2)),
    "the square of a convex function": (sp.exp(a[i]) - 3) ** 2,
}


def least_curvature(model, given):
    """Over random points, as a share of the largest."""
    names = np.repeat(
        [v.name for v in model._model.program.variables], np.diff(model._model.binding.starts)
    )
    free = np.ix_(*[~np.isin(names, given)] * 2)
    spectra = [
        np.linalg.eigvalsh(model.hessian(x)[free])
        for x in 1.5 * RNG.standard_normal((30, model.dim))
    ]
    return min(values[0] / np.abs(values).max() for values in spectra)


@pytest.mark.parametrize("name", PROVED)
def test_what_is_proved_holds_at_random_points(name):
    make, given = PROVED[name]
    report = (model := make()).check()
    assert (report.conditions["conditional_convexity"].holds, report.given) == (True, given)
    assert least_curvature(model, given) > -1e-12


@pytest.mark.parametrize("name", UNPROVED)
def test_what_is_false_is_not_proved(name):
    report = (model := hierarchy(UNPROVED[name])).check()
    assert least_curvature(model, ["tau"]) < -1e-6
    assert report.conditions["conditional_convexity"].holds is None
    assert "not shown to be convex, given tau" in report.conditions["conditional_convexity"].reason


def test_the_verdict_is_in_a_user_s_words():
    report = hierarchy(normal(y[i], a[i], r), [r]).check()
    assert report.verdict.startswith("Given tau and r, U is convex in the other 13 unknowns.")
    assert json.loads(report.to_json())["given"] == ["tau", "r"]
    assert "conditional convexity" in str(report)


def test_nothing_is_given_where_u_is_convex_outright_or_has_no_scale():
    for u, holds in ((mu**2, True), (abs(mu), True), (mu**4 - mu**2, False)):
        report = sl.Potential(u, mu).check()
        assert (report.conditions["conditional_convexity"].holds, report.given) == (holds, ())
