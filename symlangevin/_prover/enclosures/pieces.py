"""Cut a profile into smooth pieces, and compare them where they meet.

Differentiation hides kinks, so each junction is examined by its one-sided values.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isfinite, nan

import sympy as sp

from ..._compiler.ir.functions import (
    Absolute,
    Equal,
    Flat,
    Larger,
    Less,
    LogAddExp,
    Select,
    Sign,
    Softplus,
)
from ..._compiler.ir.nodes import rewrite, varies, walk
from ..effort import OutOfReach, tick
from ..structure.forms import T, parameter, tidy
from .enclose import derivative
from .facts import Break
from .intervals import Interval, point

_DIGITS = 60
_PLACE_ERROR = 1e-50
_MOST_PIECES = 32
_ROUNDING = 2.0**-44
"""Sides that differ by less than this, relative to their terms, meet: the user's decimals round."""
_CLEAR = 1e-8
"""Sides that differ by more than this have a break. Between the two, nothing is claimed."""

_SWITCHES = (Absolute, Sign, Larger, Less, Equal)


@dataclass(frozen=True)
class Piece:
    """A smooth expression, on the interval from `start` to `stop`."""

    start: sp.Expr
    stop: sp.Expr
    expr: sp.Expr


def with_values(
    profile: sp.Expr, box: Sequence[tuple[float, float]]
) -> tuple[sp.Expr, dict[sp.Expr, Interval]]:
    """Put in the parameters that have one value, and give an interval for each of the others.

    Every float is carried at a high precision, so that differentiating does not round it.
    """
    values = {number: _exact(number) for number in profile.atoms(sp.Float)}
    ranges = {}
    for position, (low, high) in enumerate(box):
        if low == high:
            values[parameter(position)] = _exact(low) if isfinite(low) else sp.nan
        else:
            ranges[parameter(position)] = Interval(point(low).lo, point(high).hi)
    return rewrite(profile.xreplace(values), _expose), ranges


def _exact(number: float) -> sp.Expr:
    return tidy(sp.Float(float(number), _DIGITS))


def _expose(node: sp.Expr) -> sp.Expr:
    """Show the kink in a root of a square, and the cancellation in a mixture of two Gaussians."""
    if node.is_Pow and node.exp.is_number and not node.exp.is_Integer:
        factor, rest = node.base.as_coeff_Mul()
        if factor > 0 and rest.is_Pow and rest.exp.is_even:
            return factor**node.exp * Absolute(rest.base) ** tidy(rest.exp * node.exp)
    if isinstance(node, LogAddExp):
        gap = node.args[1] - node.args[0]
        terms = _coefficients(gap)
        gap = gap if terms is None else sp.Add(*(c * T**k for k, c in enumerate(terms)))
        return node.args[0] + Softplus(gap)
    return node


def is_smooth(expr: sp.Expr) -> bool:
    return not any(isinstance(node, (Flat, Select, *_SWITCHES)) for node in walk(expr))


def pieces_of(expr: sp.Expr) -> list[Piece]:
    """Smooth pieces that cover the line, from left to right."""
    found = []
    for piece in _cut(Piece(-sp.oo, sp.oo, expr)):
        found.append(piece)
        if len(found) > _MOST_PIECES or not is_smooth(piece.expr):
            raise OutOfReach("has breaks that cannot all be examined")
    return found


def _cut(piece: Piece) -> Iterator[Piece]:
    tick()
    switches = [node for node in walk(piece.expr) if isinstance(node, _SWITCHES)]
    switch = next((node for node in switches if all(map(is_smooth, node.args))), None)
    if switch is None:
        yield piece
        return
    gauge = switch.args[-1] - (switch.args[0] if len(switch.args) == 2 else 0)
    roots = sorted({root for root in _roots(gauge) if piece.start < root < piece.stop})
    for start, stop in pairwise([piece.start, *roots, piece.stop]):
        sign = sp.sign(gauge.xreplace({T: _between(start, stop)}).evalf(_DIGITS))
        resolved = piece.expr.xreplace({switch: _resolved(switch, int(sign))})
        yield from _cut(Piece(start, stop, resolved))


def _resolved(switch: sp.Expr, sign: int) -> sp.Expr:
    """A switch, where its last argument less its first (or its only one) has this sign."""
    if isinstance(switch, Absolute):
        return sign * switch.args[0]
    if isinstance(switch, Larger):
        return switch.args[sign > 0]
    outcomes: Mapping[type, int] = {Sign: sign, Less: sign > 0, Equal: sign == 0}
    return sp.S(int(outcomes[type(switch)]))


def _between(start: sp.Expr, stop: sp.Expr) -> sp.Expr:
    if start.is_finite:
        return (start + stop) / 2 if stop.is_finite else start + abs(start) + 1
    return stop - abs(stop) - 1 if stop.is_finite else sp.S.Zero


def _coefficients(expr: sp.Expr) -> list[sp.Expr] | None:
    """The three coefficients of a polynomial of degree at most 2, constant first."""
    if not all(_is_polynomial_node(node) for node in walk(expr)):
        return None
    slope = derivative(expr)
    bend = derivative(slope)
    if varies(bend):
        return None
    return [expr.xreplace({T: sp.S.Zero}), slope.xreplace({T: sp.S.Zero}), bend / 2]


def _is_polynomial_node(node: sp.Expr) -> bool:
    is_square = node.is_Pow and node.exp == 2
    return bool(node == T or not varies(node) or node.is_Add or node.is_Mul or is_square)


def _roots(gauge: sp.Expr) -> list[sp.Expr]:
    terms = _coefficients(gauge)
    if terms is None or not all(term.is_number and term.is_finite for term in terms):
        raise OutOfReach("has breaks whose places cannot be found")
    c, b, a = (term.evalf(_DIGITS) for term in terms)
    if a.is_zero:
        return [] if b.is_zero else [tidy(-c / b)]
    square = b**2 - 4 * a * c
    return [] if square < 0 else [tidy((s * sp.sqrt(square) - b) / (2 * a)) for s in (-1, 1)]


def break_between(
    left: Sequence[sp.Expr], right: Sequence[sp.Expr], place: sp.Expr
) -> Break | None:
    """The first of two pieces' derivatives (from order 0 up) that differ at their junction.

    The last derivative given is not compared: it shows how much the error in `place` matters.
    """
    for order, (sides, slopes) in enumerate(pairwise(zip(left, right, strict=True))):
        before, after = (_at(side, place) for side in sides)
        if sp.nan in (before, after):
            raise OutOfReach("has a break at which its pieces cannot be compared")
        if not (before.is_real and after.is_real):
            return Break(float(place), order, nan)
        drifts = [abs(place * _at(slope, place)) for slope in slopes]
        allowed = _PLACE_ERROR * sum(drift for drift in drifts if drift.is_finite)
        gap, size = abs(after - before) - allowed, sum(_size(side, place) for side in sides)
        if gap > _CLEAR * size:
            return Break(float(place), order, float(after - before))
        if gap > _ROUNDING * size:
            raise OutOfReach("has pieces that meet only roughly")
    return None


def _size(expr: sp.Expr, place: sp.Expr) -> sp.Expr:
    """The value at `place` if no terms cancelled."""
    if expr.is_Add or expr.is_Mul:
        return expr.func(*(_size(arg, place) for arg in expr.args))
    return abs(_at(expr, place))


def _at(expr: sp.Expr, place: sp.Expr) -> sp.Expr:
    tick()
    return expr.xreplace({T: place}).evalf(_DIGITS)
