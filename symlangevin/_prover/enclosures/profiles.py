"""Facts about any function of one variable, by subdividing the line and enclosing its tails."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from math import inf, isnan, lcm, pi

import numpy as np
import sympy as sp

from ..._arrays import Array, Floats
from ..._compiler.ir.nodes import varies, walk
from ..effort import OutOfReach, remembered
from ..structure.forms import T
from .enclose import Boxes, Tail, Tails, derivative
from .facts import Break, Facts
from .intervals import Interval
from .pieces import Piece, break_between, pieces_of, with_values

Parameters = Mapping[sp.Expr, Interval]

_FAR = 2.0**40
_OCTAVES = np.concatenate([2.0 ** np.arange(-4, 8), 2.0 ** np.arange(8, 41, 2)])
_EDGES = np.concatenate([-_OCTAVES[::-1], [0], _OCTAVES])
_ROUNDS = 40
_SPLIT_AT_ONCE = 256
_MOST_CELLS = 6000
_UNDEFINED = "could not be shown to be defined and smooth everywhere"


@dataclass(frozen=True)
class _Range:
    """An enclosure of a function's values, and places where it came nearest to each end."""

    lo: float
    hi: float
    marks: tuple[float, ...]


@remembered(512)
def facts_of(profile: sp.Expr, box: tuple[tuple[float, float], ...], order: int) -> Facts | str:
    """Facts about the derivative of this `order`, or the reason why there are none."""
    try:
        expr, parameters = with_values(profile, box)
        return _facts(pieces_of(expr), parameters, order)
    except OutOfReach as error:
        return str(error)


def _facts(pieces: Sequence[Piece], parameters: Parameters, order: int) -> Facts:
    if parameters and len(pieces) > 1:
        raise OutOfReach("has breaks, and too many different shapes to examine them")
    lines = [_Line(piece, parameters, order + 2) for piece in pieces]
    for line in lines:
        line.require_defined()
    main = [line.range_of(order, 2e-4) for line in lines]
    lower, upper = min(r.lo for r in main), max(r.hi for r in main)
    next_up = [line.range_of(order + 1, 4e-3) for line in lines]
    steepness = max(max(-r.lo, r.hi) for r in next_up)
    ends = {
        side: line.tails[side](line.derivatives[order]) for line in lines for side in line.tails
    }
    facts = Facts(
        lower,
        upper,
        steepness,
        grows=tuple(side for side, tail in ends.items() if tail.sign),
        flat=_flat_places(lines, ends, order),
        marks=tuple(dict.fromkeys(mark for r in main + next_up for mark in r.marks)),
    )
    for left, right in pairwise(lines):
        jump = break_between(left.derivatives, right.derivatives, left.piece.stop)
        facts = facts if jump is None else _broken(facts, jump, order)
    return facts


def _broken(facts: Facts, jump: Break, order: int) -> Facts:
    """A jump one order down is an infinite derivative of its sign; a worse one, of both signs."""
    facts = replace(facts, steepness=inf, breaks=(*facts.breaks, jump))
    if jump.order >= order:
        return facts
    both = jump.order < order - 1 or isnan(jump.jump)
    lower = -inf if both or jump.jump < 0 else facts.lower
    return replace(facts, lower=lower, upper=inf if both or jump.jump > 0 else facts.upper)


def _flat_places(
    lines: Sequence["_Line"], ends: Mapping[int, Tail], order: int
) -> tuple[float, ...]:
    places = [side * inf for side, tail in ends.items() if tail.vanishes]
    if len(lines) == 1 and lines[0].derivatives[order].xreplace({T: sp.S.Zero}) == 0:
        places.append(0.0)
    return tuple(places)


class _Line:
    """One smooth piece: a bounded stretch cut into cells, and up to two tails."""

    def __init__(self, piece: Piece, parameters: Parameters, orders: int) -> None:
        self.piece, self._parameters = piece, parameters
        self.derivatives = [piece.expr]
        for _ in range(orders):
            self.derivatives.append(derivative(self.derivatives[-1]))
        far = max([_FAR, *(2 * abs(float(e)) for e in (piece.start, piece.stop) if e.is_finite)])
        start = float(Interval.of(piece.start).lo) if piece.start.is_finite else -far
        stop = float(Interval.of(piece.stop).hi) if piece.stop.is_finite else far
        self._edges = np.array([start, *_EDGES[(start < _EDGES) & (stop > _EDGES)], stop])
        open_ends = ((-1, piece.start), (1, piece.stop))
        self.tails = {s: Tails(s * far, parameters) for s, end in open_ends if end.is_infinite}

    def _over(self, lo: Floats, hi: Floats) -> Boxes:
        return Boxes({**self._parameters, T: Interval(lo, hi)})

    def require_defined(self) -> None:
        """A derivative can be finite where the function is not, as with log(t) for t < 0."""
        if any(tails(self.piece.expr).plain.is_undefined for tails in self.tails.values()):
            raise OutOfReach(_UNDEFINED)
        lo, hi = self._edges[:-1], self._edges[1:]
        for _ in range(_ROUNDS):
            doubtful = np.broadcast_to(self._over(lo, hi)(self.piece.expr).is_undefined, lo.shape)
            if not doubtful.any():
                return
            if doubtful.sum() > _SPLIT_AT_ONCE:
                break
            lo, hi = _quarters(lo[doubtful], hi[doubtful])
        raise OutOfReach(_UNDEFINED)

    def range_of(self, order: int, tolerance: float) -> _Range:
        """Split the cells that stick out beyond the values seen, until none does by much."""
        period = _period(self.derivatives[order]) if len(self.tails) == 2 else None
        edges = self._edges if period is None else np.linspace(0, period, 33)
        tails = [] if period else [t(self.derivatives[order]).plain for t in self.tails.values()]
        # Column 0 bounds the function from above, and column 1 its negative.
        settled = reduce(np.maximum, (_sides(tail, ()) for tail in tails), np.full(2, -inf))
        seen, marks, unit = np.full(2, -inf), np.zeros(2), 0.0
        lo, hi, cells = edges[:-1], edges[1:], 0
        for remaining in range(_ROUNDS, -1, -1):
            middle, reach, values = self._enclose(order, lo, hi)
            better = values.max(axis=0) > seen
            marks = np.where(better, middle[values.argmax(axis=0)], marks)
            seen, cells = np.maximum(seen, values.max(axis=0)), cells + len(lo)
            unit = unit or _typical_size(middle, values)
            goal = np.maximum(seen + tolerance * (abs(seen) + 0.05 * unit), settled)
            excess = np.nan_to_num((reach - goal) / (abs(goal) + unit), nan=-1.0)
            excess = np.where(reach > goal, np.maximum(excess, 1e-300), 0).max(axis=1)
            splits = _worst(excess * (lo < middle) * (middle < hi))
            splits &= remaining > 0 and cells < _MOST_CELLS
            settled = np.maximum(settled, reach[~splits].max(axis=0, initial=-inf))
            if not splits.any():
                break
            lo, hi = _quarters(lo[splits], hi[splits])
        return _Range(0.0 - float(settled[1]), float(settled[0]), tuple(marks[::-1].tolist()))

    def _enclose(self, order: int, lo: Floats, hi: Floats) -> tuple[Floats, Floats, Floats]:
        """Each cell's middle, bounds on the cell, and bounds on the value at the middle.

        The mean value theorem tightens the plain enclosure from first to second order.
        """
        middle = lo / 2 + hi / 2
        function, slope = self.derivatives[order : order + 2]
        cells, centre = self._over(lo, hi), self._over(middle, middle)(function)
        mean_value = centre + cells(slope) * (Interval(lo, hi) - Interval(middle, middle))
        reach = _sides(cells(function).meet(mean_value), lo.shape)
        values = _sides(centre, lo.shape) if self._parameters else -_sides(-centre, lo.shape)
        return middle, reach, values


def _sides(interval: Interval, shape: tuple[int, ...]) -> Floats:
    """Upper bounds on a value and on its negative; infinite where it may be undefined."""
    ends = [np.broadcast_to(end, shape) for end in (interval.hi, -interval.lo)]
    return np.nan_to_num(np.stack(ends, axis=-1), nan=inf, posinf=inf, neginf=-inf)


def _typical_size(middle: Floats, values: Floats) -> float:
    """The size of the function near the origin, where it has had no room to grow."""
    near = abs(values[np.argsort(abs(middle))[:14]])
    return float(near[np.isfinite(near)].max(initial=0))


def _worst(excess: Floats) -> Array:
    chosen = np.zeros(len(excess), bool)
    chosen[np.argsort(-excess)[: 2 * _SPLIT_AT_ONCE]] = True
    return chosen & (excess > 0)


def _quarters(lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
    middle = lo / 2 + hi / 2
    edges = np.array([lo, lo / 2 + middle / 2, middle, middle / 2 + hi / 2, hi])
    return edges[:-1].ravel(), edges[1:].ravel()


def _period(expr: sp.Expr) -> float | None:
    """A length that covers a period, if t is read only by waves of commensurate frequencies."""
    waves = [node for node in walk(expr) if isinstance(node, sp.sin | sp.cos)]
    rates = {wave: derivative(wave.args[0]) for wave in waves}
    rates = {wave: abs(rate) for wave, rate in rates.items() if rate.is_Number and rate != 0}
    if not rates or varies(expr.xreplace({wave: sp.Dummy() for wave in rates})):
        return None
    slowest = sp.Rational(min(rates.values()))
    turns = lcm(*((sp.Rational(rate) / slowest).q for rate in rates.values()))
    return 2.001 * pi * turns / float(slowest) if turns <= 16 else None
