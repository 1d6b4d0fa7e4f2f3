"""Graphs at each of many draws. PyTensor's own operations compute them, so no translation can be at
fault."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import vectorize_graph

from .._arrays import Array
from .._engine.execution.meter import OutOfTime, clock
from .compiled.function import Function
from .graphs import all_nodes, lenient_rewrites, name_of
from .numbers import evaluate

Rows = Mapping[Any, Array]
"""The draws of each input, along the first axis."""
_ENTRIES_AT_ONCE = 1 << 20
_FIRST_ROWS, _GROWTH = 2, 8
"""Batches start small, so that a slow graph shows its cost before it has spent much time."""
_TRIAL_SECONDS = 0.02


class Tabulator:
    """The graphs have no inputs but those of `point`, which has a value for each."""

    def __init__(self, graphs: Sequence[Any], point: Mapping[Any, Array]) -> None:
        self._graphs, self._point, widths = list(graphs), point, [1]

        def watcher(node: Any, inputs: Sequence[Any], outputs: list[Any]) -> list[Any]:
            widths.extend(map(np.size, outputs))
            return outputs

        self._shapes = [*map(np.shape, evaluate(graphs, point, watcher=watcher))]
        self._most_rows = max(1, _ENTRIES_AT_ONCE // max(widths))
        self._has_scan = any(name_of(node) == "Scan" for node in all_nodes(graphs))
        self._given = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in point}

    def tables(self, rows: Rows, deadline: float) -> list[Array]:
        """Raises `OutOfTime` as soon as the next batch would end after the deadline."""
        count, each = len(next(iter(rows.values()))), 0.0
        kinds = zip(self._shapes, self._graphs, strict=True)
        tables = [np.empty((count, *shape), graph.dtype) for shape, graph in kinds]
        for part in self._batches(count):
            began, size = clock(), part.stop - part.start
            if began + each * size > deadline:
                raise OutOfTime
            found = self._at({variable: array[part] for variable, array in rows.items()})
            for table, values in zip(tables, found, strict=True):
                table[part] = values
            each = (clock() - began) / size
        return tables

    def forecast(self, count: int) -> float:
        """Seconds for so many draws, from a trial."""
        for part in self._batches(count):
            began, size = clock(), part.stop - part.start
            self._at({v: np.repeat(value[None], size, axis=0) for v, value in self._point.items()})
            if (
                (taken := clock() - began) > _TRIAL_SECONDS
                and part.start
                or size == self._most_rows
            ):
                break
        return taken * count / size

    def _batches(self, count: int) -> Iterator[slice]:
        first, size = 0, _FIRST_ROWS
        while first < count:
            yield slice(first, first := min(first + min(size, self._most_rows), count))
            size = min(size * _GROWTH, count)

    def _at(self, rows: Rows) -> list[Array]:
        """As the graphs are written; and if that overflows anywhere, in stable forms."""
        if self._has_scan:
            return self._one_by_one(rows)
        given = {self._given[variable]: array for variable, array in rows.items()}
        found = evaluate(self._batched, given)
        is_finite = all(np.isfinite(values).all() for values in found)
        return found if is_finite else evaluate(self._stable, given)

    @cached_property
    def _batched(self) -> list[Any]:
        return list(vectorize_graph(self._graphs, self._given))

    @cached_property
    def _stable(self) -> list[Any]:
        with lenient_rewrites():
            return list(vectorize_graph(rewrite_pregrad(self._graphs), self._given))

    def _one_by_one(self, rows: Rows) -> list[Array]:
        """Compiled, since Python would take too long over each step of a scan."""
        points = np.hstack([a.reshape(len(a), a[0].size) for a in rows.values()], dtype=float)
        parts = np.split(np.array([*map(self._compiled, points)]), self._ends, axis=1)
        return [p.reshape(len(p), *shape) for p, shape in zip(parts, self._shapes, strict=False)]

    @property
    def _ends(self) -> Array:
        return np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes])

    @cached_property
    def _compiled(self) -> Function:
        shapes = {variable: np.shape(value) for variable, value in self._point.items()}
        return Function(shapes, self._graphs, int(self._ends[-1]), in_python=False)
