"""Check indexes, limits and sizes against the data. The kernels check nothing."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from ..errors import ModelError
from .evaluate import Grid
from .nodes import Datum, free_indexes
from .program import Binding, Obligation, Range
from .text import brief

MAX_LOOP = 10**9
_POINTS_AT_ONCE = 1 << 22


def discharge(obligation: Obligation, binding: Binding) -> None:
    """Raise `ModelError` at the first point where the obligation fails."""
    ranges = _ranges_that_matter(obligation)
    for grid in _grids(Grid(binding), ranges):
        values = [grid.value(value) for value in obligation.values]
        failed = _FAILS[obligation.kind](*values) & grid.live
        for guard in obligation.context.guards:
            failed = failed & (grid.value(guard) != 0)
        if np.any(failed) and prod(grid.shape):
            point = tuple(np.argwhere(np.broadcast_to(failed, grid.shape).T)[0][::-1])

            def at(value: Any, point: Any = point, shape: Any = grid.shape) -> float:
                return float(np.broadcast_to(value, shape)[point])

            where = [f"{r.name} = {at(grid.indexes[r.index]):.0f}" for r in ranges if r.name]
            place = f" at {', '.join(where)}" if where else ""
            raise ModelError(_MESSAGES[obligation.kind](obligation, place, *map(at, values)))


def _ranges_that_matter(obligation: Obligation) -> list[Range]:
    """A kernel may lift a read out of the other loops, even out of one that is empty."""
    needed = set(free_indexes(sp.Tuple(*obligation.values, *obligation.context.guards)))
    ranges = []
    for span in reversed(obligation.context.ranges):
        if span.index in needed:
            ranges.append(span)
            needed |= free_indexes(span.lower) | free_indexes(span.upper)
    return ranges[::-1]


def _grids(grid: Grid, ranges: list[Range]) -> Iterator[Grid]:
    """The points of `ranges`, a bounded number at a time."""
    if not ranges:
        yield grid
        return
    outer, *inner = ranges
    first, last = int(grid.integers(outer.lower)), int(grid.integers(outer.upper))
    count = 1 if inner else _POINTS_AT_ONCE
    while first <= last:
        stop = min(first + count - 1, last)
        part = grid.enter(outer.index, sp.S(first), sp.S(stop)).enter_all(inner)
        yield part
        per_index = max(prod(part.shape[:-1]), 1)
        first, count = stop + 1, max(min(64 * count, _POINTS_AT_ONCE // per_index), 1)


def _index_message(obligation: Obligation, place: str, index: float, extent: float) -> str:
    name, source = obligation.name, obligation.source
    axis = f" along axis {obligation.axis}" if len(source.args) > 2 else ""
    ranges = [r for r in obligation.context.ranges if r.index == obligation.values[0]]
    if ranges and ranges[0].name and index == extent:
        start = ranges[0].lower if ranges[0].lower.is_Integer else "..."
        remedy = (
            "SymPy's Sum includes its upper limit: "
            f"write ({ranges[0].name}, {start}, {extent - 1:.0f})."
        )
    elif any(datum.indexes for datum in obligation.values[0].atoms(Datum)):
        remedy = "Codes count from 0: subtract 1 from codes that start at 1, and drop missing ones."
    else:
        remedy = "Indexes count from 0 and do not wrap around: narrow the limits."
    reading = "" if ranges and place else f", which is entry {index:.0f}"
    return (
        f"{brief(source)} is read{place}{reading}, but {name} has {extent:.0f} entries{axis} "
        f"(0 to {extent - 1:.0f}).\n{remedy}"
    )


def _limits_message(obligation: Obligation, place: str, lower: float, upper: float) -> str:
    runs = (
        f"In {brief(obligation.source)}, {obligation.name} runs from {lower:g} to {upper:g}{place}"
    )
    if upper < lower:
        return f"{runs}. SymPy would negate a sum with reversed limits: put the lower one first."
    return f"{runs}, past the limit of {MAX_LOOP:,} terms. Check the limits, or cut the sum short."


def _whole_message(obligation: Obligation, place: str, value: float) -> str:
    return (
        f"An index or limit of {brief(obligation.source)} is {value:g}{place}, which is not a "
        "whole number. Give integer codes and sizes, or use floor()."
    )


def _agree_message(obligation: Obligation, place: str, a: float, b: float) -> str:
    return (
        f"The shapes in {brief(obligation.source)} disagree: {a:g} entries meet {b:g}. "
        "Check the sizes, and whether a transpose is missing."
    )


_FAILS: dict[str, Any] = {
    "index": lambda index, extent: ~((index >= 0) & (index < extent)),
    "limits": lambda lower, upper: ~((upper >= lower - 1) & (upper - lower < MAX_LOOP)),
    "whole": lambda value: ~(np.abs(value - np.rint(value)) < 1e-9),
    "agree": np.not_equal,
}
_MESSAGES: dict[str, Any] = {
    "index": _index_message,
    "limits": _limits_message,
    "whole": _whole_message,
    "agree": _agree_message,
}
