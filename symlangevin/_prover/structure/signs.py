"""Bound an expression of data and unknowns at each point of a grid, whatever the unknowns are."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ..._compiler.ir.evaluate import Grid
from ..._compiler.ir.functions import (
    FUNCTIONS,
    Absolute,
    Exp,
    Expm1,
    Larger,
    Log1p,
    LogAddExp,
    LogNdtr,
    Ndtr,
    Select,
    Sigmoid,
    Softplus,
)
from ..._compiler.ir.nodes import Loop, varies
from ..effort import tick

Span = tuple[Any, Any]
_ANYTHING = -np.inf, np.inf
_INCREASING = (
    Exp,
    Expm1,
    Sigmoid,
    Softplus,
    LogAddExp,
    Larger,
    Ndtr,
    LogNdtr,
    sp.tanh,
    sp.atan,
    sp.erf,
)


def span_of(expr: sp.Expr, grid: Grid) -> Span:
    """The least and the greatest value, where `expr` is defined. They are for signs, not digits."""
    tick()
    if not varies(expr):
        return (grid.value(expr),) * 2
    if isinstance(expr, Loop):
        inner = grid.enter(expr.index, *expr.limits)
        ends = (np.where(inner.live, end, 0.0) for end in span_of(expr.body, inner))
        low, high = (np.broadcast_to(end, inner.shape).sum(axis=0) for end in ends)
        return low, high
    if expr.is_Pow:
        return _power(span_of(expr.base, grid), expr.exp)
    if not (expr.is_Add or expr.is_Mul or isinstance(expr, sp.Function)):
        return _ANYTHING
    spans = [span_of(arg, grid) for arg in expr.args]
    if expr.is_Add:
        return _through(lambda *ends: sum(ends), spans)
    if expr.is_Mul:
        return reduce(_product, spans)
    if isinstance(expr, Select):
        return np.minimum(spans[1][0], spans[2][0]), np.maximum(spans[1][1], spans[2][1])
    if isinstance(expr, Absolute):
        return _size(spans[0])
    if isinstance(expr, sp.log | Log1p):
        least = 0.0 if isinstance(expr, sp.log) else -1.0
        spans = [(np.maximum(spans[0][0], least), spans[0][1])]
    elif not isinstance(expr, _INCREASING):
        return _ANYTHING
    return _through(FUNCTIONS[type(expr)].numpy, spans)


def _through(increasing: Callable[..., Any], spans: list[Span]) -> Span:
    return increasing(*(low for low, _ in spans)), increasing(*(high for _, high in spans))


def _product(left: Span, right: Span) -> Span:
    """An end of 0 wins over an infinite one, which is never reached."""
    corners = [np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b)) for a in left for b in right]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def _size(span: Span) -> Span:
    low, high = span
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _power(base: Span, exponent: sp.Expr) -> Span:
    is_even = exponent.is_Integer and exponent % 2 == 0
    is_sure = np.all(base[0] >= 0) or is_even or (exponent.is_Rational and not exponent.is_Integer)
    if not (is_sure and exponent.is_number):
        return (0.0, np.inf) if is_sure else _ANYTHING
    ends = [np.power(np.abs(end), float(exponent)) for end in _size(base)]
    return np.minimum(*ends), np.maximum(*ends)
