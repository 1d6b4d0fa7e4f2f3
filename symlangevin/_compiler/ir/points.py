"""The points of nested ranges, as flat arrays of indexes: all of them, or a sample."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Ints
from .evaluate import Grid
from .nodes import free_indexes
from .program import Binding, Range

_AT_ONCE = 1 << 20


def ranges_of(expr: sp.Basic, ranges: Sequence[Range]) -> list[Range]:
    """Those of `ranges` that `expr` depends on, directly or through their limits."""
    needed, found = set(free_indexes(expr)), []
    for span in reversed(ranges):
        if span.index in needed:
            found.append(span)
            needed |= free_indexes(span.lower) | free_indexes(span.upper)
    return found[::-1]


def every_point(binding: Binding, ranges: Sequence[Range]) -> Iterator[Grid]:
    """Grids of one axis and of bounded size, which hold each point once, in order."""
    if not ranges:
        yield Grid(binding, shape=(1,))
        return
    *outer, span = ranges
    for grid in every_point(binding, outer):
        first, lengths = _spans(grid, span)
        stops = np.cumsum(lengths)
        for start in range(0, int(stops[-1]), _AT_ONCE):
            places = np.arange(start, min(start + _AT_ONCE, int(stops[-1])))
            owners = np.searchsorted(stops, places, side="right")
            yield _extended(grid, owners, span, places + (first + lengths - stops)[owners])


def some_points(binding: Binding, ranges: Sequence[Range], count: int) -> tuple[Grid, float]:
    """Up to `count` points, the same each time, and an estimate of how many there are in all.

    The outermost index is spread evenly, so it takes every value if `count` allows.
    """
    grid, weights = Grid(binding, shape=(count,)), np.full(count, 1 / count)
    shares, random = (np.arange(count) + 0.5) / count, np.random.default_rng(0)
    for span in ranges:
        first, lengths = _spans(grid, span)
        kept = np.flatnonzero(lengths)
        grid = _extended(grid, kept, span, (first + (shares * lengths).astype(np.int64))[kept])
        weights, shares = (weights * lengths)[kept], random.random(len(kept))
    return grid, float(weights.sum())


def _spans(grid: Grid, span: Range) -> tuple[Ints, Ints]:
    """The first index and the number of indexes, at each point of `grid`."""
    first, last = (np.broadcast_to(grid.integers(e), grid.shape) for e in (span.lower, span.upper))
    return first, np.maximum(last - first + 1, 0)


def _extended(grid: Grid, owners: Any, span: Range, values: Ints) -> Grid:
    indexes = {index: array[owners] for index, array in grid.indexes.items()}
    return replace(grid, indexes={**indexes, span.index: values}, shape=values.shape)
