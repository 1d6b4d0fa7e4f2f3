"""Declare the unknowns: their symbols, and their bounds or constraints."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
import sympy as sp

from .._compiler.transforms.kinds import CORRELATION_FACTOR
from .domains import Domain
from .graphs import name_of
from .source import Free, Shape
from .spans import REAL, SHARE, between, inside
from .tensors import Known, Margin, Tensor
from .walker import Walker

_OPEN = (-np.inf, np.inf)
_FURTHEST = 1e7
"""A variable is measured from its bound, so one further out would leave values near 0 under eight
decimal places. Such a limit stays a wall."""
_SPANS = {
    "simplex": SHARE,
    "circular": inside(-np.pi, np.pi),
    CORRELATION_FACTOR: between(-1, 1),
}
Limits = dict[tuple[str, int], float]
"""Bounds that PyMC has only as checks, by the variable's name and the side: 0 for the lower."""


class _NoSuchBound(Exception):
    """`Potential` takes no bound of this kind."""


@dataclass(frozen=True, eq=False)
class Unknown:
    """`variable` stands for it in the graph. `bounds` are its `ends`, as `Potential` takes them."""

    variable: Any
    symbol: sp.Basic
    shape: Shape
    constraint: str | None
    ends: tuple[Tensor | None, ...]
    bounds: tuple[Any, ...]


class Declarations:
    """Without `angles`, a circular variable is bounded instead."""

    def __init__(self, walker: Walker, limits: Limits, *, angles: bool) -> None:
        self._walker, self._ledger, self._limits = walker, walker.ledger, limits
        self._angles = angles
        self.unknowns: list[Unknown] = []

    def add(self, free: Free, shapes: Mapping[Any, Shape]) -> bool:
        """Where PyMC's transform has no counterpart, the unknown is the transformed variable, and
        this is false."""
        domain = free.domain
        if domain is not None and domain.constraint == "circular" and not self._angles:
            domain = Domain(pt.constant(-np.pi), pt.constant(np.pi))
        with suppress(_NoSuchBound):
            if domain is not None:
                self._add(free.name, free.value, shapes[free.value], domain)
                return True
        self._add(free.raw.name, free.raw, shapes[free.raw], Domain())
        return False

    def _add(self, name: str, variable: Any, shape: Shape, domain: Domain) -> None:
        ends: list[Tensor | None] = []
        for side, graph in enumerate((domain.lower, domain.upper)):
            graph = pt.constant(self._limits[name, side]) if (name, side) in self._limits else graph
            end = None if graph is None else self._walker.tensor(graph)
            ends.append(None if end is None or end.span.point == _OPEN[side] else end)
        bounds = tuple(end and self._bound(end, shape, domain) for end in ends)
        low, high = (REAL if end is None else end.span for end in ends)
        span = _SPANS.get(domain.constraint or "", inside(low.low[0], high.high[0]))
        symbol = self._ledger.array(name, shape)
        self._ledger.spans[symbol] = span
        self._walker.define(variable, Tensor(shape, lambda at: symbol[at] if at else symbol, span))
        self.unknowns.append(
            Unknown(variable, symbol, shape, domain.constraint, tuple(ends), bounds)
        )

    def _bound(self, end: Tensor, shape: Shape, domain: Domain) -> Any:
        """One expression for all the entries, an array of numbers, or an earlier variable."""
        if end.holes is not None:
            raise _NoSuchBound
        if isinstance(end, Known) and end.span.point is None and domain.constraint is None:
            return np.broadcast_to(end.array, shape)
        at = tuple(self._ledger.index() for _ in shape)
        entry = end.number(at)
        if entry.has(*(key.base for key in self._ledger.where)):
            raise _NoSuchBound
        if not entry.free_symbols & set(at):
            return entry
        if isinstance(entry, sp.Indexed) and entry.indices == at and domain.constraint is None:
            return entry.base
        raise _NoSuchBound

    def find(self, variable: Any) -> Unknown | None:
        variable = self._walker.resolved(variable)
        return next((unknown for unknown in self.unknowns if unknown.variable is variable), None)

    def limits_from(self, walls: Sequence[Margin]) -> Limits:
        """With those of these walls that are plain bounds on a variable."""
        limits, furthest = dict(self._limits), np.inf if self._ledger.is_trusting else _FURTHEST
        for sides in (margin.sides for margin in walls if margin.sides):
            for side, sign in ((0, 1), (1, -1)):
                unknown, end = self._bare(sides[side]), self._walker.tensor(sides[1 - side])
                if unknown is not None and _can_take(unknown, side, end):
                    key, value = (str(unknown.symbol.name), side), end.span[:2][1 - side][0]
                    old = unknown.bounds[side]
                    held = limits.get(key, _OPEN[side] if old is None else old)
                    if sign * value > max(sign * held, -furthest):
                        limits[key] = value
        return limits

    def _bare(self, variable: Any) -> Unknown | None:
        while name_of(node := self._walker.node_of(variable)) == "DimShuffle":
            variable = node.inputs[0]
        return self.find(variable)


def _can_take(unknown: Unknown, side: int, end: Tensor) -> bool:
    """Whether one number can stand for this bound, and for the one that it has."""
    old = unknown.bounds[side]
    is_one = isinstance(end, Known) and (not unknown.shape or end.span.point is not None)
    is_fixed = old is None or isinstance(old, sp.Number)
    is_free = unknown.constraint is None
    return is_one and is_fixed and is_free and end.span.is_finite
