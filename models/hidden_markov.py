"""A hidden Markov model with two states, by its forward pass, on simulated data."""

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import i, j, n, normal, y

import symlangevin as sl

k, STATES = sp.Symbol("k", integer=True), (j, 0, 1)
P, f = sp.IndexedBase("P", shape=(2, 2)), sp.IndexedBase("f", shape=(n, 2))
mu = sp.IndexedBase("mu", shape=(2,), positive=True)


def simulate(steps: int) -> dict[str, Floats]:
    """With the means 3 and 9, and a chance of 0.2 to switch at each step."""
    rng = np.random.default_rng(2)
    states = np.cumsum(rng.random(steps) < 0.2) % 2
    return {"y": rng.normal(3 + 6 * states)}


def build(steps: int = 300) -> sl.Potential:
    """Ordered means tell the states apart."""
    carried = sp.log(sp.Sum(sp.exp(f[i - 1, j]) * P[j, k], STATES))
    loss = -sp.log(sp.Sum(sp.exp(f[n - 1, j]), STATES))
    return sl.Potential(
        loss + normal(mu[0], 3, 1) + normal(mu[1], 10, 1),
        [P, mu],
        data=simulate(steps),
        where={f[0, k]: -normal(y[0], mu[k], 1), f[i, k]: carried - normal(y[i], mu[k], 1)},
        constraints={P: "simplex", mu: "ordered"},
    )


if __name__ == "__main__":
    run(__doc__, build, reads=False)
