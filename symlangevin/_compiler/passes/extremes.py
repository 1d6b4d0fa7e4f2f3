"""Give a kernel second formulas for the extremes at which a model's own would cancel or turn NaN.

These forms have cases, which would only hinder the prover and a reader of `derivatives`. So they
come last, for kernels alone. Each equals the form that it replaces to within rounding.
"""

from functools import lru_cache
from itertools import permutations, product

import sympy as sp

from ..ir.functions import (
    Absolute,
    EdgeLog,
    Equal,
    Exp,
    Expm1,
    Frozen,
    Held,
    Less,
    Log1p,
    LogGamma,
    LogNdtr,
    Ndtr,
    Select,
    Shift,
    require_known,
)
from ..ir.growth import tree_size
from ..ir.nodes import Datum, Loop, Whole, rewrite, varies
from ..ir.special import hazard_logit
from .stable import is_positive, stabilise

_LARGE = 10_000
"""Below this, a difference of log-gammas is good to 1e-11. Above, so is Stirling's series."""
_FAR_TAIL = -100
"""The same for the normal tail, and four terms of its series."""
_MOST_MONOMIALS = 16
_ALL_BUT_INFINITE = sp.Float(1e308)


@lru_cache(maxsize=256)
def guard_extremes(expr: sp.Expr) -> sp.Expr:
    if expr.has(LogGamma):
        expr = rewrite(expr, _into_one_loop)
    return rewrite(expr, _guard)


def _guard(node: sp.Expr) -> sp.Expr:
    require_known(node, "Guarding extremes")
    if not varies(node):
        return node
    if node.is_Add:
        return _normal_tail(_gamma_ratios(node))
    if isinstance(node, Exp):
        return _at_edge(_rescaled(node))
    if isinstance(node, Ndtr | LogNdtr | hazard_logit):
        return _at_edge(node)
    if isinstance(node, Log1p) and isinstance(-node.args[0], Exp):
        return _log_of_complement(node)
    return _root(node) if node.is_Pow else node


def _at_edge(call: sp.Expr) -> sp.Expr:
    """At the end of a support the argument and its slopes are infinite, but nothing moves."""
    if not call.has(EdgeLog):
        return call
    return Select(Less(_ALL_BUT_INFINITE, Absolute(call.args[0])), Frozen(call), call)


def _log_of_complement(log: sp.Expr) -> sp.Expr:
    """In log(1 - exp(x)), the exponential rounds to 1 long before x reaches 0."""
    (x,) = (-log.args[0]).args
    return Select(Less(-1, x), sp.log(-Expm1(x)), log)


def _root(power: sp.Expr) -> sp.Expr:
    """Zeros in the data can hold a base at 0, where the slope is infinite but nothing moves."""
    base, exponent = power.args
    if exponent.is_Integer or exponent.is_negative or not (varies(base) and base.has(Datum)):
        return power
    return power if is_positive(base) else Select(Equal(base, 0) * Less(0, exponent), 0, power)


def _rescaled(exp: sp.Expr) -> sp.Expr:
    """In exp(a - shift), a must round as it did for the shift, however large its error."""
    terms = sp.Add.make_args(exp.args[0])
    shifts = [term for term in terms if isinstance(-term, Shift)]
    if not shifts:
        return exp
    shift = max(shifts, key=tree_size)
    return Exp(Held(exp.args[0] - shift) + shift)


def _multiples(total: sp.Expr, kind: type[sp.Function]) -> list[tuple[sp.Expr, sp.Expr]]:
    """The terms that are a weight times a varying call of some kind: (weight, its argument)."""
    pairs = ((t, f) for t in sp.Add.make_args(total) for f in sp.Mul.make_args(t))
    return [(term / f, f.args[0]) for term, f in pairs if isinstance(f, kind) and varies(f)]


def _gamma_ratios(total: sp.Expr) -> sp.Expr:
    """Pair off log-gammas a fixed distance apart, and then those of a beta function."""
    left = _multiples(total, LogGamma)
    for (w, a), (v, b) in permutations(tuple(left), 2):
        if w == -v and (w, a) in left and (v, b) in left and not varies(a - b):
            total += w * _log_rising(b, a - b) - w * LogGamma(a) - v * LogGamma(b)
            left = [pair for pair in left if pair not in ((w, a), (v, b))]
    for w, both in tuple(left):
        for v, a in tuple(left):
            b = both - a
            if v == -w and {(w, both), (v, a), (v, b)} <= set(left) and a != b:
                large, small = Select(Less(a, b), b, a), Select(Less(a, b), a, b)
                total -= w * LogGamma(both) + v * LogGamma(a) + v * LogGamma(b)
                total += w * _log_rising(large, small) + v * LogGamma(small)
                left = [pair for pair in left if pair not in ((w, both), (v, a), (v, b))]
    return total


def _log_rising(x: sp.Expr, gap: sp.Expr) -> sp.Expr:
    """loggamma(x + gap) - loggamma(x)."""
    y = x + gap
    stirling = (y - sp.S.Half) * Log1p(gap / x) + gap * (sp.log(x) - 1) - gap / x / y / 12
    return Select(Less(_LARGE, x) * Less(_LARGE, y), stirling, LogGamma(y) - LogGamma(x))


def _into_one_loop(total: sp.Expr) -> sp.Expr:
    """A textbook takes n loggamma(r) out of the sum that it cancels against. Put it back."""
    if not total.is_Add:
        return total
    loops = [(w, f) for w, f in (t.as_coeff_Mul() for t in total.args) if isinstance(f, Loop)]
    for weight, loop in loops:
        if _multiples(loop.body, LogGamma):
            body, index = loop.open()
            count = (loop.limits[1] - loop.limits[0] + 1).replace(Whole, lambda size: size)
            inside, outside = [weight * body], []
            for term in (term for term in total.args if term != weight * loop):
                scale, other = term.as_coeff_Mul()
                if isinstance(other, Loop) and other.limits == loop.limits:
                    inside.append(scale * other.body.xreplace({other.index: index}))
                elif count != 0 and term.has(LogGamma) and _is_multiple(term, count):
                    inside.append(term / count)
                else:
                    outside.append(term)
            return sp.Add(Loop.over(sp.Add(*inside), index, *loop.limits), *outside)
    return total


def _is_multiple(term: sp.Expr, count: sp.Expr) -> bool:
    return count in sp.Mul.make_args(term) or abs(term.as_coeff_Mul()[0]) == count


def _normal_tail(total: sp.Expr) -> sp.Expr:
    """Far down, log Phi(t) is about -t^2 / 2, and the other terms may cancel that."""
    for weight, t in _multiples(total, LogNdtr):
        rest = total - weight * LogNdtr(t)
        parts = {term: _monomials(term) for term in sp.Add.make_args(rest)}
        present = {monomial for found in parts.values() for monomial in found}
        large = [m for m in _monomials(t) if varies(m) and stabilise(weight * m**2 / 2) in present]
        if len(large) != 1:
            continue
        small = sp.Add(*(m for m in _monomials(t) if m != large[0]))
        square = [stabilise(weight * large[0] ** 2 / 2), *_monomials(weight * large[0] * small)]
        opened = (
            sp.Add(*found) if set(found) & set(square) else term for term, found in parts.items()
        )
        series = Log1p(-(t**-2) + 3 * t**-4 - 15 * t**-6 + 105 * t**-8)
        tail = series - sp.log(-t) - sp.log(2 * sp.pi) / 2 - small**2 / 2
        return Select(Less(t, _FAR_TAIL), sp.Add(*opened) - sp.Add(*square) + weight * tail, total)
    return total


def _monomials(expr: sp.Expr) -> list[sp.Expr]:
    """`expr` with its brackets multiplied out, unless that would make it long."""
    if expr.is_Add:
        return [monomial for term in expr.args for monomial in _monomials(term)]
    if not expr.is_Mul:
        return [expr]
    factors = [_monomials(factor) for factor in expr.args]
    if sp.prod(map(len, factors)) > _MOST_MONOMIALS:
        return [expr]
    return [stabilise(sp.Mul(*choice)) for choice in product(*factors)]
