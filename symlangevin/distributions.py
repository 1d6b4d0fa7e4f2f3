"""Terms for a potential, from the distributions of `sympy.stats`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import log1p

from ._compiler.bind.data import as_floats
from ._compiler.ir.text import brief
from ._compiler.lower.expressions import as_expression
from ._compiler.lower.markers import CLOSED, COUNT, OPEN, covariance, support, xlogy
from .errors import ModelError

__all__ = ["neg_log_pdf"]

_HALF_LOG_TAU = sp.log(2 * sp.pi) / 2


def neg_log_pdf(distribution: Any, value: Any) -> sp.Expr:
    """Minus the log density (or log mass) of `distribution` at `value`, constants included.

    `distribution` comes from `sympy.stats`, with SymPy's own parameters, which may be any
    expressions in variables, data and indexes: `Normal`, `LogNormal`, `StudentT`, `Cauchy`,
    `Laplace`, `Logistic`, `Exponential`, `Gamma`, `Beta`, `Weibull`, `Bernoulli`, `Binomial`,
    `Poisson`, `NegativeBinomial` or `MultivariateNormal`. A continuous scalar one may be shifted
    and scaled, as in `mu + sigma * StudentT("t", nu)`.

    The result is a SymPy expression, which stays finite and accurate far into the tails once it
    is compiled. Data outside the distribution's support raise `ModelError` when they are bound.
    """
    law, shift, scale = _read(distribution)
    family = type(law).__name__.removesuffix("Distribution")
    if family == "MultivariateNormal" and (shift, scale) == (0, 1):
        return _multivariate_normal(value, *law.args)
    if family not in _FAMILIES and family != "MultivariateNormal":
        raise ModelError(
            f"neg_log_pdf has no rule for the {family} distribution. It knows "
            f"{', '.join(_FAMILIES)} and MultivariateNormal. Write the term out in SymPy instead."
        )
    if (shift, scale) != (0, 1) and family not in _CONTINUOUS:
        raise ModelError(
            f"{brief(distribution)} shifts or scales a {family} variable, and only a continuous "
            "scalar one can be. Change its parameters, or the value, instead."
        )
    at = _scalar(value, "The value")
    parameters = [_scalar(arg, f"A parameter of {family}") for arg in law.args]
    term = _FAMILIES[family]((at - shift) / scale, *parameters) + sp.log(abs(scale))
    if term.has(sp.zoo, sp.nan) or term is sp.oo or sp.oo in sp.Add.make_args(term):
        raise ModelError(
            f"The {family} distribution has no finite log density at {brief(at)}. "
            "Check the value against its support, and its parameters."
        )
    return term


def _read(distribution: Any) -> tuple[Any, sp.Expr, sp.Expr]:
    """The law of X, and a and b, where `distribution` is a + b X."""
    from sympy.stats.rv import Distribution, RandomSymbol  # Importing it takes a while.

    if isinstance(distribution, Distribution):
        return distribution, sp.S.Zero, sp.S.One
    found = distribution.atoms(RandomSymbol) if isinstance(distribution, sp.Expr) else set()
    if len(found) == 1 and hasattr((symbol := found.pop()).pspace, "distribution"):
        hole = sp.Dummy()
        form = distribution.xreplace({symbol: hole})
        if not (scale := form.diff(hole)).has(hole):
            return symbol.pspace.distribution, form.xreplace({hole: sp.S.Zero}), scale
    raise ModelError(
        f"{brief(distribution)} is not one distribution of sympy.stats, nor a + b times one. Give "
        "one such as Normal('y', mu, sigma), with plain symbols (not distributions) as parameters."
    )


def _scalar(value: Any, what: str) -> sp.Expr:
    expr = as_expression(value, what)
    if isinstance(expr, sp.MatrixExpr) and expr.shape == (1, 1):
        return expr[0, 0]
    if isinstance(expr, sp.MatrixExpr | sp.IndexedBase) or not isinstance(expr, sp.Expr):
        raise ModelError(
            f"{what}, {brief(expr)}, is not one number. Give one entry, such as y[i], and put "
            "the term in a Sum over i."
        )
    return expr


def _normal(x: sp.Expr, mean: sp.Expr, sd: sp.Expr) -> sp.Expr:
    return (x - mean) ** 2 / sd**2 / 2 + sp.log(sd) + _HALF_LOG_TAU


def _log_normal(x: sp.Expr, mean: sp.Expr, sd: sp.Expr) -> sp.Expr:
    return _normal(sp.log(x), mean, sd) + sp.log(x) + support(x, 0, sp.oo, OPEN)


def _student_t(x: sp.Expr, nu: sp.Expr) -> sp.Expr:
    constant = _log_gamma(nu / 2) - _log_gamma((nu + 1) / 2) + sp.log(sp.pi * nu) / 2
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
    constant = _log_gamma(shape) + shape * sp.log(scale)
    return x / scale - (shape - 1) * sp.log(x) + constant + support(x, 0, sp.oo, OPEN)


def _beta(x: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    constant = _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)
    return constant - (a - 1) * sp.log(x) - (b - 1) * sp.log(1 - x) + support(x, 0, 1, OPEN)


def _weibull(x: sp.Expr, scale: sp.Expr, shape: sp.Expr) -> sp.Expr:
    log_hazard = shape * (sp.log(x) - sp.log(scale))
    hazard = sp.exp(log_hazard, evaluate=log_hazard.is_number)
    return hazard - log_hazard + sp.log(x) - sp.log(shape) + support(x, 0, sp.oo, OPEN)


def _bernoulli(x: sp.Expr, p: sp.Expr, success: sp.Expr, failure: sp.Expr) -> sp.Expr:
    k = (x - failure) / (success - failure)
    return -xlogy(k, p) - xlogy(1 - k, 1 - p) + support(k, 0, 1, COUNT)


def _binomial(x: sp.Expr, n: sp.Expr, p: sp.Expr, success: sp.Expr, failure: sp.Expr) -> sp.Expr:
    k = (x - n * failure) / (success - failure)
    ways = _log_gamma(n + 1) - _log_gamma(k + 1) - _log_gamma(n - k + 1)
    return -xlogy(k, p) - xlogy(n - k, 1 - p) - ways + support(k, 0, n, COUNT)


def _poisson(k: sp.Expr, rate: sp.Expr) -> sp.Expr:
    return rate - xlogy(k, rate) + _log_gamma(k + 1) + support(k, 0, sp.oo, COUNT)


def _negative_binomial(k: sp.Expr, r: sp.Expr, p: sp.Expr) -> sp.Expr:
    """Failures before success number r, where p is the chance of a success."""
    ways = _log_gamma(k + r) - _log_gamma(r) - _log_gamma(k + 1)
    return -r * sp.log(p) - xlogy(k, 1 - p) - ways + support(k, 0, sp.oo, COUNT)


def _log_gamma(x: sp.Expr) -> sp.Expr:
    """Left alone, SymPy would work out the factorial of a large whole number exactly."""
    return sp.loggamma(sp.Float(x, 17) if x.is_Rational and x > 20 else x)


def _multivariate_normal(value: Any, mean: sp.MatrixExpr, matrix: sp.MatrixExpr) -> sp.Expr:
    x, mean = _column(value), _column(mean)
    if sp.S(x.rows - mean.rows).is_nonzero:
        raise ModelError(
            f"{brief(x)} has {x.rows} entries, but the MultivariateNormal has {mean.rows}. "
            "Give one entry for each."
        )
    gap = sp.MatAdd(x, sp.MatMul(-1, mean))
    square = sp.Trace(sp.MatMul(sp.Transpose(gap), sp.Inverse(matrix), gap))
    constant = sp.log(sp.Determinant(matrix)) / 2 + mean.rows * _HALF_LOG_TAU
    return square / 2 + constant + covariance(matrix)


def _column(value: Any) -> sp.MatrixExpr:
    if isinstance(value, np.ndarray) and value.dtype != object:
        value = as_floats(value, "The value").tolist()
    vector = as_expression(value, "The value")
    if isinstance(vector, sp.IndexedBase) and vector.shape and len(vector.shape) == 1:
        row, column = sp.Dummy(integer=True), sp.Dummy(integer=True)
        return sp.FunctionMatrix(vector.shape[0], 1, sp.Lambda((row, column), vector[row]))
    if isinstance(vector, sp.MatrixExpr) and 1 in vector.shape:
        return vector if vector.cols == 1 else sp.Transpose(vector)
    raise ModelError(
        f"{brief(vector)} is not a vector, which a MultivariateNormal needs. Give a list, a row "
        "or column matrix, or an IndexedBase with one axis."
    )


_CONTINUOUS: dict[str, Callable[..., sp.Expr]] = {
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
}
_FAMILIES: dict[str, Callable[..., sp.Expr]] = {
    **_CONTINUOUS,
    "Bernoulli": _bernoulli,
    "Binomial": _binomial,
    "Poisson": _poisson,
    "NegativeBinomial": _negative_binomial,
}
