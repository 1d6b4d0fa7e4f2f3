"""Random values of each family, from arrays of SymPy's parameters."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from .._arrays import Array, Floats


def _binomial(rng: Generator, n: Floats, p: Floats, success: Floats, failure: Floats) -> Array:
    hits = rng.binomial(_whole(n), p)
    values = hits * success + (n - hits) * failure
    return _whole(values) if (values % 1 == 0).all() else values


def _whole(values: Floats) -> Array:
    return np.rint(values).astype(np.int64)


def _gumbel(rng: Generator, scale: Floats, centre: Floats, minimum: Floats) -> Floats:
    return centre + (1 - 2 * minimum) * rng.gumbel(0, scale)


SCALAR: dict[str, Callable[..., Array]] = {
    "Normal": Generator.normal,
    "LogNormal": Generator.lognormal,
    "StudentT": Generator.standard_t,
    "Cauchy": lambda rng, centre, scale: centre + scale * rng.standard_cauchy(scale.shape),
    "Laplace": Generator.laplace,
    "Logistic": Generator.logistic,
    "Exponential": lambda rng, rate: rng.exponential(1 / rate),
    "Gamma": Generator.gamma,
    "Beta": Generator.beta,
    "Weibull": lambda rng, scale, shape: scale * rng.weibull(shape),
    "Uniform": Generator.uniform,
    "GammaInverse": lambda rng, shape, scale: scale / rng.gamma(shape),
    "ChiSquared": Generator.chisquare,
    "Pareto": lambda rng, least, shape: least * (1 + rng.pareto(shape)),
    "Gumbel": _gumbel,
    "VonMises": Generator.vonmises,
    "ExGaussian": lambda rng, mean, sd, rate: rng.normal(mean, sd) + rng.exponential(1 / rate),
    "Bernoulli": lambda rng, p, *values: _binomial(rng, np.ones_like(p), p, *values),
    "Binomial": _binomial,
    "Poisson": Generator.poisson,
    "NegativeBinomial": Generator.negative_binomial,
    "Geometric": Generator.geometric,
    "BetaBinomial": lambda rng, n, a, b: rng.binomial(_whole(n), rng.beta(a, b)),
}
"""The parameters all have the shape of the result."""


def _correlated(rng: Generator, mean: Floats, matrix: Floats) -> Floats:
    return (np.linalg.cholesky(matrix) @ rng.standard_normal(mean.shape)[..., None])[..., 0]


def _student_t(rng: Generator, mean: Floats, matrix: Floats, nu: Floats) -> Floats:
    return mean + _correlated(rng, mean, matrix) * np.sqrt(nu / rng.chisquare(nu))[..., None]


def _dirichlet(rng: Generator, alpha: Floats) -> Floats:
    """In logarithms, since a gamma of a small shape underflows."""
    logs = np.log(rng.gamma(alpha + 1)) - rng.standard_exponential(alpha.shape) / alpha
    shares = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return shares / shares.sum(axis=-1, keepdims=True)


def _wishart(rng: Generator, nu: Floats, scale: Floats) -> Floats:
    """By Bartlett's decomposition."""
    rows = np.arange(scale.shape[-1])
    factor = np.tril(rng.standard_normal(scale.shape))
    factor[..., rows, rows] = np.sqrt(rng.chisquare(nu[..., None] - rows))
    factor = np.linalg.cholesky(scale) @ factor
    return factor @ factor.swapaxes(-1, -2)


JOINT: dict[str, tuple[tuple[int, ...], Callable[..., Array]]] = {
    "MultivariateNormal": ((1, 2), lambda rng, mean, matrix: mean + _correlated(rng, mean, matrix)),
    "MultivariateT": ((1, 2, 0), _student_t),
    "MultivariateBeta": ((1,), _dirichlet),
    "Multinomial": ((0, 1), lambda rng, n, p: rng.multinomial(_whole(n), p / p.sum(-1)[..., None])),
    "Wishart": ((0, 2), _wishart),
}
"""Each with the number of axes that its parameters have, after those that they share."""
