"""Counts whose log rate is a Gaussian process, through its Cholesky factor, on simulated data."""

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import ROWS, i, j, n, normal, y
from gaussian_process import height, kernel, reach
from sympy import stats

import symlangevin as sl

z = sp.IndexedBase("z", shape=(n,))


def simulate(points: int) -> dict[str, Floats]:
    inputs = np.linspace(-10, 10, points)
    return {"x": inputs, "y": np.random.default_rng(4).poisson(np.exp(3 + np.sin(inputs / 4)))}


def build(points: int = 11) -> sl.Potential:
    f = sp.Sum(sl.cholesky(kernel(1e-10))[i, j] * z[j], (j, 0, n - 1))
    prior = normal(height, 0, 2) + sl.neg_log_pdf(stats.Gamma("reach", 25, 0.25), reach)
    loss = sp.Sum(sp.exp(f) - y[i] * f + z[i] ** 2 / 2, ROWS)
    return sl.Potential(loss + prior, [height, reach, z], data=simulate(points))


if __name__ == "__main__":
    run(__doc__, build, reads=False)
