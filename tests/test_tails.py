"""`log_cdf` and `log_sf` against mpmath and SciPy."""

import pickle
from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats as scipy
from sympy import stats

import symlangevin as sl
from tests.symbolic.symbols import g, i, n, s
from tests.truth import a, b, beta_tails, c, check, evaluate, gamma_tails, y

A, B = sp.exp(a), sp.exp(b)
CHANCE = 1 / (1 + sp.exp(-a))
E = mp.exp


def normal(z):
    return mp.ncdf(z), mp.ncdf(-z)


def hazard(total):
    return -mp.expm1(-total), E(-total)


def odds(p, q, t):
    return beta_tails(p, q, 1 / (1 + E(-t)), 1 / (1 + E(t)))


def student(nu, z):
    if abs(z) < 1e-3:
        middle = mp.sign(z) * beta_tails(0.5, nu / 2, z * z / (nu + z * z), nu / (nu + z * z))[0]
        return (1 + middle) / 2, (1 - middle) / 2
    tail = odds(nu / 2, mp.mpf(0.5), mp.log(nu / z**2))[0] / 2
    return (tail, 1 - tail) if z < 0 else (1 - tail, tail)


def laplace(z):
    return (E(z) / 2, 1 - E(z) / 2) if z < 0 else (1 - E(-z) / 2, E(-z) / 2)


def ex_gaussian(z, v):
    delayed = E(v * v / 2 - v * z) * mp.ncdf(z - v)
    return mp.ncdf(z) - delayed, mp.ncdf(-z) + delayed


def beta_binomial(count, p, q):
    masses = [mp.binomial(12, k) * mp.rf(p, k) * mp.rf(q, 12 - k) for k in range(13)]
    return [sum(part) / mp.rf(p + q, 12) for part in (masses[:count], masses[count:])]


REALS = [-1e6, -45, -0.6, 0.4, 3, 45, 1e7]
POSITIVES = [1e-40, 1e-5, 0.7, 3, 30, 1e6]
COUNTS = [0, 1, 7.5, 40, 3000]
USUAL = [(0.3, -0.4), (2.5, 1)]
SHAPES = [*USUAL, (-18, 0), (7, -5)]
LINKED = [*USUAL, (-2000, 1), (2000, 1)]

# The law; its two tails in mpmath; values; and settings of (a, b), at which c is 0.
FAMILIES = {
    "Normal": (stats.Normal("r", a, B), lambda y, a, b, c: normal((y - a) / E(b)), REALS, USUAL),
    "LogNormal": (
        stats.LogNormal("r", a, B),
        lambda y, a, b, c: normal((mp.log(y) - a) / E(b)),
        POSITIVES,
        [*USUAL, (1, -7)],
    ),
    "StudentT": (
        c + B * stats.StudentT("r", A),
        lambda y, a, b, c: student(E(a), (y - c) / E(b)),
        [*REALS, 0, 3e-5, -2e-4],
        [*USUAL, (-4, 0), (6, 0)],
    ),
    "Cauchy": (
        stats.Cauchy("r", a, B),
        lambda y, a, b, c: [mp.atan2(E(b), side * (a - y)) / mp.pi for side in (1, -1)],
        REALS,
        [*USUAL, (0.4, -40)],
    ),
    "Laplace": (stats.Laplace("r", a, B), lambda y, a, b, c: laplace((y - a) / E(b)), REALS, USUAL),
    "Logistic": (
        stats.Logistic("r", a, B),
        lambda y, a, b, c: [1 / (1 + E(side * (a - y) / E(b))) for side in (1, -1)],
        REALS,
        USUAL,
    ),
    "Exponential": (
        stats.Exponential("r", A),
        lambda y, a, b, c: hazard(E(a) * y),
        POSITIVES,
        [*USUAL, (-2000, 0)],
    ),
    "Gamma": (
        stats.Gamma("r", A, B),
        lambda y, a, b, c: gamma_tails(E(a), y / E(b)),
        POSITIVES,
        [*SHAPES, (1, 2000)],
    ),
    "Beta": (
        stats.Beta("r", A, B),
        lambda y, a, b, c: beta_tails(E(a), E(b), y, 1 - y),
        [1e-90, 0.3, 0.9, 1 - 1e-15],
        [*SHAPES, (6, 6)],
    ),
    "Weibull": (
        stats.Weibull("r", A, B),
        lambda y, a, b, c: hazard((y / E(a)) ** E(b)),
        POSITIVES,
        [*USUAL, (2000, 1)],
    ),
    "Uniform": (
        stats.Uniform("r", -A, B),
        lambda y, a, b, c: [gap / (E(a) + E(b)) for gap in (y + E(a), E(b) - y)],
        [-1.3, 0, 0.6],
        [*USUAL, (900, 0), (1, 900)],
    ),
    "GammaInverse": (
        stats.GammaInverse("r", A, B),
        lambda y, a, b, c: gamma_tails(E(a), E(b) / y)[::-1],
        POSITIVES[1:],
        SHAPES,
    ),
    "ChiSquared": (
        stats.ChiSquared("r", A),
        lambda y, a, b, c: gamma_tails(E(a) / 2, y / 2),
        POSITIVES,
        USUAL,
    ),
    "Pareto": (
        stats.Pareto("r", A, B),
        lambda y, a, b, c: hazard(E(b) * (mp.log(y) - a)),
        [13, 30, 1e200],
        [*USUAL, (0, -900), (0, 9)],
    ),
    "Gumbel": (
        stats.Gumbel("r", B, a),
        lambda y, a, b, c: hazard(E((a - y) / E(b)))[::-1],
        [-20, *REALS[2:]],
        USUAL,
    ),
    "Gumbel of minima": (
        stats.Gumbel("r", B, a, minimum=True),
        lambda y, a, b, c: hazard(E((y - a) / E(b))),
        [*REALS[:-2], 20],
        USUAL,
    ),
    "ExGaussian": (
        stats.ExGaussian("r", c, A, B),
        lambda y, a, b, c: ex_gaussian((y - c) / E(a), E(a + b)),
        REALS,
        [*USUAL, (0, -25), (0, -9), (0, 20), (-12, 0)],
    ),
    "negative scale": (
        c - B * stats.Gamma("r", A, 2),
        lambda y, a, b, c: gamma_tails(E(a), (c - y) / E(b) / 2)[::-1],
        [-1e6, -3, -1e-5],
        USUAL,
    ),
    "scale of either sign": (
        c + b * stats.Gumbel("r", 1, a),
        lambda y, a, b, c: hazard(E(a - (y - c) / b))[:: -1 if b > 0 else 1],
        [-8, 0.4, 8],
        USUAL,
    ),
    "Bernoulli": (
        stats.Bernoulli("r", CHANCE, -1, 3),
        lambda y, a, b, c: (1 / (1 + E(-a)), 1 / (1 + E(a))),
        [-1, 2.9],
        LINKED,
    ),
    "Binomial": (
        stats.Binomial("r", 3001, CHANCE),
        lambda y, a, b, c: odds(mp.floor(y) + 1, 3001 - mp.floor(y), a)[::-1],
        COUNTS,
        LINKED,
    ),
    "Poisson": (
        stats.Poisson("r", A),
        lambda y, a, b, c: gamma_tails(mp.floor(y) + 1, E(a))[::-1],
        COUNTS,
        [*USUAL, (8, 0), (-2000, 0), (30, 0)],
    ),
    "NegativeBinomial": (
        stats.NegativeBinomial("r", B, B / (A + B)),
        lambda y, a, b, c: odds(E(b), mp.floor(y) + 1, b - a),
        COUNTS,
        [*LINKED, (1, -15)],
    ),
    "Geometric": (
        stats.Geometric("r", CHANCE),
        lambda y, a, b, c: hazard(mp.floor(y) * mp.log1p(E(a))),
        COUNTS[1:],
        LINKED,
    ),
    "BetaBinomial": (
        stats.BetaBinomial("r", 12, A, B),
        lambda y, a, b, c: beta_binomial(int(y) + 1, E(a), E(b)),
        [0, 7.5, 11],
        [*USUAL, (-40, 1), (1, 90)],
    ),
}


@cache
def tail(family, side):
    return (sl.log_cdf, sl.log_sf)[side](FAMILIES[family][0], y)


def logarithm(tails, side):
    def truth(*args):
        both = tails(*args)
        return mp.log(both[side]) if both[side] < 0.5 else mp.log1p(-both[1 - side])

    return truth


@pytest.mark.parametrize("family", FAMILIES)
def test_both_tails_and_their_gradients(family):
    _, tails, values, settings = FAMILIES[family]
    rel = 1e-9 if family == "ExGaussian" else 1e-11
    tails = cache(tails)
    for side, value, setting in product((0, 1), values, settings):
        check(tail(family, side), logarithm(tails, side), value, (*setting, 0), rel=rel)


BELOW = ["LogNormal", "Exponential", "Gamma", "Beta", "Weibull", "GammaInverse", "ChiSquared"]
ENDS = [
    *((family, value, 0) for family in [*BELOW, "Pareto", "Geometric"] for value in (0, -2.5)),
    *((family, -1.5, 0) for family in ["Uniform", "Bernoulli", "Binomial", "Poisson"]),
    *[("NegativeBinomial", -1, 0), ("Pareto", 1.2, 0), ("Beta", 1, 1), ("Beta", 2, 1)],
    *[("Uniform", 0.7, 1), ("Bernoulli", 3, 1), ("Binomial", 3001, 1), ("Binomial", 4000, 1)],
    *[("BetaBinomial", -1, 0), ("BetaBinomial", 12, 1)],
    *[("negative scale", 0, 1), ("negative scale", 2, 1)],
]


@pytest.mark.parametrize(("family", "value", "empty"), ENDS)
def test_at_and_beyond_the_ends_of_a_support(family, value, empty):
    certain, gradient = evaluate(tail(family, 1 - empty), value, (0.3, -0.4, 0))
    assert certain == 0
    assert not gradient.any()
    assert evaluate(tail(family, empty), value, (0.3, -0.4, 0))[0] == -np.inf


# The ends are y and y + 1. The first of each lies outside the support, where that has an end.
WINDOWS = {
    "Normal": [-900, 0, 900],
    "LogNormal": [0, 2, 1e3],
    "StudentT": [-1e3, -1, 0, 1e3],
    "Weibull": [-0.5, 0, 2, 1e3],
    "Gamma": [0, 2, 3000],
    "Exponential": [0, 3000],
    "Poisson": [-1, 3, 900],
}


@pytest.mark.parametrize(
    ("family", "side"), [*((family, 0) for family in WINDOWS), ("Normal", 1), ("Weibull", 1)]
)
def test_a_truncation_in_either_tail(family, side):
    law, tails, values, _ = FAMILIES[family]
    function, sign = ((sl.log_cdf, 1), (sl.log_sf, -1))[side]
    term = sp.log(sign * sp.exp(function(law, y + 1)) - sign * sp.exp(function(law, y)))

    def truth(y, *point):
        is_below = values is not REALS and family != "StudentT" and y < min(values)
        first, second = (0, 1) if is_below else tails(y, *point), tails(y + 1, *point)
        return mp.log(second[0] - first[0] if first[0] < 0.5 else first[1] - second[1])

    for value in WINDOWS[family]:
        check(term, truth, value, (0.3, -0.1, 0), rel=1e-9, hessian=family != "StudentT")


def test_the_complement_of_a_probability_near_one():
    truth = logarithm(FAMILIES["Gumbel"][1], 1)
    for value in (-2, 1, 300):
        check(sp.log(1 - sp.exp(tail("Gumbel", 0))), truth, value, (0.3, -0.1, 0))


def test_many_tails_in_one_compiled_model_on_both_sides_of_an_end():
    terms = [tail(family, 1) for family in ("LogNormal", "Weibull", "Pareto", "Uniform", "Laplace")]
    model, point = sl.Potential(sum(terms), [a, b], data={y: 0}), [0.3, 1.0]
    for value in (-2, 0, 0.5, 2):
        parts = (evaluate(term, value, [*point, 0]) for term in terms)
        total, gradient = map(sum, zip(*parts, strict=True))
        assert model.with_data({y: value}).value(point) == pytest.approx(total, rel=1e-13)
        assert_allclose(model.with_data({y: value}).gradient(point), gradient[:2], 1e-13)


def test_a_value_that_is_a_variable():
    term = sl.log_sf(stats.Gamma("r", A, B), sp.exp(c))
    truth = logarithm(lambda y, a, b, c: gamma_tails(E(a), E(c - b)), 1)
    for at in (-30, 0.5, 9):
        check(term, truth, 0, (0.3, -0.4, at), hessian=True)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (stats.Gamma("r", 2.5, 3), scipy.gamma(2.5, scale=3)),
        (stats.GammaInverse("r", 2, 3), scipy.invgamma(2, scale=3)),
        (stats.ChiSquared("r", 3), scipy.chi2(3)),
        (stats.Weibull("r", 2, 3), scipy.weibull_min(3, scale=2)),
        (stats.Pareto("r", 2, 3), scipy.pareto(3, scale=2)),
        (stats.Gumbel("r", 2, 3), scipy.gumbel_r(3, 2)),
        (stats.Gumbel("r", 2, 3, minimum=True), scipy.gumbel_l(3, 2)),
        (stats.ExGaussian("r", 1, 2, 3), scipy.exponnorm(1 / 6, 1, 2)),
        (1 - 2 * stats.StudentT("r", 3), scipy.t(3, 1, 2)),
        (stats.Cauchy("r", 1, 2), scipy.cauchy(1, 2)),
        (stats.Laplace("r", 1, 2), scipy.laplace(1, 2)),
        (stats.LogNormal("r", 0, 2), scipy.lognorm(2)),
        (stats.Uniform("r", 0, 3), scipy.uniform(0, 3)),
        (4 * stats.Beta("r", 2, 3), scipy.beta(2, 3, scale=4)),
        (stats.Binomial("r", 4, 0.3), scipy.binom(4, 0.3)),
        (stats.Poisson("r", 2), scipy.poisson(2)),
        (stats.NegativeBinomial("r", 2.5, 0.3), scipy.nbinom(2.5, 0.3)),
        (stats.Geometric("r", 0.3), scipy.geom(0.3)),
        (stats.BetaBinomial("r", 4, 2, 0.5), scipy.betabinom(4, 2, 0.5)),
    ],
    ids=lambda law: law.dist.name if hasattr(law, "dist") else "",
)
def test_terms_are_ordinary_sympy_and_agree_with_scipy(ours, theirs):
    values = [-sp.oo, -1, 0, 1, 2.5, 4, sp.oo]
    for function, true in ((sl.log_cdf, theirs.logcdf), (sl.log_sf, theirs.logsf)):
        with np.errstate(all="ignore"):
            expected = true(np.array(values, float))
            on_arrays = sp.lambdify(y, function(ours, y))(np.array(values[1:-1], float))
        assert_allclose([float(function(ours, value)) for value in values], expected, 1e-12)
        assert_allclose(on_arrays, expected[1:-1], 1e-12)


def test_a_term_can_be_differentiated_and_pickled():
    term = pickle.loads(pickle.dumps(sl.log_sf(stats.Gamma("r", 3, 2), y)))
    law = scipy.gamma(3, scale=2)
    assert float(term.diff(y).subs(y, 5)) == pytest.approx(-law.pdf(5) / law.sf(5))


def test_a_censored_and_truncated_regression():
    times, seen = sp.IndexedBase("times", shape=(n,)), sp.IndexedBase("seen", shape=(n,))
    law = stats.Weibull("r", sp.exp(a + b * g[i]), s)
    term = sp.Piecewise(
        (sl.neg_log_pdf(law, times[i]), seen[i] > 0), (-sl.log_sf(law, times[i]), True)
    )
    data = {times: [0, 2, 0.5, 3], seen: [0, 1, 1, 0], g: np.array([1, -1, 0.5, 2])}
    total = sp.Sum(term + sl.log_cdf(law, 9), (i, 0, n - 1)) + sp.log(s)
    model = sl.Potential(total, [a, b, s], data=data)

    def expected(point):
        true = scipy.weibull_min(np.exp(point[2]), scale=np.exp(point[0] + point[1] * data[g]))
        logs = np.where(data[seen], true.logpdf(data[times]), true.logsf(data[times]))
        return (true.logcdf(9) - logs).sum()

    point = np.array([1, 0.5, 0.2])
    assert model.value(point) == pytest.approx(expected(point), rel=1e-13)
    slopes = [(expected(point + h) - expected(point - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(model.gradient(point), slopes, 1e-7)


@pytest.mark.parametrize(
    ("law", "value", "message"),
    [
        (stats.VonMises("r", 0, 1), y, "log_sf has no rule for the VonMises.*circle"),
        (stats.Rayleigh("r", 1), y, "no rule for the Rayleigh.*It knows Normal"),
        (stats.MultivariateNormal("r", [0, 0], sp.eye(2)), [a, b], "MultivariateNormal.*no order"),
        (2 * stats.Poisson("r", 1), y, "shifts or scales a Poisson"),
        (stats.Normal("r", 0, 1), g, "g, is not one number"),
        (stats.Bernoulli("r", 0.5, a, b), y, "is the larger is not known"),
        (stats.Binomial("r", 3, 1), y, "leaves nothing random"),
    ],
)
def test_what_has_no_tails(law, value, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.log_sf(law, value)


@pytest.mark.parametrize(
    ("law", "value", "message"),
    [
        (stats.Normal("r", a, g[i]), 1, r"g\[i\] is -0.5 at i = 1.*above 0"),
        (stats.Gamma("r", g[i], A), 1, r"g\[i\] is -0.5 at i = 1.*above 0"),
        (stats.Binomial("r", g[i], CHANCE), 0, r"g\[i\] is -0.5 at i = 1.*whole numbers"),
        (stats.NegativeBinomial("r", A, g[i]), 1, "logarithm of -0.5 at i = 1"),
        (stats.Poisson("r", 3), a, r"floor\(a\).*a gradient cannot see"),
    ],
)
def test_what_the_data_or_a_gradient_cannot_support(law, value, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.Potential(sp.Sum(-sl.log_cdf(law, value), (i, 0, n - 1)), a, data={g: [1, -0.5], n: 2})
