"""Sums over rows: summarised where quadratic, merged where rows repeat, and run in tiles."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import special
from threadpoolctl import threadpool_limits

import symlangevin as sl
from symlangevin._compiler.bind import summaries
from symlangevin._compiler.passes.tiling import ROWS

n, d, i, j, k = sp.symbols("n d i j k", integer=True)
X, y, g = sp.IndexedBase("X", shape=(n, d)), sp.IndexedBase("y", shape=(n,)), sp.IndexedBase("g")
b, W, s = sp.IndexedBase("b", shape=(d,)), sp.IndexedBase("W", shape=(d, 3)), sp.Symbol("s")
ETA = sp.Sum(X[i, j] * b[j], (j, 0, d - 1))
EVERY_ROW = (i, 0, n - 1)
SQUARES = sp.Sum((y[i] - ETA) ** 2 * sp.exp(-2 * s) / 2 + s, EVERY_ROW)
LOGISTIC = sp.Sum(sp.log(1 + sp.exp(ETA)) - y[i] * ETA, EVERY_ROW)


def rows(count, columns=3, seed=0):
    rng = np.random.default_rng(seed)
    return {X: rng.normal(size=(count, columns)), y: rng.integers(0, 2, count) * 1.0}


def kernel_of(model):
    return model._target.force


def assert_matches(model, point, value, gradient, tolerance=1e-12):
    assert_allclose(model.value(point), value, tolerance, 1e-14)
    assert_allclose(model.gradient(point), gradient, 0, tolerance * (1 + np.abs(gradient).max()))


def assert_least_squares(model, data):
    point = np.linspace(-0.5, 0.4, model.dim)
    gaps, weight, count = data[y] - data[X] @ point[:-1], np.exp(-2 * point[-1]), len(data[y])
    gradient = [*(-weight * gaps @ data[X]), count - weight * gaps @ gaps]
    assert_matches(model, point, weight * gaps @ gaps / 2 + count * point[-1], gradient)


def assert_logistic(model, data):
    point = np.linspace(-0.5, 0.4, model.dim)
    eta = data[X] @ point
    value = np.logaddexp(0, eta).sum() - data[y] @ eta
    assert_matches(model, point, value, (special.expit(eta) - data[y]) @ data[X])


def test_a_quadratic_costs_the_same_for_any_number_of_rows():
    model, costs = sl.Potential(SQUARES, [b, s], data=rows(1)), []
    for count in (0, 1, 5, 10, 11, 100, 200_000):
        other = model.with_data(data := rows(count))
        assert_least_squares(other, data)
        assert other.source == model.source
        costs.append(kernel_of(other).cost)
    assert costs[-1] == costs[-2] == costs[2]
    assert kernel_of(other).reals.size < 100


def test_a_summary_of_collinear_and_constant_columns():
    data = rows(500, 4)
    data[X][:, 0], data[X][:, 3] = 1.0, 2 * data[X][:, 1]
    model = sl.Potential(SQUARES, [b, s], data=data)
    assert_least_squares(model, data)
    assert_allclose(model.hessian(np.zeros(5))[:4, :4], data[X].T @ data[X], 1e-12, 1e-10)


def test_a_summary_keeps_the_digits_of_a_close_fit_far_from_zero():
    """Sums of squares would give noise here: they are 1e22 times the misfit."""
    noise = np.random.default_rng(0).normal(size=(2, 4000))
    features = np.column_stack([np.ones(4000), 1e3 * noise[0]])
    response = features @ [1e8, 3.0] + 1e-3 * noise[1]
    model = sl.Potential(SQUARES, [b, s], data={X: features, y: response})
    gaps = [
        Fraction(v) - 10**8 - 3 * Fraction(x) for v, x in zip(response, features[:, 1], strict=True)
    ]
    assert_allclose(model.value([1e8, 3.0, 0.0]), float(sum(e * e for e in gaps) / 2), 1e-4)


def test_a_difference_of_data_is_taken_before_the_summary():
    starts = np.rint(1e18 * (1 + np.random.default_rng(0).random(500)) / 256) * 256
    lengths = 256.0 * np.arange(500)
    data = {X: starts[:, None], y: starts + lengths}
    model = sl.Potential(sp.Sum((y[i] - X[i, 0] - s) ** 2, EVERY_ROW), s, data=data)
    assert_matches(model, [0.5], ((lengths - 0.5) ** 2).sum(), [2 * (0.5 - lengths).sum()])
    assert kernel_of(model).reals.size < 10


def test_masked_fill_values_do_not_swamp_a_summary():
    data = rows(500, 1)
    mask, values = data[y], data[X][:, 0].copy()
    data[X][mask == 0] = 9.97e36
    model = sl.Potential(sp.Sum(y[i] * (s**2 - X[i, 0] * s), EVERY_ROW), s, data=data)
    assert_matches(model, [0.3], mask @ (0.09 - 0.3 * values), [mask @ (0.6 - values)])


def test_rows_of_a_multivariate_normal_are_summarised():
    P, precision = sp.IndexedBase("P", shape=(d, d)), np.eye(3) + 0.3
    term = (X[i, j] - b[j]) * P[j, k] * (X[i, k] - b[k])
    expr, features = sp.Sum(term, (j, 0, d - 1), (k, 0, d - 1), EVERY_ROW), rows(1000)[X]
    model, point = sl.Potential(expr, b, data={X: features, P: precision}), np.arange(3.0)
    pulls = (point - features) @ precision
    assert_matches(model, point, np.sum(pulls * (point - features)), 2 * pulls.sum(axis=0))
    assert kernel_of(model).reals.size < 100


def test_a_summary_has_the_same_bits_whatever_threads_blas_has():
    data, found = rows(5000, 150), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(kernel_of(sl.Potential(SQUARES, [b, s], data=data)).reals)
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(
    "term", [(y[i] - s) ** 4, (X[i, 0] - s) * (y[i] - s) ** 2, sp.Abs(y[i] - s)]
)
def test_a_term_of_higher_degree_is_not_summarised(term):
    data = {X: np.exp(rows(300)[X]), y: np.exp(rows(300, seed=1)[X][:, 0])}
    plain = sp.lambdify([X, y, s, i], term)(data[X], data[y], 0.3, np.arange(300)).sum()
    assert_allclose(sl.Potential(sp.Sum(term, EVERY_ROW), s, data=data).value([0.3]), plain, 1e-13)


def test_a_quadratic_is_found_in_matrix_form_and_inside_a_function():
    A, v, w = sp.MatrixSymbol("A", n, d), sp.MatrixSymbol("v", d, 1), sp.MatrixSymbol("w", n, 1)
    data, point = rows(1000), np.array([0.3, -0.2, 0.1])
    expr = sp.log(((w - A * v).T * (w - A * v))[0, 0])
    model, gaps = sl.Potential(expr, v, data={A: data[X], w: data[y]}), data[y] - data[X] @ point
    assert_matches(model, point, np.log(gaps @ gaps), -2 * gaps @ data[X] / (gaps @ gaps))
    assert kernel_of(model).reals.size < 100


@pytest.mark.parametrize("second", [sp.Sum(sp.cos(ETA), EVERY_ROW), sp.Sum(ETA * b[i], EVERY_ROW)])
def test_two_sums_share_their_product(second):
    model = sl.Potential(s * LOGISTIC + second, [b, s], data=rows(3))
    assert model.source.count("add_product(") == 2


def test_repeated_rows_are_counted_once():
    distinct = rows(70)
    picks = np.random.default_rng(1).integers(0, 70, 5000)
    data = {name: array[picks] for name, array in distinct.items()}
    model = sl.Potential(LOGISTIC, b, data=data)
    assert_logistic(model, data)
    assert kernel_of(model).cost == kernel_of(model.with_data(distinct)).cost
    assert model.with_data(distinct).source == model.source


def test_rows_that_differ_only_in_a_lookup_stay_apart():
    groups, response = np.arange(600) % 3, np.arange(600) % 2
    expr = sp.Sum((y[i] - b[g[i]]) ** 2, EVERY_ROW)
    model, point = sl.Potential(expr, b, data={y: response, g: groups, d: 3}), np.arange(3.0)
    gaps = point[groups] - response
    assert_matches(model, point, gaps @ gaps, 2 * np.bincount(groups, gaps))
    assert kernel_of(model).reals.size < 30


@pytest.mark.parametrize(("least", "extra"), [(0.0, 0), (0.0, 1), (-1.0, 1)])
def test_a_weighted_square_is_summarised_unless_a_weight_is_negative(least, extra):
    w, data = sp.IndexedBase("w", shape=(n,)), rows(3000)
    weights = np.r_[least, np.geomspace(1e-6, 1e6, 2999)]
    term = w[i] * (y[i] - ETA) ** 2 * sp.exp(-2 * s) / 2 + s + extra * y[i]
    model = sl.Potential(sp.Sum(term, EVERY_ROW), [b, s], data={**data, w: weights})
    gaps = data[y] - data[X] @ [0.1, 0.2, 0.3]
    gradient = [*(-weights * gaps @ data[X]), 3000 - weights @ gaps**2]
    assert_matches(
        model, [0.1, 0.2, 0.3, 0], weights @ gaps**2 / 2 + extra * data[y].sum(), gradient
    )
    assert (kernel_of(model).reals.size < 100) == (least == 0)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_each_group_of_a_hierarchy_is_summarised(is_weighted):
    """The groups have from 1 to 1,500 rows."""
    a, w = sp.IndexedBase("a", shape=(12,)), sp.IndexedBase("w", shape=(n,))
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.arange(12).repeat([1, 2, 3, 4, 5, 6, 7, 9, 40, 41, 600, 1500]))
    data, point = rows(len(groups), 2), rng.normal(size=14)
    weights = rng.random(len(groups)) * (groups != 8) if is_weighted else 1.0 + 0 * groups
    data |= {g: groups, y: 1e3 + rng.normal(size=len(groups))} | (
        {w: weights} if is_weighted else {}
    )
    term = (w[i] if is_weighted else 1) * (y[i] - a[g[i]] * (1 + X[i, 0]) - ETA) ** 2
    model = sl.Potential(sp.Sum(term, EVERY_ROW), [a, b], data=data)
    gaps = data[y] - point[groups] * (1 + data[X][:, 0]) - data[X] @ point[12:]
    pulls = -2 * weights * gaps
    gradient = [*np.bincount(groups, pulls * (1 + data[X][:, 0])), *(pulls @ data[X])]
    assert_matches(model, point, weights @ gaps**2, gradient)
    assert kernel_of(model).reals.size < 600


def test_a_constant_column_lowers_the_degree():
    """A factor that these data switch off would otherwise make the square quartic."""
    w, data, point = sp.IndexedBase("w", shape=(n,)), rows(500), np.linspace(-0.5, 0.4, 4)
    expr = sp.Sum((y[i] - ETA * (1 + s * w[i])) ** 2, EVERY_ROW)
    model = sl.Potential(expr, [b, s], data={**data, w: np.zeros(500)})
    for one, factor in [(model, 0), (model.with_data({w: data[y]}), data[y])]:
        gaps = data[y] - data[X] @ point[:3] * (1 + point[3] * factor)
        assert_allclose(one.value(point), gaps @ gaps, 1e-12)
        assert (kernel_of(one).reals.size < 100) == (one is model)


def test_outcomes_with_the_same_predictors_are_averaged():
    picks = np.random.default_rng(1).integers(0, 7, 5000)
    data = {X: rows(7)[X][picks], y: rows(5000)[y]}
    assert_logistic(model := sl.Potential(LOGISTIC, b, data=data), data)
    assert kernel_of(model).cost == kernel_of(model.with_data(rows(7))).cost


def test_rows_whose_hashes_collide_are_not_merged(monkeypatch):
    monkeypatch.setattr(summaries, "_hash_rows", lambda piece: np.zeros(len(piece), np.uint64))
    assert_logistic(sl.Potential(LOGISTIC, b, data=rows(50)), rows(50))


def test_a_table_far_larger_than_its_data_is_not_made():
    series, lags = np.sin(np.arange(30_000.0)), 1000
    expr = sp.Sum((y[i] - sp.Sum(b[j] * y[i - 1 - j], (j, 0, d - 1))) ** 2, (i, d, n - 1))
    model, point = sl.Potential(expr, b, data={y: series, d: lags}), np.full(lags, 1e-3)
    gaps = series[lags:] - np.convolve(series[:-1], point, "valid")
    assert_allclose(model.value(point), gaps @ gaps, 1e-11)
    assert kernel_of(model).reals.size < 2 * len(series)


@pytest.mark.parametrize("count", [0, 1, ROWS - 1, ROWS, ROWS + 1, 3 * ROWS + 7])
@pytest.mark.parametrize("columns", [1, 2, 5, 6, 9, 131])
def test_tiles_cover_every_row_and_column(count, columns):
    model = sl.Potential(LOGISTIC, b, data=rows(count, columns))
    assert_logistic(model, rows(count, columns))
    assert kernel_of(model).work_rows <= 2 * ROWS


def test_a_tiled_product_for_each_class():
    score, data = sp.Sum(X[i, j] * W[j, k], (j, 0, d - 1)), rows(2 * ROWS + 5)
    expr = sp.Sum(sp.log(sp.Sum(sp.exp(score), (k, 0, 2))), (i, 2, n - 1))
    model, point = sl.Potential(expr, W, data={X: data[X]}), np.linspace(-1, 1, 9)
    scores = data[X][2:] @ point.reshape(3, 3)
    gradient = data[X][2:].T @ special.softmax(scores, axis=1)
    assert_matches(model, point, special.logsumexp(scores, axis=1).sum(), gradient.ravel())
    assert kernel_of(model).work_rows == 2 * 3 * ROWS


def test_a_product_that_is_needed_whole_is_not_tiled():
    data, point = rows(2 * ROWS + 5), np.array([0.3, -0.2, 0.1])
    expr = sp.Sum(sp.cos(ETA), EVERY_ROW) + sp.sin(sp.Sum(sp.tanh(ETA), EVERY_ROW))
    eta = data[X] @ point
    slopes = np.cos(np.tanh(eta).sum()) / np.cosh(eta) ** 2 - np.sin(eta)
    value = np.cos(eta).sum() + np.sin(np.tanh(eta).sum())
    assert_matches(sl.Potential(expr, b, data={X: data[X]}), point, value, slopes @ data[X])
