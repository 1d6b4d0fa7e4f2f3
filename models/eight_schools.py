"""The eight schools in non-centred form, from posteriordb's `eight_schools.json`."""

import sympy as sp
from _cli import run
from _files import read_json
from _regression import ROWS, cauchy, i, n, normal, y

import symlangevin as sl

z, sigma = sp.IndexedBase("z", shape=(n,)), sp.IndexedBase("sigma", shape=(n,))
mu, tau = sp.Symbol("mu"), sp.Symbol("tau", positive=True)
theta = mu + tau * z[i]
OBSERVABLES = {"theta": theta, "population_mean": mu, "population_sd": tau}


def build(path: str) -> sl.Potential:
    schools = sp.Sum(normal(z[i], 0, 1) + normal(y[i], theta, sigma[i]), ROWS)
    potential = schools + normal(mu, 0, 5) + cauchy(tau, 5)
    dims = {name: ["school"] for name in ("z", "theta", "y", "sigma")}
    return sl.Potential(potential, [z, mu, tau], data=read_json(path, ["y", "sigma"]), dims=dims)


if __name__ == "__main__":
    run(__doc__, build, reads=True, observables=OBSERVABLES)
