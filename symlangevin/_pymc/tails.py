"""Prove that the sides of a switch are one normal probability, spelled for either tail.

PyMC writes the logarithm of a normal distribution function in two or three ways, to keep its
digits. The compiler has its own stable forms, and needs one spelling. The exponential of each side
is multiplied out into products of error functions and one exponential, and the two are compared.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from functools import cache, lru_cache, reduce
from math import exp, log
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import log1p

from .._compiler.ir.growth import tree_size
from .._compiler.lower.markers import cases

_ROUNDING = 1e-12
"""Of constants, such as log 2, that PyMC gives as doubles."""
_MOST_TERMS = 64
Powers = frozenset[tuple[Hashable, float]]
"""Some parts, each with its power in a product or its weight in a sum."""
Expansion = dict[tuple[Powers, Powers], float]
"""The coefficient of each product, by its factors and the terms of its exponent."""
_NONE: Powers = frozenset()


def one_spelling(test: sp.Basic, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr | None:
    """The plainer side, if both are the same function."""
    if not all(side.has(sp.erf, sp.erfc) for side in (then, otherwise)):
        return None
    sides = [_decided(side, test, k) for k, side in enumerate((then, otherwise), 1)]
    try:
        one, other = map(_exponential, sides)
    except OverflowError:
        return None
    if (
        one is None
        or other is None
        or _joined([*one.items(), *((k, -c) for k, c in other.items())])
    ):
        return None
    plainer = min(sides, key=lambda s: (len(s.atoms(sp.erfc)), s.has(log1p), tree_size(s)))
    return sp.Add(*map(_unrounded, sp.Add.make_args(plainer)))


def _unrounded(term: sp.Expr) -> sp.Expr:
    """PyMC's double for log 2 would not quite cancel ours. What is left would swamp the logarithm
    of a probability near 1, which PyMC takes from the other side."""
    return -sp.log(2) if term.is_Float and float(term) == -log(2) else term


def _decided(side: sp.Expr, test: sp.Basic, which: int) -> sp.Expr:
    """With this side of each choice on the same test. SymPy would write erfc(-x) as 2 - erfc(x)."""

    @cache
    def decided(expr: sp.Basic) -> sp.Basic:
        if isinstance(expr, cases) and expr.args[0] == test:
            return decided(expr.args[which])
        if not expr.has(test):
            return expr
        args = map(decided, expr.args)
        return sp.erfc(*args, evaluate=False) if isinstance(expr, sp.erfc) else expr.func(*args)

    return decided(side)


def _exponential(side: sp.Expr) -> Expansion | None:
    """Of a sum with one logarithm of error functions. It has the sign of that one's argument, so
    two that are equal are defined in the same places."""
    terms = sp.Add.make_args(side)
    logs = [term for term in terms if term.has(sp.erf, sp.erfc)]
    if len(logs) != 1 or not isinstance(logs[0], sp.log | log1p):
        return None
    argument = logs[0].args[0] + int(isinstance(logs[0], log1p))
    return _times(_expanded(argument), _exp(term for term in terms if term is not logs[0]))


def _expanded(expr: sp.Expr) -> Expansion:
    if expr.is_Add and expr.has(sp.erf, sp.erfc):
        return _joined(pair for term in expr.args for pair in _expanded(term).items())
    if expr.is_Mul:
        return reduce(_times, map(_expanded, expr.args))
    if isinstance(expr, sp.exp):
        return _exp(sp.Add.make_args(expr.args[0]))
    if not isinstance(expr, sp.erf | sp.erfc):
        scale, factors = _product(expr)
        return {(factors, _NONE): scale}
    scale, factors = _product(expr.args[0])
    call = frozenset([(("erf", _rounded(abs(scale)), factors), 1.0)]), _NONE
    sign = 1.0 if scale > 0 else -1.0
    return {call: sign} if isinstance(expr, sp.erf) else {(_NONE, _NONE): 1.0, call: -sign}


def _exp(terms: Iterable[sp.Expr]) -> Expansion:
    weights = _joined(_product(term)[::-1] for term in terms)
    constant = weights.pop(_NONE, 0.0)
    return {(_NONE, _frozen(weights)): exp(constant)}


def _times(one: Expansion, other: Expansion) -> Expansion:
    if len(one) * len(other) > _MOST_TERMS:
        raise OverflowError
    return _joined(
        ((_frozen(_joined([*f, *g])), _frozen(_joined([*x, *y]))), a * b)
        for (f, x), a in one.items()
        for (g, y), b in other.items()
    )


@lru_cache(maxsize=1 << 10)
def _product(expr: sp.Expr) -> tuple[float, Powers]:
    """A number times powers of parts. A sum is one part, whatever its sign or its scale."""
    if expr.is_number:
        return float(expr), _NONE
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        pairs = [(arg, 1) for arg in expr.args] if expr.is_Mul else [(expr.base, int(expr.exp))]
        scale, powers = 1.0, Counter[Hashable]()
        for (own, factors), power in ((_product(arg), power) for arg, power in pairs):
            scale *= own**power
            powers.update({part: times * power for part, times in factors})
        return scale, _frozen(_joined(powers.items()))
    if not expr.is_Add:
        return 1.0, frozenset([(expr, 1.0)])
    terms = _joined(_product(term)[::-1] for term in expr.args)
    scale = terms[min(terms, key=hash)] if terms else 0.0
    return scale, frozenset([(_frozen({k: c / scale for k, c in terms.items()}), 1.0)])


def _joined(pairs: Iterable[tuple[Any, float]]) -> dict[Any, float]:
    """The total of each key, unless it cancels."""
    parts = defaultdict(list)
    for key, number in pairs:
        parts[key].append(number)
    return {
        k: sum(own) for k, own in parts.items() if abs(sum(own)) > _ROUNDING * max(map(abs, own))
    }


def _rounded(number: float) -> float:
    return float(f"{number:.13e}")


def _frozen(weights: dict[Any, float]) -> Powers:
    return frozenset((key, _rounded(number)) for key, number in weights.items())
