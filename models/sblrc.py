"""Linear regression on correlated columns, from posteriordb's `sblrc.json`."""

import sympy as sp
from _cli import run
from _files import read_json
from _regression import COLUMNS, beta, j, linear, normal, sigma

import symlangevin as sl


def build(path: str) -> sl.Potential:
    data = read_json(path, ["X", "y"])
    prior = sp.Sum(normal(beta[j], 0, 10), COLUMNS) + normal(sigma, 0, 10)
    return linear(data["X"], data["y"], prior)


if __name__ == "__main__":
    run(__doc__, build, reads=True)
