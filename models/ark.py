"""An autoregression of order K, from posteriordb's `arK.json`."""

import sympy as sp
from _cli import run
from _files import read_json
from _regression import cauchy, n, normal, sigma, y

import symlangevin as sl


def build(path: str) -> sl.Potential:
    K, k, t = sp.symbols("K k t", integer=True)
    alpha, beta = sp.Symbol("alpha"), sp.IndexedBase("beta", shape=(K,))
    forecast = alpha + sp.Sum(beta[k] * y[t - 1 - k], (k, 0, K - 1))
    loss = sp.Sum(normal(y[t], forecast, sigma), (t, K, n - 1))
    prior = normal(alpha, 0, 10) + sp.Sum(normal(beta[k], 0, 10), (k, 0, K - 1))
    potential = loss + prior + cauchy(sigma, 2.5)
    return sl.Potential(potential, [alpha, beta, sigma], data=read_json(path, ["K", "y"]))


if __name__ == "__main__":
    run(__doc__, build, reads=True)
