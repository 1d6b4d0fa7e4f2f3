"""Rewrite ratios near 1, before their logarithms are split into differences that cancel.

A negative binomial has r log(r / (r + m)). For a large r the ratio rounds to 1, or the two
logarithms to each other, and r then multiplies the error. As -r log1p(m / r) it keeps its digits.
"""

import sympy as sp

from ..ir.functions import Exp, Log1p
from ..ir.nodes import varies


def around_one(node: sp.Expr) -> sp.Expr:
    """One node, whose arguments have been rewritten already."""
    if not varies(node):
        return node
    if isinstance(node, sp.log):
        return _log_of_share(node.args[0]) or node
    if node.is_Pow and varies(node.exp) and (log := _log_of_share(node.base)):
        return Exp(node.exp * log)
    return _joined_logs(_complement(node)) if node.is_Add else node


def _share(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """a and b, where `expr` is a / (a + b). With a = 1, other rules know the form."""
    for factor in sp.Mul.make_args(expr):
        if factor.is_Pow and factor.exp == -1 and factor.base.is_Add:
            part = expr * factor.base
            if part in factor.base.args and part != 1:
                return part, factor.base - part
    return None


def _log_of_share(expr: sp.Expr) -> sp.Expr | None:
    if share := _share(expr):
        return -Log1p(share[1] / share[0])
    if share := _share(1 / expr):
        return Log1p(share[1] / share[0])
    if expr.is_Pow and expr.exp == -1 and expr.base.is_Add and 1 in expr.base.args:
        return -Log1p(expr.base - 1)
    return None


def _complement(total: sp.Expr) -> sp.Expr:
    """1 - a / (a + b) is b / (a + b)."""
    share = _share(1 - total) if len(total.args) == 2 and 1 in total.args else None
    return total if share is None else share[1] / sp.Add(*share)


def _joined_logs(total: sp.Expr) -> sp.Expr:
    """v log(a) + w log(a + b), where v cancels a part of w that can be large."""
    weights: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(total):
        for factor in sp.Mul.make_args(term):
            if isinstance(factor, sp.log):
                weights[factor] = weights.get(factor, sp.S.Zero) + term / factor
                break
    for whole, w in weights.items():
        for a in whole.args[0].args if whole.args[0].is_Add else ():
            v = weights.get(sp.log(a))
            if v is not None and varies(w) and not varies(sp.expand_mul(v + w, deep=False)):
                rest = (t for t in total.args if not {whole, sp.log(a)} & set(sp.Mul.make_args(t)))
                ratio = (whole.args[0] - a) / a
                return sp.Add(*rest, sp.expand_mul(v + w, deep=False) * sp.log(a), w * Log1p(ratio))
    return total
