"""A range that holds every entry of a tensor. It settles most checks, at no cost for each row.

The ranges are those of real numbers: an exponential is above 0, however it rounds.
"""

from collections.abc import Callable
from functools import reduce
from math import inf, isinf, isnan
from typing import Any, NamedTuple

import numpy as np
from scipy import special

End = tuple[float, int]
"""A number, with 1 for "just above it", -1 for "just below it", or 0 for the number itself."""
_ZERO, _ABOVE_ALL, _BELOW_ALL = (0.0, 0), (inf, 0), (-inf, 0)


class Span(NamedTuple):
    """With `nan`, an entry may also be undefined."""

    low: End
    high: End
    nan: bool = False

    @property
    def point(self) -> float | None:
        """Its only value."""
        return self.low[0] if self.low == self.high and not self.nan else None

    @property
    def is_finite(self) -> bool:
        return not self.nan and self.low > _BELOW_ALL and self.high < _ABOVE_ALL

    @property
    def is_positive(self) -> bool:
        return not self.nan and self.low > _ZERO

    @property
    def is_nonnegative(self) -> bool:
        return not self.nan and self.low >= _ZERO

    @property
    def has_zero(self) -> bool:
        return self.low <= _ZERO <= self.high

    @property
    def defined(self) -> "Span":
        """Of the entries that are not NaN."""
        return self._replace(nan=False)

    def within(self, other: "Span") -> bool:
        return other.low <= self.low and self.high <= other.high and self.nan <= other.nan


def between(low: float, high: float) -> Span:
    return Span((float(low), 0), (float(high), 0))


def inside(low: float, high: float) -> Span:
    return Span((float(low), 1), (float(high), -1))


def exactly(value: float) -> Span:
    return between(value, value)


ANY, REAL = Span(_BELOW_ALL, _ABOVE_ALL, True), inside(-inf, inf)
TRUE, FALSE, EITHER = exactly(1), exactly(0), between(0, 1)
POSITIVE, SHARE, NONNEGATIVE = inside(0, inf), inside(0, 1), Span(_ZERO, (inf, -1))


def of_array(array: Any) -> Span:
    if not array.size:
        return REAL
    low, high = array.min(), array.max()
    if not isnan(low):
        return between(low, high)
    rest = array[~np.isnan(array)]
    return of_array(rest)._replace(nan=True)


def hull(*spans: Span) -> Span:
    lows, highs, nans = zip(*spans, strict=True)
    return Span(min(lows), max(highs), any(nans))


def both(one: Span, other: Span) -> Span:
    """From two ranges of the same thing."""
    return Span(max(one.low, other.low), min(one.high, other.high), one.nan and other.nan)


def negated(span: Span) -> Span:
    return Span((-span.high[0], -span.high[1]), (-span.low[0], -span.low[1]), span.nan)


def _ordered(low: End, high: End, nan: bool) -> Span:
    """Rounding may have brought two open ends together."""
    if isnan(low[0]) or isnan(high[0]):
        return ANY
    return Span(low, high, nan) if low <= high else Span((high[0], 0), (low[0], 0), nan)


def _reaches_infinity(span: Span) -> bool:
    return not span.defined.is_finite


def add(*spans: Span) -> Span:
    def end(a: End, b: End) -> End:
        is_reached = any(isinf(value) and not side for value, side in (a, b))
        return a[0] + b[0], 0 if is_reached else a[1] or b[1]

    def pair(a: Span, b: Span) -> Span:
        cancels = any(x.low == _BELOW_ALL and y.high == _ABOVE_ALL for x, y in ((a, b), (b, a)))
        return _ordered(end(a.low, b.low), end(a.high, b.high), a.nan or b.nan or cancels)

    return reduce(pair, spans)


def multiply(*spans: Span) -> Span:
    def corner(a: End, b: End) -> tuple[float, bool]:
        """The product, and whether it is reached."""
        absorbs = any(not side and (not value or isinf(value)) for value, side in (a, b))
        return a[0] * b[0] if a[0] and b[0] else 0.0, absorbs or not (a[1] or b[1])

    def pair(a: Span, b: Span) -> Span:
        corners = [corner(x, y) for x in a[:2] for y in b[:2]]
        low = min((value, 0 if is_reached else 1) for value, is_reached in corners)
        high = max((value, 0 if is_reached else -1) for value, is_reached in corners)
        is_void = any(x.has_zero and _reaches_infinity(y) for x, y in ((a, b), (b, a)))
        return _ordered(low, high, a.nan or b.nan or is_void)

    return reduce(pair, spans)


def repeated(span: Span, fewest: float, most: float | None = None) -> Span:
    """Of a sum of so many entries."""
    found = multiply(between(max(fewest, 1), max(fewest if most is None else most, 1)), span)
    found = found._replace(nan=add(span, span).nan)
    return found if fewest else hull(found, FALSE)


def multiplied(span: Span) -> Span:
    """Of a product of any number of entries."""
    kinds = Span((0.0, 1), (1.0, 0)), EITHER, POSITIVE, NONNEGATIVE, REAL
    return next((kind for kind in kinds if span.within(kind)), ANY)


def reciprocal(span: Span) -> Span:
    if span.low < _ZERO:
        return (
            negated(reciprocal(negated(span))) if span.high < _ZERO else ANY._replace(nan=span.nan)
        )
    low, high = ((1 / value if value else inf, -side) for value, side in (span.high, span.low))
    return _ordered(low, high, span.nan)


def absolute(span: Span) -> Span:
    other = negated(span)
    return Span(max(span.low, other.low, _ZERO), max(span.high, other.high), span.nan)


def _rising(function: Callable[..., Any], first: float = -inf, last: float = inf) -> "Rule":
    """Strictly, and defined from `first` to `last`."""

    def rule(span: Span) -> Span:
        low, high = max(span.low, (first, 0)), min(span.high, (last, 0))
        with np.errstate(all="ignore"):
            ends = function(np.array([low[0], high[0]])).tolist()
        leaves = (low, high) != span[:2]
        return _ordered((ends[0], low[1]), (ends[1], high[1]), span.nan or leaves)

    return rule


exp, log = _rising(np.exp), _rising(np.log, 0)


def power(base: Span, exponent: Span) -> Span:
    if (n := exponent.point) is None or isinf(n):
        return exp(multiply(log(base), exponent)) if base.low >= _ZERO else ANY
    if n <= 0:
        return reciprocal(power(base, exactly(-n))) if n else TRUE
    return _rising(lambda x: x**n, 0 if n % 1 else -inf)(base if n % 2 else absolute(base))


def _fixed(found: Span, domain: Span = REAL) -> "Rule":
    return lambda *spans: found if all(span.within(domain) for span in spans) else ANY


def _less(left: Span, right: Span, *, or_equal: bool = False) -> Span:
    """A comparison with NaN is false."""
    if left.low > right.high if or_equal else left.low[0] >= right.high[0]:
        return FALSE
    holds = left.high[0] <= right.low[0] if or_equal else left.high < right.low
    return TRUE if holds and not (left.nan or right.nan) else EITHER


def _equal(left: Span, right: Span) -> Span:
    if left.high < right.low or right.high < left.low:
        return FALSE
    return TRUE if left.point is not None and left.point == right.point else EITHER


def truth(span: Span) -> Span:
    """Of a number as a condition, which holds unless it is 0."""
    return FALSE if span == FALSE else EITHER if span.has_zero else TRUE


def _not(span: Span) -> Span:
    return between(1 - span.high[0], 1 - span.low[0])


def _largest(*spans: Span) -> Span:
    lows, highs, nans = zip(*spans, strict=True)
    return Span(max(lows), max(highs), any(nans))


def _smallest(*spans: Span) -> Span:
    return negated(_largest(*map(negated, spans)))


def _whole(function: Callable[..., Any]) -> "Rule":
    def rule(span: Span) -> Span:
        low, high = (
            (float(function(v)), side if isinf(function(v)) else 0) for v, side in span[:2]
        )
        return Span(low, high, span.nan)

    return rule


def _sign(span: Span) -> Span:
    low, high = (float(np.sign(value or side)) for value, side in span[:2])
    return between(low, high)._replace(nan=span.nan)


Rule = Callable[..., Span]
RULES: dict[str, Rule] = {
    "Add": add,
    "Sub": lambda a, b: add(a, negated(b)),
    "Neg": negated,
    "Mul": multiply,
    "TrueDiv": lambda a, b: multiply(a, reciprocal(b)),
    "Reciprocal": reciprocal,
    "Abs": absolute,
    "Sqr": lambda a: power(a, exactly(2)),
    "Pow": power,
    "Sqrt": _rising(np.sqrt, 0),
    "Exp": exp,
    "Exp2": _rising(np.exp2),
    "Expm1": _rising(np.expm1),
    "Log": log,
    "Log2": _rising(np.log2, 0),
    "Log10": _rising(np.log10, 0),
    "Log1p": _rising(np.log1p, -1),
    "Log1mexp": lambda a: log(negated(_rising(np.expm1)(a))),
    "LogAddExp": _fixed(REAL),
    "XLogY": lambda a, b: multiply(a, log(b)),
    "Sigmoid": _rising(special.expit),
    "Softplus": _rising(lambda x: np.logaddexp(0, x)),
    "Tanh": _rising(np.tanh),
    "Sinh": _rising(np.sinh),
    "Cosh": lambda a: _rising(np.cosh)(absolute(a)),
    "ArcTan": _rising(np.arctan),
    "ArcSinh": _rising(np.arcsinh),
    "ArcSin": _rising(np.arcsin, -1, 1),
    "ArcCos": lambda a: _rising(lambda x: np.arccos(-x), -1, 1)(negated(a)),
    "ArcTanh": _rising(np.arctanh, -1, 1),
    "ArcCosh": _rising(np.arccosh, 1),
    "ArcTan2": _fixed(between(-np.pi, np.pi)),
    "Erf": _rising(special.erf),
    "Erfc": lambda a: _rising(lambda x: special.erfc(-x))(negated(a)),
    "Sign": _sign,
    "Floor": _whole(np.floor),
    "Ceil": _whole(np.ceil),
    **dict.fromkeys(["Sin", "Cos"], _fixed(between(-1, 1))),
    **dict.fromkeys(["Erfcx", "I0", "I0e"], _fixed(POSITIVE)),
    **dict.fromkeys(["Gamma", "TriGamma"], _fixed(POSITIVE, POSITIVE)),
    **dict.fromkeys(["GammaInc", "GammaIncC"], _fixed(SHARE, POSITIVE)),
    **dict.fromkeys(["GammaLn", "Psi"], _fixed(REAL, POSITIVE)),
    "Maximum": _largest,
    "Minimum": _smallest,
    "LT": _less,
    "GT": lambda a, b: _less(b, a),
    "LE": lambda a, b: _less(a, b, or_equal=True),
    "GE": lambda a, b: _less(b, a, or_equal=True),
    "EQ": _equal,
    "NEQ": lambda a, b: _not(_equal(a, b)),
    "AND": _smallest,
    "OR": _largest,
    "XOR": lambda a, b: _not(_equal(a, b)),
    "Invert": _not,
}
"""By the name of PyTensor's scalar operation."""


def of_call(name: str, *spans: Span) -> Span:
    return RULES[name](*spans) if name in RULES else ANY
