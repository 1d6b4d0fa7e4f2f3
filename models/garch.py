"""Returns whose variance follows a GARCH(1, 1) recurrence, on simulated data."""

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import ROWS, i, n, normal, y

import symlangevin as sl

mu, a, b = sp.symbols("mu a b", real=True)
w, h = sp.Symbol("w", positive=True), sp.IndexedBase("h", shape=(n,))


def simulate(days: int) -> dict[str, Floats]:
    """With mu = 0.2, w = 0.3, a = 0.3 and b = 0.4."""
    rng, returns, variance = np.random.default_rng(1), np.zeros(days), 1.0
    for day in range(days):
        shock = np.sqrt(variance) * rng.standard_normal()
        returns[day], variance = 0.2 + shock, 0.3 + 0.3 * shock**2 + 0.4 * variance
    return {"y": returns}


def build(days: int = 1000) -> sl.Potential:
    return sl.Potential(
        sp.Sum(normal(y[i], mu, sp.sqrt(h[i])), ROWS),
        [mu, w, a, b],
        data=simulate(days),
        bounds={a: (0, 1), b: (0, 1 - a)},
        where={h[0]: 1, h[i]: w + a * (y[i - 1] - mu) ** 2 + b * h[i - 1]},
    )


if __name__ == "__main__":
    run(__doc__, build, reads=False)
