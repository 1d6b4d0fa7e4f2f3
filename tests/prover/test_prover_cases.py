"""Potentials whose constants are known in closed form."""

import math

import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from tests.prover import data_models as models
from tests.prover.data_models import LOGISTIC, X, beta, d, eta, i, j, n, over_rows, ridge, y
from tests.prover.tools import check

a, b, c = sp.symbols("a b c", real=True)
half, inf = sp.S.Half, math.inf
needs_data = pytest.mark.skipif(not models.DATA.is_dir(), reason="../shared/data is absent")


def huber(r, delta=1):
    return sp.Piecewise((r**2 / 2, abs(r) <= delta), (delta * (abs(r) - delta * half), True))


def unknowns(expr):
    return sorted(expr.free_symbols, key=str)


def assert_encloses(report, lowest, highest):
    """The proved bounds hold the true extremes, and are within 1% of them."""
    assert report.lambda_min.proved and report.lambda_max.proved
    assert lowest - 0.01 * abs(lowest) <= report.lambda_min.value <= lowest
    assert highest <= report.lambda_max.value <= highest + 0.01 * abs(highest)


def true_eigenvalues(expr, point):
    at = dict(zip(unknowns(expr), point, strict=True))
    return np.linalg.eigvalsh(np.array(sp.hessian(expr, unknowns(expr)).subs(at), float))


@pytest.mark.parametrize(
    ("expr", "lowest", "highest"),
    [
        (sp.log(sp.cosh(a)) + a**2 / 2, 1, 2),
        (sp.sqrt(1 + a**2) + a**2 / 2, 1, 2),
        (a**2 / 2 + sp.cos(a) / 2, 0.5, 1.5),
        (sp.log(sp.exp(a) + sp.exp(b)) + (a**2 + b**2) / 2, 1, 1.5),
        (sp.log(sp.exp(a) + sp.exp(b) + sp.exp(c)) + (a**2 + b**2 + c**2) / 2, 1, 1.5),
        (2.5 * sp.log(1 + a**2 / 4) + a**2 / 2, 0.84375, 2.25),
        (sp.sqrt(1 + a**2 + b**2) + (a**2 + b**2) / 2, 1, 2),
        # The rest are in no table.
        (a * sp.atan(a) + a**2 / 2, 1, 3),
        (a * sp.asinh(a) + a**2 / 2, 1, 3),
        (sp.exp(-(a**2)) / 4 + a**2 / 2, 0.5, 1 + math.exp(-1.5)),
        (1 / (4 + 4 * a**2) + a**2 / 2, 0.5, 1.125),
        (sp.sin(a) + sp.cos(a) + a**2, 2 - math.sqrt(2), 2 + math.sqrt(2)),
        (-sp.log(sp.exp(-((a - half) ** 2) / 2) + sp.exp(-((a + half) ** 2) / 2)), 0.75, 1),
    ],
    ids=str,
)
def test_smooth_and_strongly_convex(expr, lowest, highest):
    report = check(expr, unknowns(expr))
    assert_encloses(report, lowest, highest)
    assert (report.corollary, report.theorem) == ("2.2", "2.3")


def test_two_coupled_unknowns_get_interval_bounds():
    """The true curvature runs from 1.75 to 2.25."""
    report = check(sp.sin(a) * sp.cos(b) / 4 + a**2 + b**2, [a, b])
    assert 1.49 < report.lambda_min.value <= 1.75 and 2.25 <= report.lambda_max.value < 2.51
    assert report.corollary == "2.2"


def test_quadratic_form_has_its_own_eigenvalues():
    root = np.random.default_rng(0).standard_normal((6, 6))
    matrix = root @ root.T + np.eye(6)
    x, q = sp.MatrixSymbol("x", 6, 1), sp.MatrixSymbol("Q", 6, 6)
    skew = root - root.T
    report = sl.Potential(x.T * q * x / 2, x, data={q: matrix + skew}).check()
    assert_encloses(report, *np.linalg.eigvalsh(matrix)[[0, -1]])
    assert 1 <= report.hessian_norm.value / np.linalg.norm(matrix) < 1.01
    assert report.laplacian_gradient_norm.value == 0
    assert report.corollary == "2.2"


@pytest.mark.parametrize("dim", [3, 3000])
def test_one_logistic_term(dim):
    row = np.random.default_rng(0).standard_normal((1, dim)) * 3 / math.sqrt(dim)
    expr = over_rows(sp.log(1 + sp.exp(eta))) + ridge / 4
    report, size = sl.Potential(expr, beta, data={X: row}).check(), np.linalg.norm(row)
    assert_encloses(report, 0.25, 0.25 + size**2 / 4)
    assert 1 <= report.laplacian_gradient_norm.value / (size**3 / (6 * math.sqrt(3))) < 1.01
    assert report.corollary == "2.2"


@needs_data
@pytest.mark.parametrize(("build", "top"), [(models.heart, 712.9), (models.german_credit, 630.6)])
def test_logistic_regression_on_real_data(build, top):
    expr, variables, data = build()
    report = sl.Potential(expr, variables, data=data).check()
    at_zero = np.eye(data[X].shape[1]) + data[X].T @ data[X] / 4
    assert_encloses(report, 1, np.linalg.eigvalsh(at_zero)[-1])
    assert report.lambda_max.value == pytest.approx(top, abs=0.05)
    assert 1 <= report.hessian_norm.value / np.linalg.norm(at_zero) < 1.01
    assert report.corollary == "2.2"


def test_probit_regression():
    data, cdf = models.synthetic(), (1 + sp.erf(eta / sp.sqrt(2))) / 2
    expr = ridge - over_rows(y[i] * sp.log(cdf) + (1 - y[i]) * sp.log(1 - cdf))
    report = sl.Potential(expr, beta, data=data).check()
    assert_encloses(report, 1, 1 + np.linalg.norm(data[X], 2) ** 2)
    assert report.corollary == "2.2"


def test_negative_binomial_regression():
    data, r = models.synthetic(), sp.Symbol("r")
    expr = over_rows((y[i] + r) * sp.log(r + sp.exp(eta)) - y[i] * eta) + ridge
    top = np.linalg.norm(data[X] * np.sqrt(data[y] + 3)[:, None], 2) ** 2 / 4
    assert_encloses(check(expr, [beta], {**data, r: 3}), 1, 1 + top)
    negative = check(expr, [beta], {**data, r: -3})
    assert not negative.lambda_min.proved and "sign" not in negative.verdict


def test_softmax_regression():
    data, k = models.synthetic(), sp.Symbol("k", integer=True)
    w = sp.IndexedBase("w", shape=(3, d))
    score = sp.Sum(X[i, j] * w[k, j], (j, 0, d - 1))
    loss = over_rows(sp.log(sp.Sum(sp.exp(score), (k, 0, 2))) - score.subs(k, y[i]))
    expr = loss + sp.Sum(w[k, j] ** 2, (j, 0, d - 1), (k, 0, 2)) / 2
    report = sl.Potential(expr, w, data=data).check()
    assert_encloses(report, 1, 1 + np.linalg.norm(data[X], 2) ** 2 / 2)


@pytest.mark.parametrize("delta", [1, 1.345, sp.Rational(1, 3)])
def test_huber_is_not_three_times_differentiable(delta):
    report = check(huber(a, delta) + a**2 / 2, [a])
    assert_encloses(report, 1, 2)
    assert (report.corollary, report.theorem) == ("2.1", "2.2")
    third = report.conditions["third_derivatives"]
    assert third.holds is False and abs(third.witness[0]) == pytest.approx(float(delta))


def test_a_junction_at_an_inexact_place_is_not_a_kink():
    assert_encloses(check(sp.Max(0, 3 * a - 1) ** 2 * sp.Heaviside(a) + a**2 / 2, [a]), 1, 19)


def test_huber_regression():
    data = models.synthetic()
    report = check(over_rows(huber(y[i] - eta, 0.8)) + ridge, [beta], data)
    assert_encloses(report, 1, 1 + np.linalg.norm(data[X], 2) ** 2)
    assert report.corollary == "2.1"


def test_a_weight_inside_the_pieces_makes_no_jump():
    data, w, r = models.synthetic(), sp.Symbol("w"), 1000 * y[i] - eta
    data[y] = np.linspace(-1, 1, len(data[y]))
    pieces = [(w * r**2 / 2, r**2 <= 1), (w * (r - half), r > 0), (w * (-r - half), True)]
    report = check(over_rows(sp.Piecewise(*pieces)) + ridge, [beta], {**data, w: 0.7})
    assert_encloses(report, 1, 1 + 0.7 * np.linalg.norm(data[X], 2) ** 2)


def test_radial_dent_is_refuted_at_the_origin():
    report = check(ridge - sp.log(1 + 2 * ridge), [beta], {d: 100})
    assert_encloses(report, -1, 1.25)
    convexity = report.conditions["strong_convexity"]
    assert convexity.holds is False and not convexity.witness.any()
    assert report.conditions["smoothness"].holds and report.theorem is None


def test_poisson_regression_is_not_smooth():
    data = models.synthetic()
    report = check(over_rows(sp.exp(eta) - y[i] * eta) + ridge, [beta], data)
    assert_encloses(report, 1, inf)
    smoothness = report.conditions["smoothness"]
    assert smoothness.holds is False and "exp(" in smoothness.reason
    assert (data[X] @ smoothness.witness).max() > 20
    assert report.conditions["strong_convexity"].holds and report.theorem is None


def test_quartic_fails_both():
    report = check(a**4 / 4, [a])
    assert_encloses(report, 0, inf)
    convexity, smoothness = report.conditions["strong_convexity"], report.conditions["smoothness"]
    assert convexity.holds is False and convexity.witness[0] == 0
    assert smoothness.holds is False


@pytest.mark.parametrize(
    ("kinked", "place"),
    [
        (abs(a), 0),
        (sp.Max(a, 2), 2),
        (-sp.Min(a, 3 * a - 2), 1),
        (sp.sqrt((a - 1) ** 2 / 4), 1),
        (sp.Piecewise((0, a < -1), (a + 1, True)), -1),
        (abs(a) ** sp.Rational(3, 2), 0),
    ],
    ids=str,
)
def test_kinks_are_found(kinked, place):
    report = check(kinked + a**2 / 2, [a])
    assert_encloses(report, 1, inf)
    smoothness = report.conditions["smoothness"]
    assert smoothness.holds is False and smoothness.witness[0] == pytest.approx(place)


def test_a_downward_kink_refutes_convexity():
    report = check(-abs(a - 2) + 100 * a**2, [a])
    assert report.lambda_min.value == -inf
    assert report.conditions["strong_convexity"].witness[0] == 2


@pytest.mark.parametrize(
    ("term", "data"),
    [
        (y[i] * abs(a), [1, -1]),
        (y[i] * sp.exp(a), [1, -1]),
        (sp.Max(0, y[i] * a) ** 2, [1, -1]),
        (y[i] * sp.cos(a), [9, -9]),
    ],
    ids=str,
)
def test_flaws_that_cancel_are_not_refuted(term, data):
    report = check(over_rows(term) + a**2, [a], {y: data})
    assert all(condition.holds is not False for condition in report.conditions.values())


@pytest.mark.parametrize(
    "expr", [(a - b) ** 2, sp.log(1 + sp.exp(a)) + b**2, sp.exp(a) - a, (a - 1) ** 4], ids=str
)
def test_flat_directions_refute_strong_convexity(expr):
    convexity = check(expr, unknowns(expr)).conditions["strong_convexity"]
    assert convexity.holds is False
    assert abs(true_eigenvalues(expr, convexity.witness)[0]) < 1e-10


@pytest.mark.parametrize(
    "expr", [a**4 + sp.exp(a) + sp.exp(-a), (a - b) ** 2 + 1e-30 * a**2], ids=str
)
def test_barely_convex_is_never_refuted(expr):
    assert check(expr, unknowns(expr)).conditions["strong_convexity"].holds is not False


@pytest.mark.parametrize(
    "expr",
    [
        a**2 * b**2 + a**2 + b**2,
        (a**2 - 1) ** 2,
        a**2 / 2 + sp.exp(-100 * (a - 500) ** 2) / 100,
        a * b + (a**2 + b**2) / 3,
    ],
    ids=str,
)
def test_witnesses_have_negative_curvature(expr):
    convexity = check(expr, unknowns(expr)).conditions["strong_convexity"]
    assert convexity.holds is False
    assert true_eigenvalues(expr, convexity.witness)[0] < 0


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_unknown_scale_is_refuted_and_blamed(unit):
    data = models.synthetic()
    data[y] = unit * (data[y] - 0.5)
    report = sl.Potential(models.LINEAR, [beta, models.sigma], data=data).check()
    convexity = report.conditions["strong_convexity"]
    residual = data[y] - data[X] @ convexity.witness[:-1]
    scaled = np.column_stack([data[X], 2 * residual / abs(residual).max()])
    hessian = scaled.T @ scaled
    hessian[-1, -1] /= 2
    assert convexity.holds is False and np.linalg.eigvalsh(hessian)[0] < 0
    assert "sigma**2" in convexity.reason and not report.lambda_min.proved


@needs_data
@pytest.mark.parametrize("build", models.NOT_CONVEX)
def test_reference_models_with_a_scale_are_refuted(build):
    assert check(*build()).conditions["strong_convexity"].holds is False


@pytest.mark.parametrize(
    "term",
    [-sp.log(a), 1 / a**2, sp.sqrt(1 - sp.cos(a)), -sp.log(1 - a**2), abs(sp.sin(a))],
    ids=str,
)
def test_undefined_or_hidden_breaks_prove_nothing(term):
    report = check(term + a**2, [a])
    assert not report.lambda_min.proved and report.theorem is None


def test_a_narrow_feature_far_away_is_counted():
    report = check(a**2 / 2 + sp.exp(-((1000 * (a - 7777)) ** 2)) / 10**7, [a])
    assert_encloses(report, 0.8, 1 + 0.4 * math.exp(-1.5))


def test_bounds_are_in_the_unconstrained_variables():
    p = sp.Symbol("p", real=True)
    report = check(-2 * sp.log(p) - 4 * sp.log(1 - p), [p], bounds={p: (0, 1)})
    assert_encloses(report, 0, (3 + 5) / 4)


def test_laplacian_ratio_leaves_the_theorem():
    report = check(a**2 / 2 + sp.cos(50 * a) / 5000, [a])
    laplacian = report.conditions["laplacian"]
    assert laplacian.holds is False
    assert laplacian.ratio == pytest.approx(25**2 * 0.5 / 1.5**4)
    assert (report.corollary, report.theorem) == ("2.1", "2.3")


@pytest.mark.parametrize(("start", "corollary"), [([0.5, 0], "2.2"), ([3, 0], None)])
def test_start_ratio(start, corollary):
    report = check(a**2 + b**2, [a, b], start=start)
    assert report.conditions["start"].ratio == pytest.approx((2 * start[0]) ** 2 / 2)
    assert (report.corollary, report.theorem) == (corollary, "2.3")


def _spellings(data):
    p = 1 / (1 + sp.exp(-eta))
    yield "bernoulli", ridge - over_rows(y[i] * sp.log(p) + (1 - y[i]) * sp.log(1 - p)), beta, data
    likelihood = sp.Product(p ** y[i] * (1 - p) ** (1 - y[i]), (i, 0, n - 1))
    yield "product", ridge - sp.log(likelihood), beta, data
    yield "signs", ridge + over_rows(sp.log(1 + sp.exp((1 - 2 * y[i]) * eta))), beta, data
    cases = sp.Piecewise((p, sp.Eq(y[i], 1)), (1 - p, True))
    yield "cases", ridge - over_rows(sp.log(cases)), beta, data
    yield "cosh", ridge + over_rows(sp.log(sp.cosh(eta / 2)) + (half - y[i]) * eta), beta, data
    m, v, w = sp.MatrixSymbol("X", n, d), sp.MatrixSymbol("y", n, 1), sp.MatrixSymbol("w", d, 1)
    losses = (m * w).applyfunc(lambda t: sp.log(1 + sp.exp(t)))
    matrix_form = sp.OneMatrix(1, n) * losses - v.T * m * w + w.T * w / 2
    yield "matrix", matrix_form, w, {m: data[X], v: data[y][:, None]}
    scores = data[X] @ np.array([a, b, c])
    terms = (sp.log(1 + sp.exp(s)) - label * s for s, label in zip(scores, data[y], strict=True))
    yield "scalars", sp.Add(*terms) + (a**2 + b**2 + c**2) / 2, [a, b, c], {}


@pytest.mark.parametrize("rows", [5, 12])
def test_spellings_agree(rows):
    def constants(expr, variables, data):
        r = sl.Potential(expr, variables, data=data).check()
        bounds = (r.lambda_min, r.lambda_max, r.hessian_norm, r.laplacian_gradient_norm)
        return [bound.value for bound in bounds]

    data = models.synthetic(rows, 3)
    expected = constants(LOGISTIC, beta, data)
    for name, *model in _spellings(data):
        assert constants(*model) == pytest.approx(expected, rel=1e-9), name
