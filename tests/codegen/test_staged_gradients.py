"""Lifted arrays with several axes, parts of which depend on only some of them."""

import numpy as np
import pytest
import sympy as sp
from scipy import special

import symlangevin as sl

i, j, k, m = sp.symbols("i j k m", integer=True)
X, W = sp.IndexedBase("X", shape=(5, 3)), sp.IndexedBase("W", shape=(3, 2))
scale, S, v = (
    sp.IndexedBase("scale", shape=(2,)),
    sp.MatrixSymbol("S", 3, 3),
    sp.MatrixSymbol("v", 3, 1),
)
FEATURES = np.random.default_rng(0).standard_normal((5, 3))


def softmax_with_a_scale_for_each_class():
    score = sp.Sum(X[i, j] * sp.exp(scale[k]) * W[j, k], (j, 0, 2))
    potential = sp.Sum(sp.log(sp.Sum(sp.exp(score), (k, 0, 1))), (i, 0, 4))

    def plain(x):
        return special.logsumexp(FEATURES @ (x[:6].reshape(3, 2) * np.exp(x[6:])), axis=1).sum()

    return sl.Potential(potential, [W, scale], data={X: FEATURES}), plain


def three_axes():
    term = sp.cos(X[i, j] * sp.sin(sp.exp(scale[k]) * W[j, m] + scale[m]))
    potential = sp.Sum(term, (j, 0, 2), (m, 0, 1), (k, 0, 1), (i, 0, 4))

    def plain(x):
        waves = np.sin(np.exp(x[6:])[:, None, None] * x[:6].reshape(3, 2) + x[6:])
        return np.cos(FEATURES[:, None, :, None] * waves).sum()

    return sl.Potential(potential, [W, scale], data={X: FEATURES}), plain


def trace_of_an_outer_product():
    A, potential = FEATURES[:3], sp.Trace((sp.Identity(3) + S) * S**2 * v * v.T)

    def plain(x):
        return np.exp(x) @ (np.eye(3) + A) @ A @ A @ np.exp(x) - x.sum()

    return sl.Potential(potential, v, data={S: A}, bounds={v: (0, None)}), plain


@pytest.mark.parametrize(
    "make", [softmax_with_a_scale_for_each_class, three_axes, trace_of_an_outer_product]
)
def test_no_derivative_is_lost(make):
    model, plain = make()
    x = np.linspace(-0.4, 0.7, model.dim)
    slopes = [
        (plain(x + 1e-6 * unit) - plain(x - 1e-6 * unit)) / 2e-6 for unit in np.eye(model.dim)
    ]
    assert model.value(x) == pytest.approx(plain(x), rel=1e-13)
    np.testing.assert_allclose(model.gradient(x), slopes, rtol=1e-7, atol=1e-7)
