"""Enclose a profile and its derivatives over boxes, and over the far tails of the line."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from math import inf
from operator import add, mul

import numpy as np
import sympy as sp

from ..._compiler.ir import functions as f
from ..._compiler.ir.calculus import tangent
from ..._compiler.ir.nodes import walk
from ..._compiler.ir.special import SpecialFunction
from ..._compiler.passes.stable import is_positive
from ..effort import OutOfReach, tick
from ..structure.forms import T, is_affine
from .intervals import Interval, apply, domain_of, point, polygamma

_MOST_NODES = 1500
_DECAY = sp.S(16)
"""exp(-y) <= (n / y)^n for every n: this one stands in for exponential decay."""


def derivative(expr: sp.Expr, variable: sp.Expr = T) -> sp.Expr:
    def seed(unknown: sp.Expr) -> sp.Expr:
        return sp.S(int(unknown == variable))

    size = sum(len(node.args) for node in walk(expr))
    tick(1 + min(size, _MOST_NODES) / 10)
    if size > _MOST_NODES:
        raise OutOfReach("is too long an expression to bound")
    for node in walk(expr):
        if isinstance(node, SpecialFunction) and node.has(variable):  # Its derivatives run out.
            raise OutOfReach(f"uses {node.special.name(())}, for which there is no interval rule")
    return tangent(expr, seed)


def step(node: sp.Expr, args: list[Interval]) -> Interval:
    """One operation, undefined wherever it may fail to be smooth."""
    if node.is_Add or node.is_Mul:
        return reduce(add if node.is_Add else mul, args)
    if node.is_Pow:
        return _power(node, *args)
    if isinstance(node, f.Equal):
        return point(0).where(abs(args[0] - args[1]).lo > 0)
    if isinstance(node, f.LogAddExp):
        return args[0] + apply(f.Softplus, args[1] - args[0])
    x, (left, right) = args[-1], domain_of(type(node))
    above = (x.lo > left) | (left == -inf) | (left == 0 and is_positive(node.args[-1]))
    x = x.where(above & ((x.hi < right) | (right == inf)))
    return (
        polygamma(int(node.args[0]), x) if isinstance(node, f.Polygamma) else apply(type(node), x)
    )


def _power(node: sp.Expr, base: Interval, exponent: Interval) -> Interval:
    """A fractional power of an affine base may touch 0: that happens only at a piece's end."""
    is_whole = node.exp.is_Integer
    may_touch = (node.exp > 0 if is_whole else is_affine(node.base)) or is_positive(node.base)
    base = base.where(bool(may_touch) | (abs(base).lo > 0))
    if node.exp.is_number:
        return base.power(node.exp)
    return apply(f.Exp, exponent * apply(sp.log, base))


class Boxes:
    """Enclosures of expressions over the boxes that `leaves` gives for their leaves."""

    def __init__(self, leaves: Mapping[sp.Expr, Interval]) -> None:
        self._known = dict(leaves)

    def __call__(self, expr: sp.Expr) -> Interval:
        if expr not in self._known:
            tick()
            is_number = expr.is_number
            found = Interval.of(expr) if is_number else step(expr, list(map(self, expr.args)))
            self._known[expr] = found
        return self._known[expr]


@dataclass(frozen=True)
class Tail:
    """A value that lies in `plain`, and in `coefficient` * |t| ** `power`, for all far t.

    The second form survives the products of huge and tiny factors that defeat the first.
    """

    plain: Interval
    coefficient: Interval
    power: sp.Expr = sp.S.Zero

    @property
    def sign(self) -> int:
        """1 or -1 if the value tends to that infinity, else 0."""
        if not self.power > 0:
            return 0
        return int(self.coefficient.lo > 0) - int(self.coefficient.hi < 0)

    @property
    def vanishes(self) -> bool:
        size = self.coefficient.magnitude
        return bool(size == 0 or (self.power < 0 and np.isfinite(size)))


class Tails:
    """Enclosures of expressions for all t beyond `start`, on the side of its sign."""

    def __init__(self, start: float, parameters: Mapping[sp.Expr, Interval]) -> None:
        self._far = Interval(np.float64(abs(start)), np.float64(inf))
        self._powers = {sp.S.Zero: point(1)}
        sign = point(np.sign(start))
        self._known = {leaf: Tail(box, box) for leaf, box in parameters.items()}
        self._known[T] = Tail(sign * self._far, sign, sp.S.One)

    def __call__(self, expr: sp.Expr) -> Tail:
        if expr not in self._known:
            tick()
            self._known[expr] = self._compute(expr)
        return self._known[expr]

    def _range(self, power: sp.Expr) -> Interval:
        if power not in self._powers:
            self._powers[power] = self._far.power(power)
        return self._powers[power]

    def _compute(self, expr: sp.Expr) -> Tail:
        if expr.is_number:
            return Tail(Interval.of(expr), Interval.of(expr))
        args = list(map(self, expr.args))
        plain = step(expr, [arg.plain for arg in args])
        scaled = self._scaled(expr, args)
        if scaled is None or scaled[0].is_undefined:
            return Tail(plain, plain)
        return Tail(plain.meet(scaled[0] * self._range(scaled[1])), *scaled)

    def _scaled(self, expr: sp.Expr, args: list[Tail]) -> tuple[Interval, sp.Expr] | None:
        if expr.is_Add:
            top = max(arg.power for arg in args)
            return reduce(add, (a.coefficient * self._range(a.power - top) for a in args)), top
        if expr.is_Mul:
            return reduce(mul, (a.coefficient for a in args)), sp.Add(*(a.power for a in args))
        if expr.is_Pow and expr.exp.is_Number:
            coefficient, exponent = args[0].coefficient, expr.exp
            if exponent > 0 or abs(coefficient).lo > 0:
                return coefficient.power(exponent), args[0].power * sp.Rational(exponent)
            return None
        is_far = len(args) == 1 and args[0].sign and abs(args[0].plain).lo >= 2
        return _at_infinity(type(expr), args[0]) if is_far else None


def _at_infinity(function: type, x: Tail) -> tuple[Interval, sp.Expr] | None:
    """A function of an argument that tends to infinity, and is at least 2 in size, by its power."""

    def between(lo: float, hi: float, exponent: sp.Expr) -> tuple[Interval, sp.Expr]:
        factor = Interval(np.float64(lo), np.float64(hi))
        return factor * abs(x.coefficient).power(exponent), x.power * exponent

    most, near = float(_DECAY**_DECAY), 2 / float(abs(x.plain).lo)
    if function in ((f.Mills,) if x.sign > 0 else (f.Exp, f.Sigmoid, f.Softplus, f.Ndtr)):
        return between(0, most, -_DECAY)
    if function in (f.Exp, sp.cosh) or (function in (f.Expm1, sp.sinh) and x.sign > 0):
        return between(1 / (4 * most), inf, _DECAY)
    if function in (f.Softplus, f.LogCosh, f.Mills):
        return between(1 - max(near, 1e-15), 1 + max(near, 1e-15), sp.S.One)
    if function in (sp.log, f.Log1p, sp.asinh):
        return between(min(10 * x.sign, 0), max(10 * x.sign, 0), sp.Rational(1, 8))
    return None
