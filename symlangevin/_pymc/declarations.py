"""Declare the unknowns: their symbols, their bounds, and random points within those."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
import sympy as sp

from .._arrays import Array
from .domains import Domain, domain_of, random_value
from .source import Free
from .spans import ANY, SHARE, inside
from .tensors import ZERO, Known, Tensor, Unsupported, name_of
from .walker import Point, Walker

_SCALES = (1.0,) * 6 + (0.1, 0.1, 3.0, 3.0, 30.0, 30.0, 1e3, 1e3, 1e6, 1e6)
"""Of the random points at which checks are tried."""
_SPANS = {"simplex": SHARE, "circular": inside(-np.pi, np.pi)}
Limits = dict[tuple[str, int], float]
"""Bounds that PyMC has only as checks, by the variable's name and the side: 0 for the lower."""


class _NoSuchBound(Exception):
    """`Potential` takes no bound of this kind."""


@dataclass(frozen=True, eq=False)
class Unknown:
    """`variable` stands for it in the graph. `bounds` are those of `domain`, for `Potential`."""

    variable: Any
    symbol: sp.Basic
    shape: tuple[int, ...]
    domain: Domain
    bounds: tuple[Any, Any]


class Declarations:
    """Without `angles`, a circular variable is bounded instead."""

    def __init__(self, walker: Walker, limits: Limits, *, angles: bool) -> None:
        self._walker, self._ledger, self._limits = walker, walker.ledger, limits
        self._angles = angles
        self.unknowns: list[Unknown] = []

    def add(self, free: Free) -> tuple[Any, Any] | None:
        """Where PyMC's transform has no counterpart, the unknown is the transformed variable. This
        then gives the variable itself in terms of that, and the log-Jacobian."""
        name, domain, shape = free.random.name, domain_of(free), self._shape(free)
        if domain is not None and domain.constraint == "circular" and not self._angles:
            domain = Domain(pt.constant(-np.pi), pt.constant(np.pi))
        with suppress(_NoSuchBound):
            if domain is not None:
                self._add(name, free.value, shape, domain)
                return None
        transform, inputs = free.transform, free.random.owner.inputs
        self._walker.define(like := free.value.type(), Tensor(shape, lambda at: ZERO))
        forward = transform.forward(like, *inputs)
        raw = forward.type(f"{name}_{transform.name}__")
        self._add(raw.name, raw, self._walker.tensor(forward).shape, Domain())
        return transform.backward(raw, *inputs), pt.as_tensor(transform.log_jac_det(raw, *inputs))

    def _shape(self, free: Free) -> tuple[int, ...]:
        if isinstance(free.shape, tuple):
            return free.shape
        if not isinstance(found := self._walker.tensor(free.shape), Known):
            raise Unsupported("a shape that depends on an unknown")
        return tuple(map(int, found.array))

    def _add(self, name: str, variable: Any, shape: tuple[int, ...], domain: Domain) -> None:
        ends, bounds, span = [domain.lower, domain.upper], [None, None], [*ANY]
        for side in (0, 1):
            if (name, side) in self._limits:
                ends[side] = pt.constant(self._limits[name, side])
            end = None if ends[side] is None else self._walker.tensor(ends[side])
            if end is None or end.span == (ANY[side], ANY[side]):
                ends[side] = None
            else:
                bounds[side], span[side] = self._bound(end, shape, domain), end.span[side]
        symbol = self._ledger.array(name, shape)
        within = _SPANS.get(domain.constraint or "", inside(*span))
        self._walker.define(
            variable, Tensor(shape, lambda at: symbol[at] if at else symbol, within)
        )
        domain = replace(domain, lower=ends[0], upper=ends[1])
        self.unknowns.append(Unknown(variable, symbol, shape, domain, (bounds[0], bounds[1])))

    def _bound(self, end: Tensor, shape: tuple[int, ...], domain: Domain) -> Any:
        """One expression for all the entries, an array of numbers, or an earlier variable."""
        if isinstance(end, Known) and not np.isfinite(end.array).all():
            raise _NoSuchBound
        if isinstance(end, Known) and end.span[0] < end.span[1] and domain.constraint is None:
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

    def points(self) -> Sequence[Point]:
        rng = np.random.default_rng(0)
        return [(scale, self._point(scale, rng)) for scale in _SCALES]

    def _point(self, scale: float, rng: np.random.Generator) -> dict[Any, Array]:
        point: dict[Any, Array] = {}
        for unknown in self.unknowns:
            ends = unknown.domain.lower, unknown.domain.upper
            lower, upper = (None if e is None else self._walker.at(point, e, {}) for e in ends)
            free = scale * rng.standard_normal(unknown.shape)
            value = random_value(free, lower, upper, unknown.domain.constraint)
            point[unknown.variable] = np.asarray(value, unknown.variable.dtype)
        return point

    def find(self, variable: Any) -> Unknown | None:
        variable = self._walker.resolved(variable)
        return next((unknown for unknown in self.unknowns if unknown.variable is variable), None)

    def limits_from(self, margins: Sequence[Any]) -> Limits:
        """With those of these walls that are plain bounds on a variable."""
        limits = dict(self._limits)
        for node in (n for n in map(self._walker.node_of, margins) if name_of(n) == "Sub"):
            for side, sign in ((0, 1), (1, -1)):
                unknown, end = (
                    self._bare(node.inputs[side]),
                    self._walker.tensor(node.inputs[1 - side]),
                )
                if unknown is not None and _can_take(unknown, side, end):
                    key, value = (str(unknown.symbol.name), side), end.span[1 - side]
                    old = ANY[side] if unknown.bounds[side] is None else float(unknown.bounds[side])
                    if sign * value > sign * limits.get(key, old):
                        limits[key] = value
        return limits

    def _bare(self, variable: Any) -> Unknown | None:
        while name_of(node := self._walker.node_of(variable)) == "DimShuffle":
            variable = node.inputs[0]
        return self.find(variable)


def _can_take(unknown: Unknown, side: int, end: Tensor) -> bool:
    """Whether one number can stand for this bound, and for the one that it has."""
    old = unknown.bounds[side]
    is_one = isinstance(end, Known) and (not unknown.shape or end.span[0] == end.span[1])
    is_fixed = old is None or isinstance(old, sp.Number)
    is_free = unknown.domain.constraint is None
    return is_one and is_fixed and is_free and bool(np.isfinite(end.span).all())
