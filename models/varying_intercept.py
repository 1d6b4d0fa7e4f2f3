"""A regression with an intercept for each group, drawn from a common law, on simulated data."""

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import ROWS, i, j, n, normal, sigma, y

import symlangevin as sl

groups = sp.Symbol("groups", integer=True)
x, group = sp.IndexedBase("x", shape=(n,)), sp.IndexedBase("group", shape=(n,))
a, (mu, slope) = sp.IndexedBase("a", shape=(groups,)), sp.symbols("mu slope")
tau = sp.Symbol("tau", positive=True)


def simulate(count: int, rows_each: int = 8) -> dict[str, Floats]:
    """With mu = 1, tau = 0.8, slope = 0.5 and sigma = 0.7."""
    rng = np.random.default_rng(0)
    codes = rng.integers(count, size=count * rows_each)
    predictor = rng.standard_normal(len(codes))
    response = rng.normal(rng.normal(1, 0.8, count)[codes] + 0.5 * predictor, 0.7)
    return {"groups": np.array(count), "group": codes * 1.0, "x": predictor, "y": response}


def build(count: int = 30) -> sl.Potential:
    loss = sp.Sum(normal(y[i], a[group[i]] + slope * x[i], sigma), ROWS)
    population = sp.Sum(normal(a[j], mu, tau), (j, 0, groups - 1))
    prior = normal(mu, 0, 5) + normal(slope, 0, 5) + normal(tau, 0, 2) + normal(sigma, 0, 2)
    return sl.Potential(loss + population + prior, [a, mu, tau, slope, sigma], data=simulate(count))


if __name__ == "__main__":
    run(__doc__, build, reads=False)
