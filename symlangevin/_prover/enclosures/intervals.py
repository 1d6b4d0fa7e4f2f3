"""Arrays of intervals, rounded outward. An end may be infinite; NaN means "may be undefined".

Arithmetic rests on IEEE rounding, and every other function on python-flint's rigorous balls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from math import inf, isnan, nan, nextafter, pi
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from ..._compiler.ir import functions as f
from ..effort import OutOfReach, tick

_HUGE = float(np.finfo(float).max)


@dataclass(frozen=True)
class Interval:
    lo: Any
    hi: Any

    @classmethod
    def of(cls, number: sp.Expr) -> "Interval":
        """A SymPy number."""
        exact = number if number.is_Number else number.evalf(40)
        if not (exact.is_Number and exact.is_finite):
            raise OutOfReach("is not a real number everywhere")
        near = np.float64(exact)
        if (
            number.is_Number
            and np.isfinite(near)
            and sp.Rational(float(near)) == sp.Rational(exact)
        ):
            return cls(near, near)
        return cls(np.nextafter(near, -inf), np.nextafter(near, inf))

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(_sum(self.lo, other.lo, -inf), _sum(self.hi, other.hi, inf))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        a, b, c, d = self.lo, self.hi, other.lo, other.hi
        # fmin and fmax pass over 0 * inf, which stands for 0 and is then another corner's value.
        corners = a * c, a * d, b * c, b * d
        lo = np.nextafter(reduce(np.fmin, corners), -inf)
        hi = np.nextafter(reduce(np.fmax, corners), inf)
        up, down, other_up, other_down = a >= 0, b <= 0, c >= 0, d <= 0
        is_zero = (up & down) | (other_up & other_down)
        lo = np.where((up & other_up) | (down & other_down) | is_zero, np.fmax(lo, 0), lo)
        hi = np.where((up & other_down) | (down & other_up) | is_zero, np.fmin(hi, 0), hi)
        undefined = self.is_undefined | other.is_undefined
        return Interval(lo, hi).where(~undefined) if undefined.any() else Interval(lo, hi)

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.lo, -self.hi), 0), self.magnitude)

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.lo, self.hi)

    @property
    def is_undefined(self) -> Any:
        return np.isnan(self.lo) | np.isnan(self.hi)

    def where(self, is_defined: Any) -> "Interval":
        return Interval(np.where(is_defined, self.lo, nan), np.where(is_defined, self.hi, nan))

    def meet(self, other: "Interval") -> "Interval":
        """The common part of two enclosures of one value. An undefined `other` adds nothing."""
        both = Interval(np.fmax(self.lo, other.lo), np.fmin(self.hi, other.hi))
        return both.where(~self.is_undefined)

    def reciprocal(self) -> "Interval":
        """For a value that is never 0, though an end of its interval may be."""
        size = abs(self)
        lo, hi = np.nextafter(1 / (size.hi + 0.0), 0), np.nextafter(1 / (size.lo + 0.0), inf)
        positive = self.lo >= 0
        result = Interval(np.where(positive, lo, -hi), np.where(positive, hi, -lo))
        return result.where(positive | (self.hi <= 0))

    def power(self, exponent: sp.Expr) -> "Interval":
        """To a number's power. A fractional one needs a value that is not negative."""
        if exponent.is_negative:
            return self.power(-exponent).reciprocal()
        if exponent.is_Integer:
            whole = int(exponent)
            base = self if whole % 2 else abs(self)
            return Interval(_whole_power(base.lo, whole).lo, _whole_power(base.hi, whole).hi)
        if exponent.is_Rational and exponent.q == 2:
            root = Interval(np.nextafter(np.sqrt(self.lo), 0), np.nextafter(np.sqrt(self.hi), inf))
            return root.power(sp.S(exponent.p)).where(self.lo >= 0)
        return apply(f.Exp, Interval.of(exponent) * apply(sp.log, self))


def point(value: Any) -> Interval:
    return Interval(np.float64(value), np.float64(value))


def _sum(a: Any, b: Any, toward: float) -> Any:
    total = a + b
    return np.where((total - a == b) & (total - b == a), total, np.nextafter(total, toward))


def _whole_power(value: Any, exponent: int) -> Interval:
    base = Interval(value, value)
    if exponent <= 1:
        return base if exponent else point(1)
    half = _whole_power(value, exponent // 2)
    return half * half * base if exponent % 2 else half * half


_BALLS_PER_UNIT = 25


@dataclass(frozen=True)
class _Rising:
    """An increasing function from the open interval `domain` onto `image`."""

    ball: Callable[[arb], arb]
    image: tuple[float, float] = (-inf, inf)
    domain: tuple[float, float] = (-inf, inf)
    reach: float = _HUGE

    def __call__(self, x: Interval) -> Interval:
        ends = np.array(np.broadcast_arrays(x.lo, x.hi))
        distinct, at = np.unique(ends, return_inverse=True)
        tick(1 + len(distinct) / _BALLS_PER_UNIT)
        values = np.array([self._at(end) for end in distinct.tolist()])[at.reshape(ends.shape)]
        inside = (x.lo >= self.domain[0]) & (x.hi <= self.domain[1])
        return Interval(values[0, ..., 0], values[1, ..., 1]).where(inside)

    def _at(self, x: float) -> tuple[float, float]:
        """Beyond `reach`, the value lies between the one there and the limit."""
        low, high = self.image
        if isnan(x):
            return nan, nan
        near = min(max(x, -self.reach), self.reach)
        value = self.ball(arb(near))
        if not value.is_finite():
            return low, high
        lo, hi = float(value.lower()), float(value.upper())
        if not value.is_zero():
            lo, hi = nextafter(lo, -inf), nextafter(hi, inf)
        return low if x < near else max(lo, low), high if x > near else min(hi, high)


def _ndtr(x: arb) -> arb:
    return (-x / arb(2).sqrt()).erfc() / 2


def _mills(x: arb) -> arb:
    return (-x * x / 2).exp() / (2 * arb.pi()).sqrt() / _ndtr(x)


_RIGHT_ANGLE = nextafter(pi / 2, inf)
_POSITIVE, _UNIT = (0.0, inf), (-1.0, 1.0)
_RISING: dict[type, _Rising] = {
    f.Exp: _Rising(arb.exp, _POSITIVE, reach=750),
    f.Expm1: _Rising(arb.expm1, (-1, inf), reach=750),
    f.Sigmoid: _Rising(lambda x: 1 / (1 + (-x).exp()), (0, 1), reach=750),
    f.Softplus: _Rising(lambda x: x.max(0) + (-abs(x)).exp().log1p(), _POSITIVE, reach=1e30),
    f.Ndtr: _Rising(_ndtr, (0, 1), reach=40),
    f.LogNdtr: _Rising(lambda x: _ndtr(x).log(), (-inf, 0), reach=1e5),
    f.Log1p: _Rising(arb.log1p, domain=(-1, inf)),
    sp.log: _Rising(arb.log, domain=_POSITIVE),
    sp.tanh: _Rising(arb.tanh, _UNIT, reach=750),
    sp.sinh: _Rising(arb.sinh, reach=750),
    sp.erf: _Rising(arb.erf, _UNIT, reach=40),
    sp.atan: _Rising(arb.atan, (-_RIGHT_ANGLE, _RIGHT_ANGLE)),
    sp.asinh: _Rising(arb.asinh),
    sp.asin: _Rising(arb.asin, (-_RIGHT_ANGLE, _RIGHT_ANGLE), _UNIT),
    sp.atanh: _Rising(arb.atanh, domain=_UNIT),
    sp.acosh: _Rising(arb.acosh, _POSITIVE, (1, inf)),
}
_EVEN: dict[type, _Rising] = {
    sp.cosh: _Rising(arb.cosh, (1, inf), reach=750),
    f.LogCosh: _Rising(lambda x: x + ((-2 * x).expm1() / 2).log1p(), _POSITIVE, reach=1e30),
}
_MIRRORED: dict[type, _Rising] = {
    f.Mills: _Rising(lambda x: _mills(-x), _POSITIVE, reach=1e5),
    sp.acos: _Rising(lambda x: (-x).acos(), (0, 2 * _RIGHT_ANGLE), _UNIT),
}


def domain_of(function: type) -> tuple[float, float]:
    """The open interval on which a function is smooth."""
    if function in (f.LogGamma, f.Polygamma):
        return _POSITIVE
    rule = _RISING.get(function) or _MIRRORED.get(function)
    return (-inf, inf) if rule is None else rule.domain


def apply(function: type, x: Interval) -> Interval:
    """A function of one argument from the loop representation."""
    if function in _RISING:
        return _RISING[function](x)
    if function in _EVEN:
        return _EVEN[function](abs(x))
    if function in _MIRRORED:
        return _MIRRORED[function](-x)
    if function in (sp.sin, sp.cos):
        return _wave(arb.sin, x, 0.5) if function is sp.sin else _wave(arb.cos, x, 0.0)
    if function is sp.tan:
        cosine = apply(sp.cos, x)
        return (apply(sp.sin, x) * cosine.reciprocal()).where(abs(cosine).lo > 0)
    if function is f.LogGamma:
        return _log_gamma(x)
    raise OutOfReach(f"uses {function.__name__.lower()}, for which there is no interval rule")


def polygamma(order: int, x: Interval) -> Interval:
    """For order n >= 1 it is (-1)^(n+1) n! zeta(n + 1, x), and zeta falls with x."""
    if order == 0:
        return _Rising(arb.digamma, domain=_POSITIVE)(x)
    rule = _Rising(
        lambda t: -arb.fac_ui(order) * arb(order + 1).zeta(t), (-inf, 0), _POSITIVE, 1e15
    )
    return -rule(x) if order % 2 else rule(x)


def _log_gamma(x: Interval) -> Interval:
    """log Gamma(x) = log Gamma(x + 2) - log x - log(1 + x), each monotone."""
    shifted = _Rising(arb.lgamma, (0, inf), (2, inf), 1e300)(x + point(2))
    return shifted - apply(sp.log, x) - apply(f.Log1p, x)


def _wave(ball: Callable[[arb], arb], x: Interval, crest: float) -> Interval:
    """The values at the two ends, widened by any crest or trough that may lie between them."""
    at_ends = _Rising(ball, _UNIT)
    first, last = (at_ends(Interval(end, end)) for end in (x.lo, x.hi))
    slack = 1e-15 * (1 + x.magnitude)
    start, stop = x.lo / pi - crest - slack, x.hi / pi - crest + slack
    has_crest = np.floor(stop / 2) >= np.ceil(start / 2)
    has_trough = np.floor((stop - 1) / 2) >= np.ceil((start - 1) / 2)
    lo = np.where(has_trough, -1.0, np.minimum(first.lo, last.lo))
    return Interval(lo, np.where(has_crest, 1.0, np.maximum(first.hi, last.hi))).where(
        ~x.is_undefined
    )
