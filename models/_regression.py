"""Symbols and terms that the regressions share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from _files import FileError, Floats
from sympy import stats

import symlangevin as sl

n, d, i, j = sp.symbols("n d i j", integer=True)
X, y = sp.IndexedBase("X", shape=(n, d)), sp.IndexedBase("y", shape=(n,))
beta, sigma = sp.IndexedBase("beta", shape=(d,)), sp.Symbol("sigma", positive=True)
ROWS, COLUMNS = (i, 0, n - 1), (j, 0, d - 1)
eta = sp.Sum(X[i, j] * beta[j], COLUMNS)


def normal(value: Any, mean: Any, sd: Any) -> sp.Expr:
    return sl.neg_log_pdf(stats.Normal("normal", mean, sd), value)


def cauchy(value: Any, scale: float) -> sp.Expr:
    """On a positive variable, the half-Cauchy: the two differ by a constant."""
    return sl.neg_log_pdf(stats.Cauchy("cauchy", 0, scale), value)


def standardise(columns: Floats) -> Floats:
    sd = columns.std(axis=0)
    for k in np.flatnonzero(sd == 0):
        raise FileError(f"Predictor {k + 1} has one value throughout, so it cannot be scaled.")
    return (columns - columns.mean(axis=0)) / sd


def with_intercept(*columns: Floats) -> Floats:
    if len({len(column) for column in columns}) > 1:
        raise FileError("The predictors have different lengths. Give one value for each row.")
    return np.column_stack([np.ones(len(columns[0])), *columns])


def logistic(features: Floats, labels: Floats, names: Sequence[str] | None = None) -> sl.Potential:
    """Logistic regression with a standard normal prior on each coefficient."""
    if not np.isin(labels, (0, 1)).all():
        raise FileError(f"The outcome takes the values {np.unique(labels)[:5]}: it must be binary.")
    loss = sp.Sum(sp.log(1 + sp.exp(eta)) - y[i] * eta, ROWS)
    return _potential(loss + sp.Sum(beta[j] ** 2, COLUMNS) / 2, [beta], features, labels, names)


def linear(
    features: Floats, response: Floats, prior: Any = 0, names: Sequence[str] | None = None
) -> sl.Potential:
    """Linear regression with an unknown scale. With no `prior`, it is flat."""
    loss = sp.Sum(normal(y[i], eta, sigma), ROWS)
    return _potential(loss + prior, [beta, sigma], features, response, names)


def _potential(
    expr: sp.Expr, variables: list[Any], features: Floats, response: Floats, names: Any
) -> sl.Potential:
    dims = {beta: ["predictor"], X: ["row", "predictor"], y: ["row"]}
    coords = None if names is None else {"predictor": names}
    return sl.Potential(expr, variables, data={X: features, y: response}, dims=dims, coords=coords)
