"""More families of `neg_log_pdf` against mpmath and SciPy: scalars first, then arrays."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats as scipy
from sympy import stats
from sympy.stats.joint_rv_types import MultivariateBetaDistribution as Dirichlet
from sympy.stats.joint_rv_types import MultivariateTDistribution
from sympy.stats.matrix_distributions import WishartDistribution

import symlangevin as sl
from symlangevin._compiler.pipeline import gradient_kernel, potential_model
from tests.symbolic.symbols import d, g, i, n, s
from tests.truth import a, b, c, check, evaluate, run, y

A, B = sp.exp(a), sp.exp(b)
E = mp.exp
REALS = [-1e6, -45, -0.6, 0.4, 3, 45, 1e7]
POSITIVES = [1e-40, 1e-5, 0.7, 30, 1e6]
USUAL = [(0.3, -0.4), (2.5, 1)]


def log_gamma_density(x, shape):
    return (shape - 1) * mp.log(x) - x - mp.loggamma(shape)


def log_ex_gaussian(z, v):
    return mp.log(v * mp.ncdf(z - v)) + v * v / 2 - v * z


# The law; its log density in mpmath; values; and settings of (a, b), at which c is 0.
SCALARS = {
    "Uniform": (
        stats.Uniform("r", -A, B),
        lambda y, a, b, c: -mp.log(E(a) + E(b)),
        [0],
        [*USUAL, (900, 0)],
    ),
    "GammaInverse": (
        stats.GammaInverse("r", A, B),
        lambda y, a, b, c: log_gamma_density(E(b) / y, E(a)) + b - 2 * mp.log(y),
        POSITIVES,
        [*USUAL, (-18, 0), (7, -900)],
    ),
    "ChiSquared": (
        stats.ChiSquared("r", A),
        lambda y, a, b, c: log_gamma_density(y / 2, E(a) / 2) - mp.log(2),
        POSITIVES,
        [*USUAL, (-18, 0), (7, 0)],
    ),
    "Pareto": (
        stats.Pareto("r", 1 / (1 + A), B),
        lambda y, a, b, c: b - E(b) * mp.log1p(E(a)) - (E(b) + 1) * mp.log(y),
        [1, 30, 1e200],
        [*USUAL, (900, 0), (0, -900)],
    ),
    "Gumbel": (
        stats.Gumbel("r", B, a),
        lambda y, a, b, c: (a - y) / E(b) - E((a - y) / E(b)) - b,
        REALS[1:],
        USUAL,
    ),
    "Gumbel of minima": (
        stats.Gumbel("r", B, a, minimum=True),
        lambda y, a, b, c: (y - a) / E(b) - E((y - a) / E(b)) - b,
        REALS[:-1],
        USUAL,
    ),
    "VonMises": (
        stats.VonMises("r", a, B),
        lambda y, a, b, c: E(b) * mp.cos(y - a) - mp.log(2 * mp.pi * mp.besseli(0, E(b))),
        [-3, 0.3, 0.301, 45],
        [*USUAL, (0.3, -30), (0.3, 3), (0.3, 30)],
    ),
    "ExGaussian": (
        stats.ExGaussian("r", c, A, B),
        lambda y, a, b, c: log_ex_gaussian((y - c) / E(a), E(a + b)) - a,
        REALS,
        [*USUAL, (0, -25), (0, 20), (-12, 0)],
    ),
    "BetaBinomial": (
        stats.BetaBinomial("r", 40, A, B),
        lambda y, a, b, c: mp.log(
            mp.binomial(40, y) * mp.beta(y + E(a), 40 - y + E(b)) / mp.beta(E(a), E(b))
        ),
        [0, 7, 40],
        [*USUAL, (-30, -30), (30, 29)],
    ),
    "Geometric": (
        stats.Geometric("r", 1 / (1 + sp.exp(-a))),
        lambda y, a, b, c: -mp.log1p(E(-a)) - (y - 1) * mp.log1p(E(a)),
        [1, 7, 10**6],
        [*USUAL, (-2000, 0), (2000, 0)],
    ),
}


@pytest.mark.parametrize("family", SCALARS)
def test_a_scalar_family_and_its_gradient_in_both_tails(family):
    law, truth, values, settings = SCALARS[family]
    term = -sl.neg_log_pdf(law, y)
    for value, setting in product(values, settings):
        check(term, truth, value, (*setting, 0))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (stats.Uniform("r", -1, 4), scipy.uniform(-1, 5)),
        (stats.GammaInverse("r", 2, 3), scipy.invgamma(2, scale=3)),
        (1 + 2 * stats.ChiSquared("r", 5), scipy.chi2(5, 1, 2)),
        (stats.Pareto("r", 2, 3), scipy.pareto(3, scale=2)),
        (stats.Gumbel("r", 2, 5), scipy.gumbel_r(5, 2)),
        (stats.VonMises("r", 1, 2), scipy.vonmises(2, 1)),
        (stats.ExGaussian("r", 1, 2, 3), scipy.exponnorm(1 / 6, 1, 2)),
        (stats.BetaBinomial("r", 4, 2, 0.5), scipy.betabinom(4, 2, 0.5)),
        (stats.Geometric("r", 0.3), scipy.geom(0.3)),
    ],
    ids=lambda law: law.dist.name if hasattr(law, "dist") else "",
)
def test_the_parameters_mean_what_scipy_says(ours, theirs):
    true = theirs.logpmf if hasattr(theirs.dist, "pmf") else theirs.logpdf
    assert float(sl.neg_log_pdf(ours, 3)) == pytest.approx(-true(3), rel=1e-13)


@pytest.mark.parametrize("law", [stats.Uniform("r", 0, s), stats.Pareto("r", 1 / s, 2)])
def test_an_end_that_moves_must_be_kept_from_the_data(law):
    total, data = sp.Sum(sl.neg_log_pdf(law, g[i]), (i, 0, n - 1)), {g: [0.5, 2]}
    with pytest.raises(sl.ModelError, match="support.*bounds"):
        sl.Potential(total, s, data=data)
    assert sl.Potential(total, s, data=data, bounds={s: (2, None)}).dim == 1


U, P = sp.IndexedBase("U", shape=(d,)), sp.IndexedBase("P", shape=(d,))
M, S = sp.MatrixSymbol("M", d, 1), sp.MatrixSymbol("S", d, d)
W = sp.MatrixSymbol("W", d, d)
PAIR = sp.ImmutableMatrix([[A**2, c * A], [c * A, c**2 + B**2]])
SHARES = [part / (1 + A + B) for part in (1, A, B)]
SPREAD = np.eye(6) + np.outer(*[np.cos(np.arange(6))] * 2)
DATA = {U: [3, 0, 9, 1, 0, 400], P: [0.5, 0.25, 0.125, 0.1, 0.025, 1e-90], S: SPREAD}
DATA |= {M: np.arange(6.0)[:, None], W: SPREAD @ SPREAD}


def _vector(entry):
    return sp.FunctionMatrix(d, 1, sp.Lambda((i, n), entry))


def _pair(a, b, c):
    factor = np.array([[np.exp(a), 0], [c, np.exp(b)]])
    return factor @ factor.T


def _shares(a, b):
    return np.exp([0, a, b]) / np.exp([0, a, b]).sum()


# The law; the value; and SciPy's log density.
ARRAYS = {
    "Dirichlet of data": (
        Dirichlet(_vector(A + B * U[i])),
        P,
        lambda a, b, c: scipy.dirichlet(np.exp(a) + np.exp(b) * np.array(DATA[U])).logpdf(DATA[P]),
    ),
    "Dirichlet of a listed rule": (
        stats.MultivariateBeta("r", [A + U[k] for k in range(6)]),
        P,
        lambda a, b, c: scipy.dirichlet(np.exp(a) + np.array(DATA[U])).logpdf(DATA[P]),
    ),
    "Dirichlet of numbers": (
        stats.MultivariateBeta("r", [2, 0.5, 3, 3, 1, 30]),
        P,
        lambda a, b, c: scipy.dirichlet([2, 0.5, 3, 3, 1, 30]).logpdf(DATA[P]),
    ),
    "Dirichlet of variables": (
        stats.MultivariateBeta("r", [2, 0.5, sp.exp(c)]),
        SHARES,
        lambda a, b, c: scipy.dirichlet([2, 0.5, np.exp(c)]).logpdf(_shares(a, b)),
    ),
    "Multinomial of data": (
        stats.Multinomial("r", 413, P),
        U,
        lambda a, b, c: scipy.multinomial(413, np.roll(DATA[P], 1)).logpmf(np.roll(DATA[U], 1)),
    ),
    "Multinomial of variables": (
        stats.Multinomial("r", 12, SHARES),
        [U[2], U[0], U[1]],
        lambda a, b, c: scipy.multinomial(12, _shares(a, b)[::-1]).logpmf([0, 3, 9]),
    ),
    "MultivariateT of data": (
        MultivariateTDistribution(c * M, B * S, A),
        U,
        lambda a, b, c: scipy.multivariate_t(
            c * np.arange(6), np.exp(b) * SPREAD, np.exp(a)
        ).logpdf(DATA[U]),
    ),
    "MultivariateT of variables": (
        stats.MultivariateT("r", [1, 0], PAIR, 3),
        [a, U[5]],
        lambda a, b, c: scipy.multivariate_t([1, 0], _pair(a, b, c), 3).logpdf([a, 400]),
    ),
    "Wishart of data": (
        WishartDistribution(5 + A, B * S),
        W,
        lambda a, b, c: scipy.wishart(5 + np.exp(a), np.exp(b) * SPREAD).logpdf(DATA[W]),
    ),
    "Wishart of variables": (
        stats.Wishart("r", 2.5, [[2, 1], [1, 3]]),
        PAIR,
        lambda a, b, c: scipy.wishart(2.5, [[2, 1], [1, 3]]).logpdf(_pair(a, b, c)),
    ),
}


def _model(law, value, data):
    term = sl.neg_log_pdf(law, value) + (a + b + c) ** 2
    return potential_model(term, [a, b, c], {key: data[key] for key in data if term.has(key)})


@pytest.mark.parametrize("name", ARRAYS)
def test_a_family_of_arrays_and_its_gradient(name):
    law, value, true = ARRAYS[name]
    model = _model(law, value, DATA)
    for point in np.array([[0.3, -0.4, 0.1], [-5, 4, 1], [4, -2, -2]]):  # Each sums to 0.
        found, gradient = run(gradient_kernel(model.potential, model.binding), point)
        assert found == pytest.approx(-true(*point), rel=1e-11)
        slopes = [(true(*point - h) - true(*point + h)) / 2e-5 for h in 1e-5 * np.eye(3)]
        assert_allclose(gradient, slopes, 1e-6, 1e-8 * abs(found))


def test_shares_stay_accurate_where_they_round_to_zero():
    term = sl.neg_log_pdf(stats.MultivariateBeta("r", [2, 3, 1]), SHARES)
    term += sl.neg_log_pdf(stats.Multinomial("r", 5, SHARES), [0, 5, 0])
    value, gradient = evaluate(term, 0, [-900, 900, 0])
    assert value == pytest.approx(900 + 7 * 1800 - np.log(60))
    assert_allclose(gradient, [-7, 8, 0])


@pytest.mark.parametrize(
    "term",
    [
        lambda x, _: sl.neg_log_pdf(Dirichlet(2 * x), x),
        lambda x, _: sl.neg_log_pdf(stats.MultivariateBeta("r", [s] * x.rows), x),
        lambda x, _: sl.neg_log_pdf(stats.Multinomial("r", n, list(x)), 2 * x),
        lambda x, matrix: sl.neg_log_pdf(stats.MultivariateT("r", 2 * x, matrix, s), x),
        lambda _, matrix: sl.neg_log_pdf(stats.Wishart("r", s, matrix), 2 * matrix),
    ],
    ids=["Dirichlet", "symmetric", "Multinomial", "MultivariateT", "Wishart"],
)
def test_a_term_does_not_grow_with_the_dimension(term):
    small, large = (term(sp.MatrixSymbol("x", k, 1), sp.MatrixSymbol("C", k, k)) for k in (7, 40))
    assert len(list(sp.preorder_traversal(large))) == len(list(sp.preorder_traversal(small)))


@pytest.mark.parametrize(
    ("law", "value", "data", "message"),
    [
        (stats.Uniform("r", 0, 1), U[0], {U: [2]}, "between 0 and 1"),
        (stats.Pareto("r", 3, A), U[0], {U: [2]}, "from 3 up"),
        (stats.Geometric("r", 0.5), U[0], {U: [0]}, "whole numbers from 1 up"),
        (stats.BetaBinomial("r", 4, A, 1), U[0], {U: [5]}, "whole numbers between 0 and 4"),
        (stats.VonMises("r", a, U[0]), 1, {U: [-1]}, "needs it above 0"),
        (stats.MultivariateBeta("r", [A, 1]), P, {P: [0.5, 0.6]}, "is 1.1.*needs 1"),
        (stats.MultivariateBeta("r", [A, 1]), P, {P: [0, 1]}, "numbers above 0"),
        (stats.MultivariateBeta("r", [A, 1]), P, {P: [0.5, 0.5, 0.1]}, "value and parameters"),
        (stats.Multinomial("r", 4, P), U, {P: [0.5, 0.5], U: [1, 2]}, "is 3.*needs 4"),
        (stats.Multinomial("r", 3, P), U, {P: [0.5, 0.4], U: [1, 2]}, "is 0.9.*needs 1"),
        (stats.Wishart("r", 3, S), W, {S: np.eye(2), W: -np.eye(2)}, "W is not symmetric and pos"),
        (stats.MultivariateT("r", M, S, 3), U, {**DATA, S: -SPREAD}, "S is not symmetric and pos"),
    ],
)
def test_data_that_a_family_cannot_give(law, value, data, message):
    with pytest.raises(sl.ModelError, match=message):
        _model(law, value, data)
