"""Symbols and checks that the compiler's tests share."""

import numpy as np
import sympy as sp

import symlangevin as sl
from tests.codegen.oracle import Truth

n, d, i, j, k = sp.symbols("n d i j k", integer=True)
x, z, c = sp.symbols("x z c")
s = sp.Symbol("s", positive=True)
X = sp.IndexedBase("X", shape=(n, d))
y, g = sp.IndexedBase("y", shape=(n,)), sp.IndexedBase("g", shape=(n,))
b, beta = sp.IndexedBase("b", shape=(3,)), sp.IndexedBase("beta", shape=(d,))
v = sp.MatrixSymbol("v", 3, 1)
B = np.array([0.3, -0.7, 1.1])

eta = sp.Sum(X[i, j] * beta[j], (j, 0, d - 1))
LOGISTIC = sp.Sum(sp.log(1 + sp.exp(eta)) - y[i] * eta, (i, 0, n - 1))
LOGISTIC += sp.Sum(beta[j] ** 2, (j, 0, d - 1)) / 2


def logistic_data(rows, columns):
    random = np.random.default_rng(rows)
    return {X: random.normal(size=(rows, columns)), y: random.integers(0, 2, rows)}


def logistic_gradient(features, labels, point):
    return features.T @ (1 / (1 + np.exp(-features @ point)) - labels) + point


def assert_true(expr, variables, data=None, bounds=None, *, points=None, digits=70, hessian=False):
    """Compare the compiled potential with mpmath, and return it."""
    model = sl.Potential(expr, variables, data=data, bounds=bounds)
    truth = Truth(expr, variables, data, bounds, digits)
    assert model.dim == truth.dim
    for point in np.random.default_rng(0).normal(size=(2, model.dim)) if points is None else points:
        np.testing.assert_allclose(model.value(point), truth.value(point), 1e-11, 1e-13)
        np.testing.assert_allclose(model.gradient(point), truth.gradient(point), 1e-10, 1e-13)
        if hessian:
            direction = np.cos(np.arange(model.dim))
            expected = truth.hessian_times(point, direction)
            np.testing.assert_allclose(model.hessian(point) @ direction, expected, 1e-9, 1e-11)
    return model
