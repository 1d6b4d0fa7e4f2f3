"""What the form of an expression says about the surprises that it can hold."""

import math

import sympy as sp

from .calculus import is_active
from .definitions import walk_through
from .functions import Absolute, Equal, Flat, Larger, Less, LogAddExp, Select, Sign
from .nodes import Loop, varies


def has_cases(expr: sp.Expr) -> bool:
    """Whether it can follow one formula in one region, and quite another elsewhere."""
    return any(
        isinstance(node, Flat | Absolute | Larger | LogAddExp) and varies(node)
        for node in walk_through(expr)
    )


def step_size(expr: sp.Expr) -> float:
    """For a step function of the unknowns, how far apart its values can be; otherwise 0.

    Where that depends on data, or has no limit, it is 0 too.
    """
    if is_active(expr) or not varies(expr):
        return 0.0
    low, high = _range(expr)
    return high - low if math.isfinite(high - low) else 0.0


def _range(expr: sp.Expr) -> tuple[float, float]:
    if expr.is_number:
        return float(expr), float(expr)
    if isinstance(expr, Less | Equal | Sign):
        return -1.0 if isinstance(expr, Sign) else 0.0, 1.0
    if isinstance(expr, Loop):  # One term at a time is what can go unseen.
        return _range(expr.body)
    if isinstance(expr, Select | Larger):
        lows, highs = zip(*map(_range, expr.args[-2:]), strict=True)
        return min(lows), max(highs)
    if not (expr.is_Add or expr.is_Mul):
        return -math.inf, math.inf
    low = high = float(expr.func())
    for a, b in map(_range, expr.args):
        ends = (low + a, high + b) if expr.is_Add else (low * a, low * b, high * a, high * b)
        low, high = min(ends), max(ends)
    return low, high
