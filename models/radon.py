"""Radon, with a centred intercept for each county, from posteriordb's `radon_mn.json`."""

import numpy as np
import sympy as sp
from _cli import run
from _files import FileError, read_json
from _regression import ROWS, i, j, n, normal, sigma, y

import symlangevin as sl

counties = sp.Symbol("counties", integer=True)
county, floor, uranium = (
    sp.IndexedBase(name, shape=(n,)) for name in ("county", "floor", "uranium")
)
alpha, (mu, by_floor, by_uranium) = (
    sp.IndexedBase("alpha", shape=(counties,)),
    sp.symbols("mu by_floor by_uranium"),
)
tau = sp.Symbol("tau", positive=True)


def build(path: str) -> sl.Potential:
    table = read_json(path, ["county_idx", "floor_measure", "log_uppm", "log_radon"])
    codes, *columns = table.values()
    if (
        codes.ndim != 1
        or not codes.size
        or not (np.isfinite(codes) & (codes >= 1) & (codes % 1 == 0)).all()
    ):
        raise FileError(f"{path}: county_idx must list each home's county, counted from 1.")
    data = {
        county: codes - 1,
        counties: codes.max(),
        **dict(zip((floor, uranium, y), columns, strict=True)),
    }
    mean = alpha[county[i]] + by_floor * floor[i] + by_uranium * uranium[i]
    loss = sp.Sum(normal(y[i], mean, sigma), ROWS)
    population = sp.Sum(normal(alpha[j], mu, tau), (j, 0, counties - 1))
    prior = (
        sum(normal(c, 0, 10) for c in (mu, by_floor, by_uranium))
        + normal(tau, 0, 1)
        + normal(sigma, 0, 1)
    )
    variables = [mu, by_floor, by_uranium, tau, sigma, alpha]
    return sl.Potential(
        loss + population + prior, variables, data=data, dims={alpha: ["county_code"]}
    )


if __name__ == "__main__":
    run(__doc__, build, reads=True)
