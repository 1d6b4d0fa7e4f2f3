"""Small models that many tests share, so that each is compiled once."""

from functools import cache

import numpy as np
import sympy as sp

import symlangevin as sl
from tests.statistical.targets import ALL, d, i, log_gamma, v, x

n, j = sp.symbols("n j", integer=True)
X, y = sp.IndexedBase("X", shape=(n, d)), sp.IndexedBase("y", shape=(n,))
beta = sp.IndexedBase("beta", shape=(d,))
eta = sp.Sum(X[i, j] * beta[j], (j, 0, d - 1))
LOSS = sp.log(1 + sp.exp(eta)) - y[i] * eta
LOGISTIC = sp.Sum(LOSS, (i, 0, n - 1)) + sp.Sum(beta[j] ** 2, (j, 0, d - 1)) / 2


def logistic_data(rows=40, columns=2):
    rng = np.random.default_rng(0)
    features = rng.standard_normal((rows, columns))
    return {X: features, y: rng.random(rows) < 1 / (1 + np.exp(-features.sum(axis=1)))}


@cache
def logistic():
    labels = {"dims": {beta: ["predictor"]}, "coords": {"predictor": ["age", "dose"]}}
    return sl.Potential(LOGISTIC, beta, data=logistic_data(), **labels)


def logistic_truth():
    """The means and standard deviations of `logistic`, on a grid."""
    data, axis = logistic_data(), np.linspace(-4, 6, 251)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    scores = grid @ data[X].T
    weights = np.exp(
        scores @ data[y] - np.logaddexp(0, scores).sum(axis=1) - (grid**2).sum(axis=1) / 2
    )
    mean = weights @ grid / weights.sum()
    return mean, np.sqrt(weights @ (grid - mean) ** 2 / weights.sum())


@cache
def skewed():
    return sl.Potential(log_gamma(x), x)


@cache
def gaussian(dim):
    return sl.Potential(sp.Sum(v[i] ** 2, ALL) / 2, v, data={d: dim})


NORM = {"norm": sp.sqrt(sp.Sum(v[i] ** 2, ALL))}
