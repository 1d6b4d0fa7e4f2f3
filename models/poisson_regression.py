"""Poisson regression with a log link, on simulated counts."""

import numpy as np
import sympy as sp
from _cli import run
from _regression import COLUMNS, ROWS, X, beta, eta, i, j, normal, with_intercept, y
from sympy import stats

import symlangevin as sl

TRUTH = np.array([1.0, 0.5, -0.3, 0.0])


def build() -> sl.Potential:
    rng = np.random.default_rng(0)
    features = with_intercept(rng.standard_normal((500, 3)))
    counts = rng.poisson(np.exp(features @ TRUTH))
    loss = sp.Sum(sl.neg_log_pdf(stats.Poisson("count", sp.exp(eta)), y[i]), ROWS)
    prior = sp.Sum(normal(beta[j], 0, 2), COLUMNS)
    return sl.Potential(loss + prior, [beta], data={X: features, y: counts})


if __name__ == "__main__":
    run(__doc__, build, reads=False)
