"""Models on the reference data, which lives beside the checkout."""

import json
from pathlib import Path

import numpy as np
import sympy as sp

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"

n, d, i, j = sp.symbols("n d i j", integer=True)
X, y = sp.IndexedBase("X", shape=(n, d)), sp.IndexedBase("y", shape=(n,))
beta = sp.IndexedBase("beta", shape=(d,))
sigma = sp.Symbol("sigma", positive=True)
eta = sp.Sum(X[i, j] * beta[j], (j, 0, d - 1))
ridge = sp.Sum(beta[j] ** 2, (j, 0, d - 1)) / 2


def over_rows(term):
    return sp.Sum(term, (i, 0, n - 1))


LOGISTIC = over_rows(sp.log(1 + sp.exp(eta)) - y[i] * eta) + ridge
LINEAR = over_rows((y[i] - eta) ** 2 / (2 * sigma**2) + sp.log(sigma))


def synthetic(rows=60, dim=4, seed=0):
    rng = np.random.default_rng(seed)
    return {X: rng.standard_normal((rows, dim)), y: 1.0 * (rng.random(rows) < 0.5)}


def _standardised(columns):
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _with_ones(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def _half_cauchy(value, scale):
    return sp.log(1 + (value / scale) ** 2)


def _read(folder, name):
    found = json.loads((folder / "posteriordb" / f"{name}.json").read_text())
    return {key: np.array(value) for key, value in found.items()}


def heart(folder=DATA):
    table = np.loadtxt(folder / "heart.csv", delimiter=",", skiprows=1)
    return LOGISTIC, [beta], {X: _with_ones(_standardised(table[:, :-1])), y: table[:, -1]}


def german_credit(folder=DATA):
    table = np.loadtxt(folder / "german.data-numeric")
    features = np.roll(_with_ones(_standardised(table[:, :-1])), -1, axis=1)
    return LOGISTIC, [beta], {X: features, y: table[:, -1] - 1}


def kidiq(folder=DATA):
    raw = _read(folder, "kidiq")
    data = {X: _with_ones(raw["mom_iq"]), y: raw["kid_score"]}
    return LINEAR + _half_cauchy(sigma, 2.5), [beta, sigma], data


def earnings(folder=DATA):
    raw = _read(folder, "earnings")
    return LINEAR, [beta, sigma], {X: _with_ones(raw["height"]), y: raw["earn"]}


def mesquite(folder=DATA):
    raw = _read(folder, "mesquite")
    sizes = ("diam1", "diam2", "canopy_height", "total_height", "density")
    features = _with_ones(*(np.log(raw[name]) for name in sizes), raw["group"])
    return LINEAR, [beta, sigma], {X: features, y: np.log(raw["weight"])}


def sblrc(folder=DATA):
    raw = _read(folder, "sblrc")
    return LINEAR + ridge / 100 + sigma**2 / 200, [beta, sigma], {X: raw["X"], y: raw["y"]}


def ark(folder=DATA):
    raw, alpha = _read(folder, "arK"), sp.Symbol("alpha", real=True)
    mean = alpha + sp.Sum(beta[j] * y[i - 1 - j], (j, 0, d - 1))
    loss = sp.Sum((y[i] - mean) ** 2 / (2 * sigma**2) + sp.log(sigma), (i, d, n - 1))
    prior = alpha**2 / 200 + ridge / 100 + _half_cauchy(sigma, 2.5)
    return loss + prior, [alpha, beta, sigma], {y: raw["y"], d: raw["K"]}


def eight_schools(folder=DATA):
    raw = _read(folder, "eight_schools")
    z, error = sp.IndexedBase("z", shape=(n,)), sp.IndexedBase("sigma", shape=(n,))
    mu, tau = sp.Symbol("mu", real=True), sp.Symbol("tau", positive=True)
    loss = over_rows((y[i] - mu - tau * z[i]) ** 2 / (2 * error[i] ** 2) + z[i] ** 2 / 2)
    return (
        loss + mu**2 / 50 + _half_cauchy(tau, 5),
        [z, mu, tau],
        {y: raw["y"], error: raw["sigma"]},
    )


CONVEX = (heart, german_credit)
NOT_CONVEX = (kidiq, earnings, mesquite, sblrc, ark, eight_schools)


def hierarchical(groups=2000, rows=10000):
    """Group means with an unknown spread."""
    rng = np.random.default_rng(1)
    group, tau = sp.IndexedBase("group", shape=(n,)), sp.Symbol("tau", positive=True)
    loss = over_rows((y[i] - beta[group[i]]) ** 2 / (2 * sigma**2) + sp.log(sigma))
    prior = ridge / tau**2 + d * sp.log(tau) + tau + sigma
    data = {y: rng.standard_normal(rows), group: rng.integers(groups, size=rows), d: groups}
    return loss + prior, [beta, sigma, tau], data


def mixture(rows=500):
    """Three Gaussians of unit variance, with unknown means."""
    rng = np.random.default_rng(2)
    density = sp.Sum(sp.exp(-((y[i] - beta[j]) ** 2) / 2), (j, 0, d - 1))
    data = {y: rng.standard_normal(rows) + 4 * rng.integers(3, size=rows), d: 3}
    return over_rows(-sp.log(density)) + ridge / 100, [beta], data


def separable(dim):
    return sp.Sum(sp.log(sp.cosh(beta[j])), (j, 0, d - 1)) + ridge, [beta], {d: dim}


def tangled(depth=14):
    """A deep nest of oscillating functions, whose derivatives are far too long to bound."""
    x = sp.Symbol("x", real=True)
    expr = x
    for k in range(depth):
        expr = sp.sin(expr + sp.atan(x - k))
    return x**2 + expr / 10**6, [x], {}
