"""Gaussian process regression with the function integrated out, on simulated data."""

from typing import Any

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import i, j, n, sigma, y
from sympy import stats

import symlangevin as sl

x = sp.IndexedBase("x", shape=(n,))
height, reach = sp.symbols("height reach", positive=True)


def kernel(noise: Any) -> sp.MatrixExpr:
    entry = height**2 * sp.exp(-((x[i] - x[j]) ** 2) / (2 * reach**2))
    return sp.FunctionMatrix(n, n, sp.Lambda((i, j), entry + noise * sp.KroneckerDelta(i, j)))


def simulate(points: int) -> dict[str, Floats]:
    """A sine wave, with sigma = 0.3."""
    inputs = np.linspace(-10, 10, points)
    return {"x": inputs, "y": np.random.default_rng(3).normal(np.sin(inputs / 2), 0.3)}


def build(points: int = 40) -> sl.Potential:
    law = stats.MultivariateNormal("y", sp.ZeroMatrix(n, 1), kernel(sigma**2))
    scales = [height, reach, sigma]
    prior = sum(sl.neg_log_pdf(stats.LogNormal("scale", 0, 1), scale) for scale in scales)
    return sl.Potential(sl.neg_log_pdf(law, y) + prior, scales, data=simulate(points))


if __name__ == "__main__":
    run(__doc__, build, reads=False)
