"""A range for all the entries of a tensor. It settles most checks, at no cost for each row.

An end that is never reached is moved just inside, so an exponential is above 0.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import special

Span = tuple[float, float]
ANY: Span = (-np.inf, np.inf)
TRUE, FALSE, EITHER = (1.0, 1.0), (0.0, 0.0), (0.0, 1.0)
_TINY = 1e-300


def inside(lower: float, upper: float) -> Span:
    def moved(end: float, towards: float) -> float:
        return (
            end if np.isinf(end) else float(np.nextafter(end, towards) + np.sign(towards) * _TINY)
        )

    return moved(lower, np.inf), moved(upper, -np.inf)


POSITIVE, SHARE = inside(0, np.inf), inside(0, 1)


def hull(*spans: Span) -> Span:
    return min(lower for lower, _ in spans), max(upper for _, upper in spans)


def add(*spans: Span) -> Span:
    return sum(lower for lower, _ in spans), sum(upper for _, upper in spans)


def negated(span: Span) -> Span:
    return -span[1], -span[0]


def multiply(*spans: Span) -> Span:
    def pair(left: Span, right: Span) -> Span:
        ends = [a * b if a and b else 0.0 for a in left for b in right]
        return max(min(ends), _TINY) if min(*left, *right) > 0 else min(ends), max(ends)

    return reduce(pair, spans)


def reciprocal(span: Span) -> Span:
    if span[0] < 0:
        return negated(reciprocal(negated(span))) if span[1] < 0 else ANY
    return max(1 / max(span[1], _TINY), _TINY), 1 / span[0] if span[0] > _TINY else np.inf


def absolute(span: Span) -> Span:
    return max(span[0], -span[1], 0.0), max(span[1], -span[0])


def power(base: Span, exponent: Span) -> Span:
    if exponent == (2, 2):
        return multiply(absolute(base), absolute(base))
    return POSITIVE if base[0] > 0 else (0.0, np.inf) if base[0] == 0 else ANY


def _rising(function: Callable[..., float], limits: Span = ANY, first: float = -np.inf) -> "Rule":
    """Defined from `first` up. A range that reaches `_TINY` stands for one that is open at 0."""

    def rule(span: Span) -> Span:
        is_open = 0 < span[0] <= _TINY
        ends = 0.0 if is_open else max(span[0], first), max(span[1], first)
        with np.errstate(all="ignore"):
            lower, upper = np.clip(function(np.array(ends)), *limits)
        return float(_TINY if lower == 0 and is_open else lower), float(upper)

    return rule


def _less(left: Span, right: Span) -> Span:
    return TRUE if left[1] < right[0] else FALSE if left[0] >= right[1] else EITHER


def _not(span: Span) -> Span:
    return 1 - span[1], 1 - span[0]


def _equal(left: Span, right: Span) -> Span:
    return FALSE if left[1] < right[0] or right[1] < left[0] else EITHER


def _largest(*spans: Span) -> Span:
    return max(lower for lower, _ in spans), max(upper for _, upper in spans)


def _smallest(*spans: Span) -> Span:
    return negated(_largest(*map(negated, spans)))


Rule = Callable[..., Span]
RULES: dict[str, Rule] = {
    "Add": add,
    "Sub": lambda a, b: add(a, negated(b)),
    "Neg": negated,
    "Mul": multiply,
    "TrueDiv": lambda a, b: multiply(a, reciprocal(b)),
    "Reciprocal": reciprocal,
    "Abs": absolute,
    "Sqr": lambda a: power(a, (2, 2)),
    "Pow": power,
    "Sqrt": _rising(np.sqrt, first=0),
    "Exp": _rising(np.exp, POSITIVE),
    "Expm1": _rising(np.expm1),
    "Log": _rising(np.log, first=0),
    "Log1p": _rising(np.log1p, first=-1),
    "Sigmoid": _rising(special.expit, SHARE),
    "Softplus": _rising(lambda x: np.logaddexp(0, x), POSITIVE),
    "Tanh": _rising(np.tanh, inside(-1, 1)),
    "Erf": _rising(special.erf, inside(-1, 1)),
    "Erfc": lambda a: inside(0, 2),
    "Cosh": lambda a: (1.0, np.inf),
    **dict.fromkeys(["Sin", "Cos", "Sign"], lambda a: (-1.0, 1.0)),
    **dict.fromkeys(["Erfcx", "Gamma", "I0", "I0e"], lambda a: POSITIVE),
    "Maximum": _largest,
    "Minimum": _smallest,
    "Clip": lambda a, lower, upper: _smallest(_largest(a, lower), upper),
    "LT": _less,
    "GT": lambda a, b: _less(b, a),
    "LE": lambda a, b: _not(_less(b, a)),
    "GE": lambda a, b: _not(_less(a, b)),
    "EQ": _equal,
    "NEQ": lambda a, b: _not(_equal(a, b)),
    "AND": _smallest,
    "OR": _largest,
    "Invert": _not,
    **dict.fromkeys(["IsNan", "IsInf"], lambda a: FALSE),
}
"""By the name of PyTensor's scalar operation."""
