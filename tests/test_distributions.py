"""`neg_log_pdf` against SciPy, through compiled kernels."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import special
from scipy import stats as scipy
from sympy import stats

import symlangevin as sl
from symlangevin._compiler.pipeline import array_kernel, arrays_model, potential_model
from symlangevin.distributions import neg_log_pdf
from tests.symbolic.symbols import B, X, b, beta, c, d, eta, g, i, n, s, v, x, y, z

ROWS = (i, 0, n - 1)
REALS = [-1e6, -700, -3, 0, 0.4, 45, 1e7]
POSITIVES = [1e-40, 1e-5, 0.7, 30, 1e6]
COUNTS = [0, 1, 7, 40, 10**6]

# SymPy's law and SciPy's in the parameters (p, q), values, and settings of the parameters.
FAMILIES = {
    "Normal": (stats.Normal, scipy.norm, REALS, [(0.5, 2), (300, 1e-6)]),
    "LogNormal": (
        stats.LogNormal,
        lambda p, q: scipy.lognorm(q, scale=np.exp(p)),
        POSITIVES,
        [(0.5, 2), (30, 1e-3)],
    ),
    "StudentT": (
        lambda name, p, q: 2 + q * stats.StudentT(name, p),
        lambda p, q: scipy.t(p, 2, q),
        REALS,
        [(3, 2), (0.05, 1e-6), (900, 1)],
    ),
    "Cauchy": (stats.Cauchy, scipy.cauchy, REALS, [(0.5, 2), (300, 1e-9)]),
    "Laplace": (
        stats.Laplace,
        lambda p, q: scipy.laplace_asymmetric(1, p, q),
        REALS,
        [(0.5, 2), (300, 1e-6)],
    ),
    "Logistic": (stats.Logistic, scipy.logistic, REALS, [(0.5, 2), (300, 1e-6)]),
    "Exponential": (
        lambda name, p, q: stats.Exponential(name, p * q),
        lambda p, q: scipy.expon(scale=1 / (p * q)),
        [0, *POSITIVES],
        [(0.5, 3), (1e-9, 1e-9)],
    ),
    "Gamma": (stats.Gamma, lambda p, q: scipy.gamma(p, scale=q), POSITIVES, [(2, 3), (1e-4, 1e-4)]),
    "Beta": (stats.Beta, scipy.beta, [1e-90, 0.3, 1 - 1e-15], [(2, 3), (1e-4, 900)]),
    "Weibull": (
        stats.Weibull,
        lambda p, q: scipy.weibull_min(q, scale=p),
        POSITIVES,
        [(2, 3), (1e-3, 0.01), (9, 6)],
    ),
    "Bernoulli": (
        lambda name, p, q: stats.Bernoulli(name, p / (p + q)),
        lambda p, q: scipy.bernoulli(p / (p + q)),
        [0, 1],
        [(2, 3), (1e-90, 1)],
    ),
    "Binomial": (
        lambda name, p, q: stats.Binomial(name, 10**6, p / (p + q)),
        lambda p, q: scipy.binom(10**6, p / (p + q)),
        COUNTS,
        [(2, 3), (1e-2, 1)],
    ),
    "Poisson": (
        lambda name, p, q: stats.Poisson(name, p * q),
        lambda p, q: scipy.poisson(p * q),
        COUNTS,
        [(2, 3), (1e-90, 1), (1e9, 1)],
    ),
    "NegativeBinomial": (
        lambda name, p, q: stats.NegativeBinomial(name, p, 1 / (1 + q)),
        lambda p, q: scipy.nbinom(p, 1 / (1 + q)),
        COUNTS,
        [(2, 3), (1e-3, 1e9), (400, 1e-3)],
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_against_scipy(family):
    ours, theirs, values, settings = FAMILIES[family]
    p, q = sp.symbols("p q", positive=True)
    term = neg_log_pdf(ours("r", p, q), y[i])
    total = sp.Sum(g[i] * term, ROWS) + sp.log(p) + sp.log(q)  # The logs undo the Jacobian.
    model = sl.Potential(total, [p, q], data={y: values, g: np.ones(len(values))})
    for value, row in zip(values, np.eye(len(values)), strict=True):
        single = model.with_data({g: row})
        for point in np.log(settings):

            def expected(shift=0.0, point=point, value=value):
                law = theirs(*np.exp(point + shift))
                return -(law.logpmf if hasattr(law.dist, "pmf") else law.logpdf)(value)

            rounding = 1e-11 + 1e-14 * value * (values is COUNTS)  # Log factorials cancel.
            assert single.value(point) == pytest.approx(expected(), rel=1e-11, abs=rounding)
            slopes = [(expected(h) - expected(-h)) / 2e-5 for h in 1e-5 * np.eye(2)]
            assert_allclose(
                single.gradient(point), slopes, 1e-5, 1e5 * rounding + 1e-7 * abs(expected())
            )


def _terms(distribution, values, points, **data):
    """Each row's term at each value of x."""
    model = potential_model(x**2, x, {y: values, **data})
    arrays = arrays_model(model, {"term": neg_log_pdf(distribution, y[i])})
    return array_kernel(arrays.program.outputs, arrays.binding)(np.array(points)[:, None])[1]


def test_links_stay_accurate_where_probabilities_round_to_zero_or_one():
    at, chance = np.array([-2000.0, -40, 0.3, 40, 2000]), 1 / (1 + sp.exp(-x))
    logs = np.stack([special.log_expit(-at), special.log_expit(at)], axis=1)
    assert_allclose(_terms(stats.Bernoulli("r", chance), [0, 1], at), -logs, 1e-13)
    assert_allclose(_terms(stats.Binomial("r", 9, chance), [0, 9], at), -9 * logs, 1e-13, 1e-13)
    probit = stats.Bernoulli("r", (1 + sp.erf(x / sp.sqrt(2))) / 2)
    expected = -special.log_ndtr(np.outer(at, [-1, 1]))
    assert_allclose(_terms(probit, [0, 1], at), expected, 1e-12, 1e-300)
    counts = _terms(stats.Poisson("r", sp.exp(x)), [0, 3], [-2000.0])
    assert_allclose(counts, [[0, 6000 + np.log(6)]], 1e-14, 1e-14)
    dispersed = _terms(stats.NegativeBinomial("r", 2, 2 / (2 + sp.exp(x))), [0, 1], [-900.0, 900.0])
    assert_allclose(dispersed, [[0, 900], 1800 - np.log([4, 8])], 1e-13, 1e-13)


def test_a_count_of_zero_at_a_rate_of_zero_adds_nothing():
    term = neg_log_pdf(stats.Poisson("r", g[i] * sp.exp(x)), y[i])
    model = sl.Potential(sp.Sum(term, ROWS), x, data={y: [0, 2], g: [0, 1.5]})
    assert model.value([0.2]) == pytest.approx(-scipy.poisson(1.5 * np.exp(0.2)).logpmf(2))
    assert model.gradient([0.2]) == pytest.approx([1.5 * np.exp(0.2) - 2])
    certain = _terms(stats.Bernoulli("r", g[i]), [0, 1], [0.0], g=[0, 1])
    assert_allclose(certain, 0)


def test_a_regression_keeps_its_blocked_product():
    term = neg_log_pdf(stats.Bernoulli("r", 1 / (1 + sp.exp(-eta)), 1, -1), y[i])
    features, signs = np.cos(np.arange(12.0)).reshape(4, 3), np.array([1, -1, -1, 1])
    model = sl.Potential(sp.Sum(term, ROWS), beta, data={X: features, y: signs})
    assert "add_product(" in model.source
    assert_allclose(model.gradient(B), -signs * special.expit(-signs * (features @ B)) @ features)


def test_priors_on_bounded_variables_far_into_their_tails():
    expr = neg_log_pdf(stats.Beta("r", 2, 5), c) + neg_log_pdf(stats.Gamma("r", 3, 2), s)
    expr += neg_log_pdf(stats.Exponential("r", 2), z)
    model = sl.Potential(expr, [c, s, z], bounds={c: (0, 1), z: (0, None)})
    assert_allclose(model.gradient([900, -900, -900]), [5, -3, -1])
    assert model.value([900, -900, -900]) == pytest.approx(8100 + np.log(16 / 30 / 2))


COVARIANCE = np.array([[2, 0.3, -0.5], [0.3, 1, 0.4], [-0.5, 0.4, 3]])
S = sp.MatrixSymbol("S", 3, 3)


@pytest.mark.parametrize(("value", "variable"), [(v, v), (b, b), ([b[0], b[1], b[2]], b), (v.T, v)])
def test_multivariate_normal_with_a_covariance_from_data(value, variable):
    term = neg_log_pdf(stats.MultivariateNormal("r", [1, 0, -2], S), value)
    model = sl.Potential(term, variable, data={S: COVARIANCE})
    law = scipy.multivariate_normal([1, 0, -2], COVARIANCE)
    assert model.value(1e4 * B) == pytest.approx(-law.logpdf(1e4 * B), rel=1e-13)
    assert model.value(B) == pytest.approx(-law.logpdf(B), rel=1e-13)
    assert_allclose(model.gradient(B), np.linalg.solve(COVARIANCE, B - law.mean), 1e-13)


def test_multivariate_normal_of_symbolic_size_over_the_rows_of_a_matrix():
    mean, table, wide = (sp.MatrixSymbol(*a) for a in [("m", d, 1), ("Y", n, d), ("C", d, d)])
    total = sp.Sum(neg_log_pdf(stats.MultivariateNormal("r", mean, wide), table[i, :]), ROWS)
    rows, matrix = np.cos(np.arange(120.0)).reshape(2, 60), 1e-9 * (np.eye(60) + 0.2)
    model = sl.Potential(total, mean, data={table: rows, wide: matrix})
    expected = -scipy.multivariate_normal(np.ones(60), matrix).logpdf(rows).sum()
    assert model.value(np.ones(60)) == pytest.approx(expected, rel=1e-12)


def test_multivariate_normal_with_a_small_variable_covariance():
    law = stats.MultivariateNormal("r", [x, 0], [[s**2, c * s], [c * s, 1]])
    total = sp.Sum(neg_log_pdf(law, [y[i], g[i]]), ROWS)
    model = sl.Potential(total + sp.log(s), [x, s, c], data={y: [0.5, 90], g: [1, -40]})
    matrix = [[4, 0.6], [0.6, 1]]
    expected = -scipy.multivariate_normal([0.2, 0], matrix).logpdf([[0.5, 1], [90, -40]]).sum()
    assert model.value([0.2, np.log(2), 0.3]) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("matrix", [np.linalg.cholesky(COVARIANCE), COVARIANCE - 2 * np.eye(3)])
def test_a_matrix_that_is_no_covariance(matrix):
    term = neg_log_pdf(stats.MultivariateNormal("r", [0, 0, 0], S), v)
    with pytest.raises(sl.ModelError, match="S is not symmetric and positive definite"):
        sl.Potential(term, v, data={S: matrix})


@pytest.mark.parametrize(
    ("distribution", "value", "message"),
    [
        (stats.Bernoulli("r", 1 / (1 + s)), 2, "whole numbers between 0 and 1"),
        (stats.Binomial("r", 5, 1 / (1 + s)), 6, "whole numbers between 0 and 5"),
        (stats.Poisson("r", s), -1, "whole numbers from 0 up"),
        (stats.Poisson("r", s), 0.5, "whole numbers from 0 up"),
        (stats.Exponential("r", s), -1, "numbers from 0 up"),
        (stats.LogNormal("r", 0, s), 0, "numbers above 0"),
        (stats.Gamma("r", s, 1), -2, "numbers above 0"),
    ],
)
def test_data_outside_the_support(distribution, value, message):
    total = sp.Sum(neg_log_pdf(distribution, y[i]), ROWS)
    with pytest.raises(sl.ModelError, match=rf"y\[i\] is {value} at i = 1.*{message}"):
        sl.Potential(total, s, data={y: [1, value]})
    with pytest.raises(sl.ModelError, match=f"no finite log density at {value}"):
        neg_log_pdf(distribution, value)


def test_a_variable_outside_the_support():
    with pytest.raises(sl.ModelError, match="x can leave the support.*bounds"):
        sl.Potential(neg_log_pdf(stats.Exponential("r", 1), x), x)
    with pytest.raises(sl.ModelError, match="s depends on a variable.*whole numbers"):
        sl.Potential(neg_log_pdf(stats.Poisson("r", 1), s), s)


@pytest.mark.parametrize(
    ("distribution", "value", "message"),
    [
        (stats.Rayleigh("r", 1), x, "no rule for the Rayleigh distribution"),
        (stats.Die("r"), x, "no rule for the Die distribution"),
        (stats.Normal("r", 0, 1) ** 2, x, "not one distribution"),
        (stats.Normal("r", stats.Normal("m", 0, 1), 1), x, "not one distribution|no rule"),
        (scipy.norm(), x, "not one distribution"),
        (2 * stats.Poisson("r", 1), x, "shifts or scales a Poisson"),
        (stats.Normal("r", 0, 1), y, "y, is not one number"),
        (stats.Normal("r", 0, 1), "x", "not a SymPy expression"),
        (stats.MultivariateNormal("r", [0, 0, 0], S), [x, z], "has 2 entries"),
        (stats.MultivariateNormal("r", [0, 0, 0], S), x, "x is not a vector"),
    ],
)
def test_what_has_no_rule(distribution, value, message):
    with pytest.raises(sl.ModelError, match=message):
        neg_log_pdf(distribution, value)


def test_terms_are_ordinary_sympy():
    term = neg_log_pdf(stats.Poisson("r", x), z)
    assert float(term.subs({x: 2, z: 3})) == pytest.approx(-scipy.poisson(2).logpmf(3))
    assert term.diff(x) == 1 - z / x
    assert sp.lambdify([x, z], term)(0.0, 0.0) == 0
