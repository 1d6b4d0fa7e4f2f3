"""Minus the log density of each family of vectors or matrices, in SymPy's parameters.

Checkpoints hold digests of these expressions, so a family's may never change.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import log1p
from sympy.matrices.expressions.matexpr import MatrixElement

from .._compiler.ir.text import brief
from .._compiler.lower.markers import COUNT, OPEN, covariance, same_size, sums_to, support, xlogy
from ..errors import ModelError
from .densities import HALF_LOG_TAU, log_gamma
from .laws import column, scalar, square


def _columns(value: Any, parameter: sp.Basic, family: str) -> tuple[sp.MatrixExpr, sp.MatrixExpr]:
    x, other = column(value, family), column(parameter, family)
    if sp.S(x.rows - other.rows).is_nonzero:
        raise ModelError(
            f"{brief(x)} has {x.rows} entries, but the {family} has {other.rows}. "
            "Give one entry for each."
        )
    return x, other


def _total(term: Callable[..., sp.Expr], *vectors: sp.MatrixExpr) -> sp.Expr:
    """The sum of `term` over the vectors' entries. It is written out only if it must be."""
    k, lists = sp.Dummy("k", integer=True), [v for v in vectors if _is_listed(v)]
    size, entries = (lists or vectors)[0].rows, [_general_entry(v, k) for v in vectors]
    if None in entries or (len(lists) == len(vectors) and not any(v.free_symbols for v in lists)):
        return sp.Add(*(term(*(v[j, 0] for v in vectors)) for j in range(size)))
    return sp.Sum(term(*entries), (k, 0, size - 1))


def _is_listed(vector: sp.MatrixExpr) -> bool:
    return isinstance(vector.arg if isinstance(vector, sp.Transpose) else vector, sp.MatrixBase)


def _general_entry(vector: sp.MatrixExpr, k: sp.Dummy) -> sp.Expr | None:
    """SymPy takes these parameters only as lists, so find the rule of [p[0], p[1], ...] again."""
    if not _is_listed(vector):
        return vector[k, 0]
    entries, last = [vector[j, 0] for j in range(vector.rows)], vector.rows - 1
    rule = entries[last].replace(
        lambda part: isinstance(part, sp.Indexed | MatrixElement),
        lambda read: read.func(read.args[0], *(k if at == last else at for at in read.args[1:])),
    )
    if all(rule.xreplace({k: sp.S(j)}) == entry for j, entry in enumerate(entries)):
        return rule
    return None if vector.free_symbols else sp.Array(entries)[k]


def _distance(x: sp.MatrixExpr, mean: sp.MatrixExpr, matrix: sp.MatrixExpr) -> sp.Expr:
    """The square of Mahalanobis's."""
    gap = sp.MatAdd(x, sp.MatMul(-1, mean))
    return sp.Trace(sp.MatMul(sp.Transpose(gap), sp.Inverse(matrix), gap))


def _normal(value: Any, mean: sp.Basic, matrix: sp.Basic) -> sp.Expr:
    x, mean = _columns(value, mean, "MultivariateNormal")
    matrix = square(matrix, "MultivariateNormal")
    constant = sp.log(sp.Determinant(matrix)) / 2 + mean.rows * HALF_LOG_TAU
    return _distance(x, mean, matrix) / 2 + constant + covariance(matrix)


def _student_t(value: Any, mean: sp.Basic, matrix: sp.Basic, nu: sp.Basic) -> sp.Expr:
    (x, mean), matrix = _columns(value, mean, "MultivariateT"), square(matrix, "MultivariateT")
    nu, size = scalar(nu, "A parameter of MultivariateT"), sp.S(mean.rows)
    if nu.is_nonpositive:
        raise ModelError(f"A MultivariateT has {nu} degrees of freedom. Give a number above 0.")
    constant = log_gamma(nu / 2) - log_gamma((nu + size) / 2) + size * sp.log(sp.pi * nu) / 2
    constant += sp.log(sp.Determinant(matrix)) / 2
    return (nu + size) / 2 * log1p(_distance(x, mean, matrix) / nu) + constant + covariance(matrix)


def _dirichlet(value: Any, alpha: sp.Basic) -> sp.Expr:
    def term(x: sp.Expr, a: sp.Expr) -> sp.Expr:
        return log_gamma(a) - (a - 1) * sp.log(x) + support(x, 0, sp.oo, OPEN)

    x, alpha = _columns(value, alpha, "Dirichlet")
    checks = sums_to(_total(sp.S, x), 1) + same_size(x.rows, alpha.rows)
    return _total(term, x, alpha) - log_gamma(_total(sp.S, alpha)) + checks


def _multinomial(value: Any, n: sp.Basic, p: sp.Basic) -> sp.Expr:
    def term(k: sp.Expr, chance: sp.Expr) -> sp.Expr:
        return log_gamma(k + 1) - xlogy(k, chance) + support(k, 0, sp.oo, COUNT)

    (x, p), n = _columns(value, p, "Multinomial"), scalar(n, "A parameter of Multinomial")
    checks = sums_to(_total(sp.S, x), n) + sums_to(_total(sp.S, p), 1) + same_size(x.rows, p.rows)
    return _total(term, x, p) - log_gamma(n + 1) + checks


def _wishart(value: Any, n: sp.Basic, scale: sp.Basic) -> sp.Expr:
    x, scale = square(value, "Wishart"), square(scale, "Wishart")
    n, size = scalar(n, "A parameter of Wishart"), sp.S(scale.rows)
    if (x.rows - size).is_nonzero:
        raise ModelError(
            f"{brief(x)} has {x.rows} rows, but the Wishart's scale has {size}. Give them one size."
        )
    if (n - size + 1).is_nonpositive:
        raise ModelError(
            f"A Wishart of size {size} with {n} degrees of freedom has no density. "
            f"Give more than {size - 1}."
        )
    k = sp.Dummy("k", integer=True)
    constant = sp.Sum(sp.loggamma((n - k) / 2), (k, 0, size - 1))
    constant += size * (size - 1) * sp.log(sp.pi) / 4 + n * size * sp.log(2) / 2
    volumes = n * sp.log(sp.Determinant(scale)) - (n - size - 1) * sp.log(sp.Determinant(x))
    spread = sp.Trace(sp.MatMul(sp.Inverse(scale), x))
    return (spread + volumes) / 2 + constant + covariance(x) + covariance(scale)


JOINT: dict[str, Callable[..., sp.Expr]] = {
    "MultivariateNormal": _normal,
    "MultivariateT": _student_t,
    "MultivariateBeta": _dirichlet,
    "Multinomial": _multinomial,
    "Wishart": _wishart,
}
