"""Lotka and Volterra's equations for prey and predators, on simulated yearly counts."""

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import ROWS, i, j, n, normal
from scipy.integrate import solve_ivp
from sympy import stats

import symlangevin as sl

c = sp.IndexedBase("c", shape=(4,), positive=True)
start, sigma = (sp.IndexedBase(name, shape=(2,), positive=True) for name in ("start", "sigma"))
counts, path = (sp.IndexedBase(name, shape=(n, 2)) for name in ("counts", "path"))
times, (prey, predators) = sp.IndexedBase("times", shape=(n,)), sp.symbols("prey predators")


def simulate(years: int) -> dict[str, Floats]:
    """With c = (0.55, 0.028, 0.8, 0.024), start = (34, 6) and sigma = 0.25."""

    def rates(_: float, z: Floats) -> list[float]:
        return [(0.55 - 0.028 * z[1]) * z[0], (0.024 * z[0] - 0.8) * z[1]]

    seen = np.arange(1.0, years + 1)
    exact = solve_ivp(rates, (0, years), [34, 6], t_eval=seen, rtol=1e-9).y.T
    return {"times": seen, "counts": np.random.default_rng(5).lognormal(np.log(exact), 0.25)}


def lognormal(value: sp.Expr, median: sp.Expr | float, sd: sp.Expr | float) -> sp.Expr:
    return sl.neg_log_pdf(stats.LogNormal("lognormal", sp.log(median), sd), value)


def build(years: int = 20) -> sl.Potential:
    rates = {prey: (c[0] - c[1] * predators) * prey, predators: (c[3] * prey - c[2]) * predators}
    equation = sl.ODE(rates, start={prey: start[0], predators: start[1]}, times=times)
    species = sp.Sum(lognormal(counts[i, j], path[i, j], sigma[j]), ROWS)
    species += lognormal(sigma[j], sp.exp(-1), 1) + lognormal(start[j], 10, 1)
    species += normal(c[2 * j], 1, 0.5) + normal(c[2 * j + 1], 0.05, 0.05)
    return sl.Potential(
        sp.Sum(species, (j, 0, 1)), [c, start, sigma], data=simulate(years), where={path: equation}
    )


if __name__ == "__main__":
    run(__doc__, build, reads=False)
