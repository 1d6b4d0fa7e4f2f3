"""Minus the log density of each scalar family, in SymPy's parameters.

Checkpoints hold digests of these expressions, so a family's may never change.
"""

from collections.abc import Callable

import sympy as sp
from sympy.codegen.cfunctions import log1p

from .._compiler.ir.special import log_i0_scaled, log_normal_ratio
from .._compiler.lower.markers import (
    CLOSED,
    COUNT,
    OPEN,
    if_positive,
    ndtr,
    positive,
    support,
    xlogy,
)

HALF_LOG_TAU = sp.log(2 * sp.pi) / 2


def _normal(x: sp.Expr, mean: sp.Expr, sd: sp.Expr) -> sp.Expr:
    return (x - mean) ** 2 / sd**2 / 2 + sp.log(sd) + HALF_LOG_TAU


def _log_normal(x: sp.Expr, mean: sp.Expr, sd: sp.Expr) -> sp.Expr:
    return _normal(sp.log(x), mean, sd) + sp.log(x) + support(x, 0, sp.oo, OPEN)


def _student_t(x: sp.Expr, nu: sp.Expr) -> sp.Expr:
    constant = log_gamma(nu / 2) - log_gamma((nu + 1) / 2) + sp.log(sp.pi * nu) / 2
    return (nu + 1) / 2 * log1p(x**2 / nu) + constant


def _cauchy(x: sp.Expr, centre: sp.Expr, scale: sp.Expr) -> sp.Expr:
    return log1p((x - centre) ** 2 / scale**2) + sp.log(scale) + sp.log(sp.pi)


def _laplace(x: sp.Expr, centre: sp.Expr, scale: sp.Expr) -> sp.Expr:
    return sp.Abs(x - centre, evaluate=False) / scale + sp.log(scale) + sp.log(2)


def _logistic(x: sp.Expr, centre: sp.Expr, scale: sp.Expr) -> sp.Expr:
    return 2 * sp.log(sp.cosh((x - centre) / (2 * scale))) + sp.log(scale) + sp.log(4)


def _exponential(x: sp.Expr, rate: sp.Expr) -> sp.Expr:
    return rate * x - sp.log(rate) + support(x, 0, sp.oo, CLOSED)


def _gamma(x: sp.Expr, shape: sp.Expr, scale: sp.Expr) -> sp.Expr:
    constant = log_gamma(shape) + shape * sp.log(scale)
    return x / scale - (shape - 1) * sp.log(x) + constant + support(x, 0, sp.oo, OPEN)


def _beta(x: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    constant = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
    return constant - (a - 1) * sp.log(x) - (b - 1) * sp.log(1 - x) + support(x, 0, 1, OPEN)


def _weibull(x: sp.Expr, scale: sp.Expr, shape: sp.Expr) -> sp.Expr:
    log_hazard = shape * (sp.log(x) - sp.log(scale))
    hazard = sp.exp(log_hazard, evaluate=log_hazard.is_number)
    return hazard - log_hazard + sp.log(x) - sp.log(shape) + support(x, 0, sp.oo, OPEN)


def _uniform(x: sp.Expr, left: sp.Expr, right: sp.Expr) -> sp.Expr:
    return sp.log(positive(right - left)) + support(x, left, right, CLOSED)


def _inverse_gamma(x: sp.Expr, shape: sp.Expr, scale: sp.Expr) -> sp.Expr:
    constant = log_gamma(shape) - shape * sp.log(scale)
    return scale / x + (shape + 1) * sp.log(x) + constant + support(x, 0, sp.oo, OPEN)


def _chi_squared(x: sp.Expr, k: sp.Expr) -> sp.Expr:
    return _gamma(x, k / 2, sp.S(2))


def _pareto(x: sp.Expr, least: sp.Expr, shape: sp.Expr) -> sp.Expr:
    log_x = sp.log(x)
    return (
        shape * (log_x - sp.log(least)) + log_x - sp.log(shape) + support(x, least, sp.oo, CLOSED)
    )


def _gumbel(x: sp.Expr, scale: sp.Expr, centre: sp.Expr, minimum: sp.Expr) -> sp.Expr:
    z = (x - centre if minimum else centre - x) / scale
    return sp.exp(z, evaluate=z.is_number) - z + sp.log(scale)


def _von_mises(x: sp.Expr, centre: sp.Expr, k: sp.Expr) -> sp.Expr:
    """k (1 - cos) is written as a square, and k comes off log(I0), so a large k does not cancel."""
    k = positive(k)
    return 2 * k * sp.sin((x - centre) / 2) ** 2 + log_i0_scaled(k) + 2 * HALF_LOG_TAU


def _ex_gaussian(x: sp.Expr, mean: sp.Expr, sd: sp.Expr, rate: sp.Expr) -> sp.Expr:
    """On either side of z = v, the form in which a normal tail does not cancel a square."""
    z, v = (x - mean) / positive(sd), rate * positive(sd)
    beyond = v * (v / 2 - z) + sp.log(ndtr(z - v))
    before = log_normal_ratio(z - v) - z**2 / 2 - HALF_LOG_TAU
    return -sp.log(rate) - if_positive(z - v, beyond, before)


def _bernoulli(x: sp.Expr, p: sp.Expr, success: sp.Expr, failure: sp.Expr) -> sp.Expr:
    k = (x - failure) / (success - failure)
    return -xlogy(k, p) - xlogy(1 - k, 1 - p) + support(k, 0, 1, COUNT)


def _binomial(x: sp.Expr, n: sp.Expr, p: sp.Expr, success: sp.Expr, failure: sp.Expr) -> sp.Expr:
    k = (x - n * failure) / (success - failure)
    ways = log_gamma(n + 1) - log_gamma(k + 1) - log_gamma(n - k + 1)
    return -xlogy(k, p) - xlogy(n - k, 1 - p) - ways + support(k, 0, n, COUNT)


def _poisson(k: sp.Expr, rate: sp.Expr) -> sp.Expr:
    return rate - xlogy(k, rate) + log_gamma(k + 1) + support(k, 0, sp.oo, COUNT)


def _negative_binomial(k: sp.Expr, r: sp.Expr, p: sp.Expr) -> sp.Expr:
    """Failures before success number r, where p is the chance of a success."""
    ways = log_gamma(k + r) - log_gamma(r) - log_gamma(k + 1)
    return -r * sp.log(p) - xlogy(k, 1 - p) - ways + support(k, 0, sp.oo, COUNT)


def _geometric(k: sp.Expr, p: sp.Expr) -> sp.Expr:
    """Trials up to the first success, which counts as one."""
    return -sp.log(p) - xlogy(k - 1, 1 - p) + support(k, 1, sp.oo, COUNT)


def _beta_binomial(k: sp.Expr, n: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    whole = log_multisets(a + b, n)
    return whole - log_multisets(a, k) - log_multisets(b, n - k) + support(k, 0, n, COUNT)


def log_multisets(kinds: sp.Expr, size: sp.Expr) -> sp.Expr:
    """log binomial(kinds + size - 1, size)."""
    return log_gamma(kinds + size) - log_gamma(kinds) - log_gamma(size + 1)


def log_gamma(x: sp.Expr) -> sp.Expr:
    """Left alone, SymPy would work out the factorial of a large whole number exactly."""
    return sp.loggamma(sp.Float(x, 17) if x.is_Rational and x > 20 else x)


CONTINUOUS: dict[str, Callable[..., sp.Expr]] = {
    "Normal": _normal,
    "LogNormal": _log_normal,
    "StudentT": _student_t,
    "Cauchy": _cauchy,
    "Laplace": _laplace,
    "Logistic": _logistic,
    "Exponential": _exponential,
    "Gamma": _gamma,
    "Beta": _beta,
    "Weibull": _weibull,
    "Uniform": _uniform,
    "GammaInverse": _inverse_gamma,
    "ChiSquared": _chi_squared,
    "Pareto": _pareto,
    "Gumbel": _gumbel,
    "VonMises": _von_mises,
    "ExGaussian": _ex_gaussian,
}
DENSITIES: dict[str, Callable[..., sp.Expr]] = {
    **CONTINUOUS,
    "Bernoulli": _bernoulli,
    "Binomial": _binomial,
    "Poisson": _poisson,
    "NegativeBinomial": _negative_binomial,
    "Geometric": _geometric,
    "BetaBinomial": _beta_binomial,
}
