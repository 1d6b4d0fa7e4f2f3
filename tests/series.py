"""Simulated models with a recurrence, a differential equation or a matrix factor."""

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import symlangevin as sl
from tests.structured import i, j, n, normal, total, vector

t, k = sp.symbols("t k", integer=True)
y, x = vector("y", n), vector("x", n)


def garch_data(length):
    rng, series, variance = np.random.default_rng(1), np.zeros(length), 1.0
    for step in range(length):
        shock = np.sqrt(variance) * rng.standard_normal()
        series[step], variance = 0.2 + shock, 0.3 + 0.3 * shock**2 + 0.4 * variance
    return {"y": series}


def garch(length):
    (mu, a, b), w, h = (
        sp.symbols("mu a b", real=True),
        sp.Symbol("w", positive=True),
        vector("h", n),
    )
    return sl.Potential(
        total((y[i] - mu) ** 2 / (2 * h[i]) + sp.log(h[i]) / 2, n),
        [mu, w, a, b],
        data=garch_data(length),
        bounds={a: (0, 1), b: (0, 1 - a)},
        where={h[0]: 1, h[t]: w + a * (y[t - 1] - mu) ** 2 + b * h[t - 1]},
    )


def hidden_markov_data(length):
    rng = np.random.default_rng(2)
    return {"y": 3 + 6 * (np.cumsum(rng.random(length) < 0.2) % 2) + rng.standard_normal(length)}


def hidden_markov(length):
    P, f = sp.IndexedBase("P", shape=(2, 2)), sp.IndexedBase("f", shape=(n, 2))
    mu = vector("mu", 2, positive=True)
    carried = sp.log(total(sp.exp(f[t - 1, j]) * P[j, k], 2, j))
    return sl.Potential(
        normal(mu[0], 3) + normal(mu[1], 10) - sp.log(total(sp.exp(f[n - 1, j]), 2, j)),
        [P, mu],
        data=hidden_markov_data(length),
        where={f[0, k]: -normal(y[0], mu[k]), f[t, k]: carried - normal(y[t], mu[k])},
        constraints={P: "simplex", mu: "ordered"},
    )


def kernel(height, reach, noise):
    entry = height**2 * sp.exp(-((x[i] - x[j]) ** 2) / (2 * reach**2))
    return sp.FunctionMatrix(n, n, sp.Lambda((i, j), entry + noise * sp.KroneckerDelta(i, j)))


def process_data(points):
    inputs = np.linspace(-10, 10, points)
    return {"x": inputs, "y": np.sin(inputs / 2) + np.random.default_rng(3).normal(0, 0.3, points)}


def gaussian_process(points):
    """A regression, with the function integrated out."""
    scales = height, reach, sigma = sp.symbols("height reach sigma", positive=True)
    K, seen = kernel(height, reach, sigma**2), sp.MatrixSymbol("y", n, 1)
    u = (sp.Trace(seen.T * sp.Inverse(K) * seen) + sp.log(sp.Determinant(K))) / 2
    u += sum(normal(sp.log(scale)) + sp.log(scale) for scale in scales)
    return sl.Potential(u, scales, data=process_data(points))


def latent_process_data(points):
    inputs = np.linspace(-10, 10, points)
    return {"x": inputs, "y": np.random.default_rng(4).poisson(np.exp(3 + np.sin(inputs / 4)))}


def latent_process(points):
    """Counts whose log rate is a Gaussian process."""
    (height, reach), z = sp.symbols("height reach", positive=True), vector("z", n)
    f = total(sl.cholesky(kernel(height, reach, 1e-10))[i, j] * z[j], n, j)
    u = total(sp.exp(f) - y[i] * f + z[i] ** 2 / 2, n) + height**2 / 8
    u += 4 * reach - 24 * sp.log(reach)
    return sl.Potential(u, [height, reach, z], data=latent_process_data(points))


def predators_data(years):
    def rates(_, z):
        return (0.55 - 0.028 * z[1]) * z[0], (0.024 * z[0] - 0.8) * z[1]

    times = np.arange(1.0, years + 1)
    path = solve_ivp(rates, (0, years), [34, 6], t_eval=times, rtol=1e-9).y.T
    return {"x": times, "y": path * np.random.default_rng(5).lognormal(0, 0.25, path.shape)}


def predators(years):
    """Lotka and Volterra's equations, seen with log-normal noise."""
    c, start, sigma = (vector(*own, positive=True) for own in [("c", 4), ("z", 2), ("sigma", 2)])
    (u, v), seen = sp.symbols("u v", real=True), sp.IndexedBase("y", shape=(n, 2))
    path, rates = sp.IndexedBase("path", shape=(n, 2)), [c[0] - c[1] * v, c[3] * u - c[2]]
    each = total(normal(sp.log(seen[i, j]), sp.log(path[i, j]), sigma[j]), n)
    each += normal(sp.log(sigma[j]), -1) + normal(sp.log(start[j]), sp.log(10))
    each += (
        sp.log(sigma[j] * start[j]) + normal(c[2 * j], 1, 0.5) + normal(c[2 * j + 1], 0.05, 0.05)
    )
    equation = sl.ODE({u: rates[0] * u, v: rates[1] * v}, start={u: start[0], v: start[1]}, times=x)
    return sl.Potential(
        total(each, 2, j), [c, start, sigma], data=predators_data(years), where={path: equation}
    )
