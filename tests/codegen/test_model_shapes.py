"""Whole models of the usual shapes, through their compiled kernels."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import symlangevin as sl
from symlangevin._compiler.pipeline import (
    array_kernel,
    arrays_model,
    gradient_kernel,
    potential_model,
)
from symlangevin._runtime import cache
from symlangevin._runtime.kernel import rows
from tests.symbolic.symbols import (
    LOGISTIC,
    B,
    X,
    assert_true,
    b,
    beta,
    c,
    d,
    g,
    i,
    j,
    k,
    logistic_data,
    logistic_gradient,
    n,
    s,
    v,
    x,
    y,
    z,
)

ROWS = (i, 0, n - 1)
DATA = {X: logistic_data(5, 2)[X], y: [0.3, -1.2, 2.5, 0.8, -0.1], g: [2, 0, 2, 1, 0]}
W, weights = sp.IndexedBase("W", shape=(d, 3)), sp.IndexedBase("weights", shape=(3,))
A, S = sp.MatrixSymbol("A", 4, 3), sp.MatrixSymbol("S", 3, 3)
MATRICES = {A: logistic_data(4, 3)[X], S: [[2, 0.3, 0], [0.1, 1, 0.4], [0, 0.2, 3]]}


def _score(label):
    return sp.Sum(X[i, j] * W[j, label], (j, 0, d - 1))


def _bump(mean):
    return sp.exp(-((y[i] - mean) ** 2) / 2)


GROUPS = sp.Sum((y[i] - b[g[i]] - x * X[i, 1]) ** 2 / s**2 + sp.log(s), ROWS)
SOFTMAX = sp.Sum(sp.log(sp.Sum(sp.exp(_score(k)), (k, 0, 2))) - _score(g[i]), ROWS)
LAGS = sp.Sum((y[i] - x - sp.Sum(b[j] * y[i - 1 - j], (j, 0, 2))) ** 2, (i, 3, n - 1))


def test_group_lookups():
    assert_true(GROUPS, [b, x, s], DATA, hessian=True)


def test_lags():
    assert_true(LAGS, [x, b], DATA)


def test_softmax_far_into_the_tails():
    point = np.cos(np.arange(6.0))
    assert_true(SOFTMAX, [W], DATA, points=[point, 900 * point], hessian=True)
    ratio = sp.exp(_score(g[i])) / sp.Sum(sp.exp(_score(k)), (k, 0, 2))
    assert_true(-sp.Sum(sp.log(ratio), ROWS), [W], DATA, points=[point, 900 * point])


def test_a_mixture_with_a_bounded_weight():
    expr = -sp.Sum(sp.log(c * _bump(x) + (1 - c) * _bump(z)), ROWS)
    points = [[0.2, -1, 1], [60, 80, -70], [-60, 80, 90]]
    assert_true(expr, [c, x, z], DATA, {c: (0, 1)}, points=points, digits=120)


def test_a_mixture_with_weights_from_data_one_of_them_zero():
    expr = -sp.Sum(sp.log(sp.Sum(weights[k] * _bump(b[k]), (k, 0, 2))), ROWS)
    assert_true(expr, [b], DATA | {weights: [0.3, 0, 0.7]}, points=[B, [90, 0, -95]])


def test_a_mixture_with_weights_that_are_variables():
    share = weights[k] / sp.Sum(weights[j], (j, 0, 2))
    expr = -sp.Sum(sp.log(sp.Sum(share * _bump(b[k]), (k, 0, 2))), ROWS)
    assert_true(
        expr, [weights, b], DATA, {weights: (0, None)}, points=[[*B, *B], [*B, 90, 70, -95]]
    )


@pytest.mark.parametrize(
    "expr",
    [
        (A * v - A[:, 0]).T * (A * v - A[:, 0]) * s,
        sp.Trace(v.T * sp.Inverse(s * S) * v) + sp.log(sp.Determinant(s * S)),
        sp.Trace(sp.DiagMatrix(v) * S**2) * sp.Determinant(sp.DiagMatrix(v)) * s,
        sp.Trace(sp.Inverse(S + v * v.T)) + sp.log(sp.Determinant(s * sp.Identity(3) + v * v.T)),
        sp.Trace(sp.HadamardProduct(v, S * v).T * (A.T * (A * v).applyfunc(sp.tanh))) * s,
    ],
    ids=["least squares", "scaled inverse", "diagonal", "variable inverse", "elementwise"],
)
def test_matrix_expressions(expr):
    assert_true(expr, [v, s], MATRICES)


def test_block_and_function_matrices():
    stacked = sp.BlockMatrix([[S], [sp.FunctionMatrix(2, 3, sp.Lambda((i, j), i - j))]]) * v
    full = np.vstack([MATRICES[S], np.subtract.outer(range(2), range(3))])
    model = sl.Potential(stacked.T * stacked / 2, v, data=MATRICES)
    assert_allclose(model.gradient(B), full.T @ full @ B, 1e-13)


def test_a_matrix_in_awkward_units_is_not_singular():
    scales = np.array([1e-9, 1, 1e9])
    matrix = np.outer(scales, scales) * (np.eye(3) + 0.5)
    model = sl.Potential(v.T * S.I * v, v, data={S: matrix})
    assert model.value(B * scales) == pytest.approx(B @ np.linalg.solve(np.eye(3) + 0.5, B))


def test_bounds_of_every_kind():
    bounds = {x: (None, 2), z: (-1, 3), s: (None, 5), b: (np.array([0, -1, 0.5]), 4), v: (1, None)}
    expr = x**2 + z * x + sp.Sum(b[j] * v[j, 0], (j, 0, 2)) + sp.log(s)
    model = sl.Potential(expr, [x, z, s, b, v], bounds=bounds)
    same = assert_true(expr, [x, z, s, b, v], {}, bounds | {s: (0, 5)}, hessian=True)
    assert model.value(np.ones(9)) == same.value(np.ones(9))


def test_bounds_may_be_data():
    expr, floor = sp.Sum(b[j] ** 2, (j, 0, 2)), np.array([0, -1, 0.5])
    model = sl.Potential(expr, b, data={weights: floor, c: 4}, bounds={b: (weights, c)})
    moved = model.with_data({weights: floor - 1})
    expected = assert_true(expr, [b], {}, {b: (floor - 1, 4)}).gradient(B)
    assert_allclose(moved.gradient(B), expected, 1e-13)


@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (131, 4), (1000, 25)])
def test_other_data_need_no_new_kernel(shape, monkeypatch):
    model = sl.Potential(LOGISTIC, beta, data=logistic_data(5, 3))
    before = model.gradient(B)
    monkeypatch.setattr(cache, "_Entry", lambda *args: pytest.fail("compiled again"))
    data, point = logistic_data(*shape), np.cos(np.arange(shape[1]))
    other = model.with_data(data)
    assert other.source == model.source
    assert_allclose(other.gradient(point), logistic_gradient(data[X], data[y], point), 1e-11)
    assert_array_equal(model.gradient(B), before)


def test_new_data_are_checked():
    model = sl.Potential(GROUPS, [b, x, s], data=DATA)
    with pytest.raises(sl.ModelError, match=r"b\[g\[i\]\] is read at i = 1"):
        model.with_data({g: [1, 3, 1, 1, 1]})
    with pytest.raises(sl.ModelError, match="c, which is not data"):
        model.with_data({c: 1})


def _one_path(kernel, point):
    flat, out, value, work = (rows(n, 1) for n in (len(point), kernel.size, 1, kernel.work_rows))
    flat[:], out[:], work[:] = point, np.nan, np.nan
    kernel.compiled(1)(flat, flat, out, value, True, kernel.reals, kernel.sizes, work)
    return value[0], out


@pytest.mark.parametrize(("expr", "variables"), [(SOFTMAX, [W]), (GROUPS, [b, x, s])])
def test_one_path_agrees_with_each_replica(expr, variables):
    model = potential_model(expr, variables, DATA)
    kernel = gradient_kernel(model.potential, model.binding)
    points = np.random.default_rng(0).normal(size=(19, model.binding.dim))
    for point, value, gradient in zip(points, *kernel(points), strict=True):
        assert_allclose(np.hstack(_one_path(kernel, point)), [value, *gradient], 1e-12, 1e-14)


def test_observables():
    model = potential_model(GROUPS + v[0, 0], [b, x, s, v], DATA | MATRICES, {b: (0, 1)})
    point = np.array([*B, 0.4, -0.2, *B])
    shares, scale, features = special.expit(B), np.exp(-0.2), DATA[X]
    cases = {
        "scalar": (s * x, 0.4 * scale),
        "constant": (2, 2),
        "condition": ((x > 0) & (b[1] < 0.5), 1),
        "either": ((x < 0) | (s > 1), 0),
        "jumps": (sp.floor(10 * s) + sp.sign(x), 9),
        "array": (b, shares),
        "list": ([x, s], [0.4, scale]),
        "matrix": (A * v * v.T, np.outer(MATRICES[A] @ B, B)),
        "free index": (b[g[i]] + x * X[i, 1], shares[DATA[g]] + 0.4 * features[:, 1]),
        "two indexes": (X[i, j] * s, features * scale),
        "conditions": (b[j] > 0.5, shares > 0.5),
        "softmax": (sp.exp(b[k]) / sp.Sum(sp.exp(b[j]), (j, 0, 2)), special.softmax(shares)),
        "sizes": (n * d, 10),
    }
    arrays = arrays_model(model, {name: expr for name, (expr, _) in cases.items()})
    kernel = array_kernel(arrays.program.outputs, arrays.binding)
    expected = np.concatenate([np.ravel(value) for _, value in cases.values()])
    assert_allclose(kernel(point[None])[1][0], expected, 1e-13)
    assert_allclose(_one_path(kernel, point)[1], expected, 1e-13)
    flagged = [output.name for output in arrays.program.outputs if output.is_condition]
    assert flagged == ["condition", "either", "conditions"]


@pytest.mark.parametrize(
    ("expr", "message"),
    [(z, "z is neither"), (b[3], r"b\[3\] is read"), (b[j + 1], "j is left free"), ("x", "a str")],
)
def test_faulty_observables(expr, message):
    with pytest.raises(sl.ModelError, match=message):
        arrays_model(potential_model(GROUPS, [b, x, s], DATA), {"f": expr})
