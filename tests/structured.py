"""Simulated hierarchies, chains and lattices, with exact answers where there are any."""

import numpy as np
import sympy as sp
from scipy import sparse, special
from scipy.sparse import linalg

import symlangevin as sl

i, j = sp.symbols("i j", integer=True)
n, m, p = sp.symbols("n m p", integer=True)


def normal(x, mean=0, sd=1):
    return (x - mean) ** 2 / (2 * sd**2) + sp.log(sd)


def total(term, size, index=i, first=0):
    return sp.Sum(term, (index, first, size - 1))


def vector(name, size, **assumptions):
    return sp.IndexedBase(name, shape=(size,), **assumptions)


def _observed(latent, truth, is_poisson, rng):
    """Counts with the mean exp(1 + latent), or the latent value with a unit noise."""
    y = vector("y", n)
    if is_poisson:
        return total(sp.exp(1 + latent[i]) - y[i] * latent[i], n), {
            y: rng.poisson(np.exp(1 + truth))
        }
    return total(normal(y[i], latent[i]), n), {y: truth + rng.standard_normal(len(truth))}


def _solved(precision, data):
    (y,) = data.values()
    return linalg.spsolve(sparse.csc_array(precision + sparse.eye_array(len(y))), y)


def chain(length, *, is_poisson, phi=0.999):
    """A stationary AR(1) of unit variance. Also gives the means of the Gaussian version."""
    rng, v, variance = np.random.default_rng(1), vector("v", n), 1 - phi**2
    truth = rng.standard_normal(length)
    for t in range(1, length):
        truth[t] = phi * truth[t - 1] + variance**0.5 * truth[t]
    likelihood, data = _observed(v, truth, is_poisson, rng)
    prior = total((v[i] - phi * v[i - 1]) ** 2, n, first=1) / (2 * variance) + v[0] ** 2 / 2
    rows = sparse.diags_array(
        [np.r_[variance**0.5, np.ones(length - 1)], -phi * np.ones(length - 1)], offsets=[0, -1]
    )
    return sl.Potential(prior + likelihood, v, data=data), _solved(rows.T @ rows / variance, data)


def lattice(side, *, is_poisson, smoothness=50.0):
    """Neighbours on a square grid, with no other prior. Also the means of the Gaussian version."""
    rng, v = np.random.default_rng(2), vector("v", n)
    one, other = vector("one", m), vector("other", m)
    cells = np.arange(side**2).reshape(side, side)
    first, second = (
        np.r_[cells[a].ravel(), cells.T[a].ravel()] for a in (slice(-1), slice(1, None))
    )
    truth = np.outer(np.sin(np.linspace(0, 7, side)), np.cos(np.linspace(0, 5, side))).ravel()
    likelihood, data = _observed(v, truth, is_poisson, rng)
    prior = smoothness * total((v[one[i]] - v[other[i]]) ** 2, m) / 2
    rows = sparse.eye_array(side**2, format="csr")
    rows = rows[first] - rows[second]
    model = sl.Potential(prior + likelihood, v, data={**data, one: first, other: second})
    return model, _solved(smoothness * rows.T @ rows, data)


def logistic_groups_data(groups, size=4):
    rng = np.random.default_rng(3)
    group, x = np.repeat(np.arange(groups), size), rng.standard_normal(groups * size)
    eta = 0.3 + rng.standard_normal(groups)[group] + 0.5 * x
    return {
        "group": group,
        "x": x,
        "y": 1.0 * (rng.random(len(x)) < special.expit(eta)),
        "m": groups,
    }


def logistic_groups(groups):
    """An intercept for each group of four, centred, and a slope."""
    a, (group, x, y) = vector("a", m), (vector(name, n) for name in ("group", "x", "y"))
    mu, slope, tau = *sp.symbols("mu slope", real=True), sp.Symbol("tau", positive=True)
    eta = a[group[i]] + slope * x[i]
    u = total(sp.log(1 + sp.exp(eta)) - y[i] * eta, n) + total(normal(a[i], mu, tau), m)
    u += normal(mu, 0, 2) + normal(slope, 0, 2) + normal(tau, 0, 2)
    return sl.Potential(u, [a, mu, slope, tau], data=logistic_groups_data(groups))


def volatility_data(days):
    rng, h = np.random.default_rng(4), np.full(days, -1.0)
    for t in range(1, days):
        h[t] = -1 + 0.95 * (h[t - 1] + 1) + 0.25 * rng.standard_normal()
    return np.exp(h / 2) * rng.standard_normal(days)


def volatility(days):
    """Kim, Shephard and Chib's model, centred."""
    h, y, (mu, phi) = vector("h", n), vector("y", n), sp.symbols("mu phi", real=True)
    sigma = sp.Symbol("sigma", positive=True)
    u = total(y[i] ** 2 * sp.exp(-h[i]) / 2 + h[i] / 2, n)
    u += total(normal(h[i], mu + phi * (h[i - 1] - mu), sigma), n, first=1)
    u += normal(h[0], mu, sigma / sp.sqrt(1 - phi**2)) + normal(mu, 0, 10) + normal(sigma, 0, 2)
    return sl.Potential(
        u, [mu, phi, sigma, h], data={y: volatility_data(days)}, bounds={phi: (-1, 1)}
    )


def funnel(size=9):
    """Neal's. Every mean is 0."""
    v, x = sp.Symbol("v", real=True), vector("x", size)
    return sl.Potential(v**2 / 18 + total(x[i] ** 2 * sp.exp(-v) / 2 + v / 2, size), [v, x])
