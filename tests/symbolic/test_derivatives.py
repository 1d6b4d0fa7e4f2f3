"""The symbolic derivatives, evaluated in mpmath, against differences of the potential."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symlangevin as sl
from symlangevin._compiler.describe import describe
from symlangevin._compiler.pipeline import potential_model
from tests.codegen.oracle import Truth, evaluate
from tests.symbolic.symbols import LOGISTIC, X, b, beta, d, g, i, j, n, s, v, x, y, z

W, M = sp.IndexedBase("W", shape=(2, 2)), sp.MatrixSymbol("M", 3, 3)
DATA = {
    X: [[0.5, -1.0], [1.5, 0.25], [-0.75, 2.0]],
    y: [1, 0, 1],
    g: [2, 0, 2],
    M: [[2, 0.3, 0], [0.1, 1, 0.4], [0, 0.2, 3]],
}
ROWS, ALL = (i, 0, n - 1), (j, 0, 2)
MODELS = {
    "scalars": (sp.log(sp.cosh(x * z)) + s * x**2 + sp.loggamma(s + z), [x, z, s], {z: (0, 3)}),
    "logistic": (LOGISTIC, [beta], {}),
    "lags": (sp.Sum((b[j] - b[j - 1]) ** 4, (j, 1, 2)) + b[0] ** 3, [b], {}),
    "groups": (sp.Sum((y[i] - b[g[i]]) ** 4 / s, ROWS), [b, s], {}),
    "product": (sp.Product(1 + b[j] ** 2, ALL), [b], {b: (np.array([0, -1, 0.5]), None)}),
    "softmax": (sp.log(sp.Sum(sp.exp(b[j]), ALL)), [b], {}),
    "ragged": (sp.Sum(sp.sin(sp.Sum(b[j], (j, 0, i))), (i, 0, 2)), [b], {}),
    "two axes": (sp.Sum(sp.sin(W[i, j] * W[j, i] + W[i, 0]), (i, 0, 1), (j, 0, 1)), [W], {}),
    "matrices": (sp.log(1 + sp.Trace(v.T * sp.Inverse(M) * v)), [v], {}),
    "kinks": (
        sp.Sum(sp.Piecewise((b[j] ** 4, b[j] > 0), (sp.Abs(b[j]) * x, True)), ALL),
        [b, x],
        {},
    ),
    "written out": (sp.Add(*(sp.cos(k * x + z) for k in range(1, 12))), [x, z], {}),
}


def _entries(truth, indexes):
    """Each scalar unknown, as its variable and the values of the free indexes."""
    for variable, shape in zip(truth.variables, map(truth.shape, truth.variables), strict=True):
        for at in product(*(range(size) for size in shape if size > 1)):
            yield variable, dict(zip(indexes, at, strict=False))


def _numbers(result, truth, point, *index_sets):
    values, _ = truth.constrained(point)
    if isinstance(result, sp.MatrixBase):
        found = [evaluate(entry, values) for entry in result]
    else:
        found = []
        for entries in product(*(_entries(truth, indexes) for indexes in index_sets)):
            key = tuple(variable for variable, _ in entries)
            block = result[key if key[1:] else key[0]] if isinstance(result, dict) else result
            found.append(evaluate(block, values | entries[0][1] | entries[-1][1]))
    return np.array(found, float).reshape((truth.dim,) * len(index_sets))


def _laplacian_gradient(truth, point):
    def potential(*at):
        values, log_jacobian = truth.constrained(at)
        return evaluate(truth.expr, values) - log_jacobian

    units = np.eye(truth.dim, dtype=int).tolist()
    orders = [[tuple(a + 2 * b for a, b in zip(k, m, strict=True)) for m in units] for k in units]
    return [float(sum(mp.diff(potential, list(point), order) for order in row)) for row in orders]


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_are_those_of_the_sampled_potential(name):
    expr, variables, bounds = MODELS[name]
    found = sl.Potential(expr, variables, data=DATA, bounds=bounds).derivatives
    truth = Truth(expr, variables, DATA, bounds)
    point = np.random.default_rng(0).normal(size=truth.dim)
    hessian = [truth.hessian_times(point, unit) for unit in np.eye(truth.dim)]
    for result, index_sets, expected in [
        (found.gradient, [found.indexes], truth.gradient(point)),
        (found.hessian, [found.indexes, found.second_indexes], hessian),
        (found.laplacian_gradient, [found.indexes], _laplacian_gradient(truth, point)),
    ]:
        assert_allclose(_numbers(result, truth, point, *index_sets), expected, 1e-9, 1e-11)


def test_deltas_are_summed_out():
    found = sl.Potential(sp.Sum(b[j] ** 4, ALL), b).derivatives
    (row,), (column,) = found.indexes, found.second_indexes
    assert found.gradient == 4 * b[row] ** 3
    assert found.hessian == 12 * b[row] ** 2 * sp.KroneckerDelta(row, column)
    assert found.laplacian_gradient == 24 * b[row]
    logistic = sl.Potential(LOGISTIC, beta, data=DATA).derivatives
    assert not sp.Tuple(logistic.gradient, logistic.laplacian_gradient).has(sp.KroneckerDelta)


def test_sympy_can_work_with_the_result():
    found = sl.Potential(MODELS["ragged"][0], b).derivatives
    entry = found.gradient.subs(found.indexes[0], 2).doit()
    assert entry == sp.cos(b[0] + b[1] + b[2])


def test_free_indexes_avoid_the_names_of_the_model():
    k, m = sp.symbols("k l")
    found = sl.Potential(sp.Sum(k * beta[j] ** 2, (j, 0, d - 1)) + m, [beta, m], data={k: 1, d: 2})
    assert not {"k", "l", "d", "j"} & set(map(str, found.derivatives.indexes))


def test_indexes_that_sympy_made_up_are_not_shown():
    model = potential_model((v.T * M * v)[0, 0], v, DATA)
    assert "_" not in str(describe(model.potential, model.program, model.binding))
