"""What a result holds at each draw beside the variables: deterministics and log densities. They are
held to the memory that is available, and to the fit's time limit."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._engine.execution.meter import OutOfTime, clock
from .._fit.memory import require_room
from .graphs import all_nodes, is_random
from .space import Space
from .tables import Tabulator

_ALLOWANCE, _GRACE_SECONDS = 1.5, 1.0
"""The time that is set aside, over the forecast; and how far past it the work may still go."""
_SHARE = 0.5
"""The most of the time limit that the sampling gives up."""


class Key(NamedTuple):
    group: str
    name: str

    def __str__(self) -> str:
        return f"{_KINDS[self.group]} {self.name}"


_KINDS = {
    "posterior": "deterministic",
    "log_likelihood": "log likelihood of",
    "log_prior": "log prior of",
}


class Derived:
    """`left_out` has a reason for each array that cannot be given, which never costs the fit."""

    def __init__(self, space: Space, graphs: Mapping[Key, Any], shape: tuple[int, int]) -> None:
        self._space, self._shape, self._reserved = space, shape, 0.0
        is_drawn = {k: any(map(is_random, all_nodes([graph]))) for k, graph in graphs.items()}
        self.left_out = {key: "it uses random numbers" for key in graphs if is_drawn[key]}
        self._graphs = {key: graph for key, graph in graphs.items() if not is_drawn[key]}
        self._rounds = [list(self._graphs)] if self._graphs else []
        self._tabulators: dict[tuple[Key, ...], Tabulator] = {}

    def require_room(self) -> None:
        sizes = {key: prod(self._shape) * size for key, size in self._bytes()}
        if sizes:
            largest, (chains, draws) = max(sizes, key=sizes.__getitem__), self._shape
            remedy = (
                "Leave it out with var_names" if largest.group == "posterior" else "Leave it out"
            )
            require_room(
                sum(sizes.values()) + 8 * prod(self._shape) * self._space.dim,
                f"With the {largest}, {chains} chains of {draws:,} draws",
                f"{remedy}, or lower draws: no estimate depends on them.",
            )

    def reserve(self, limit: float) -> float:
        """The seconds to set aside, of so many. If they will not do, the cheap arrays go first."""
        needed = self._seconds(list(self._graphs)) if self._graphs else 0.0
        self._reserved = min(needed, _SHARE * limit)
        if needed > self._reserved and len(self._graphs) > 1:
            costs = {key: self._seconds([key]) for key in self._graphs}
            self._rounds = [[key] for key in sorted(costs, key=costs.__getitem__)]
        return self._reserved

    def at(self, draws: Mapping[Any, Array], seconds_left: float) -> dict[Key, Array]:
        """From the draws of each variable's `value`."""
        deadline = clock() + max(seconds_left, self._reserved) + _GRACE_SECONDS
        lead = next(iter(draws.values())).shape[:2]
        rows = {
            v: a.reshape(prod(lead), *a.shape[2:]).astype(v.dtype, copy=False)
            for v, a in draws.items()
        }
        found, waiting = dict[Key, Array](), list(self._rounds)
        while waiting:
            keys = waiting.pop(0)
            try:
                first = {variable: array[0] for variable, array in rows.items()}
                tables = zip(keys, self._tabulator(keys, first).tables(rows, deadline), strict=True)
                found |= {key: table.reshape(*lead, *table.shape[1:]) for key, table in tables}
            except KeyboardInterrupt:
                self.left_out |= dict.fromkeys(sum(waiting, keys), "it was interrupted")
                break
            except OutOfTime:
                self.left_out |= dict.fromkeys(keys, "it would take longer than max_seconds")
            except Exception as error:
                if len(keys) > 1:  # Find the culprits.
                    waiting[:0] = [[key] for key in keys]
                else:
                    fault = f"{type(error).__name__}: {error!s:.200}"
                    self.left_out[keys[0]] = f"it cannot be computed ({fault})"
        return {key: found[key] for key in self._graphs if key in found}

    def _start(self) -> dict[Any, Array]:
        point = self._space.point(np.zeros(self._space.dim))
        return {free.value: point[free.value] for free in self._space.source.free}

    def _bytes(self) -> Iterator[tuple[Key, int]]:
        """For one draw, of each that can be computed."""
        source, point = self._space.source, self._start() if self._graphs else {}
        try:
            sizes = [*map(np.size, source.evaluate(list(self._graphs.values()), point))]
        except Exception:
            sizes = [0] * len(self._graphs)
            for k, graph in enumerate(self._graphs.values()):
                with suppress(Exception):
                    sizes[k] = np.size(source.evaluate([graph], point)[0])
        for (key, graph), size in zip(self._graphs.items(), sizes, strict=True):
            yield key, size * np.dtype(graph.dtype).itemsize

    def _seconds(self, keys: list[Key]) -> float:
        try:
            return _ALLOWANCE * self._tabulator(keys, self._start()).forecast(prod(self._shape))
        except Exception:  # Its culprit is named after the fit.
            return 0.0

    def _tabulator(self, keys: list[Key], point: Mapping[Any, Array]) -> Tabulator:
        if tuple(keys) not in self._tabulators:
            graphs = self._space.source.frozen([self._graphs[key] for key in keys], ())
            self._tabulators[tuple(keys)] = Tabulator(graphs, point)
        return self._tabulators[tuple(keys)]
