"""The pattern of a sparse Cholesky factor, in an order that keeps it small."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Ints

_CROWDED = 10
"""Times the root of the size. A row with more entries goes last, as in AMD: minimum degree would
take quadratic time over it."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """As in `kernels/triangular.py`. Within a column, the rows follow the order of the columns."""

    starts: Ints
    places: Ints

    @classmethod
    def of(cls, graph: Any, effects: Ints, most_entries: float) -> "Pattern | None":
        """For the `effects`, which are joined by the entries of a symmetric sparse `graph`."""
        order = effects[_minimum_degree(graph[effects][:, effects])]
        found = _columns(graph, order, most_entries)
        if found is None:
            return None
        # Each subtree is then eliminated in one piece, while its entries are in the cache.
        order = order[_postorder(*found)]
        starts, ranks = _columns(graph, order, np.inf) or found
        return cls(starts, order[ranks])

    @cached_property
    def order(self) -> Ints:
        """The position of each column."""
        return self.places[self.starts[:-1]]

    @cached_property
    def ranks(self) -> Ints:
        """The column of each position."""
        ranks = np.full(self.order.max() + 1, -1)
        ranks[self.order] = np.arange(len(self.order))
        return ranks

    @property
    def operations(self) -> int:
        """The multiplications of a factorisation."""
        below = np.diff(self.starts) - 1
        return int(below @ (below + 1)) // 2

    @cached_property
    def _keys(self) -> Ints:
        return (
            np.repeat(np.arange(len(self.order)), np.diff(self.starts)) * len(self.order)
            + self.ranks[self.places]
        )

    def entries(self, rows: Ints, columns: Ints) -> Ints:
        """Where the entries between these positions are held. Each must be in the pattern."""
        return np.searchsorted(self._keys, self.ranks[columns] * len(self.order) + self.ranks[rows])

    @cached_property
    def updates(self) -> Ints:
        """For each pair of rows in each column, the entry that they share."""
        counts = np.repeat(self.starts[1:], np.diff(self.starts)) - np.arange(len(self.places))
        counts[self.starts[:-1]] = 0
        first = np.repeat(np.arange(len(counts)), counts)
        second = first + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
        return self.entries(self.places[second], self.places[first])

    @cached_property
    def shared(self) -> Ints:
        """The rows that each column has in common with its panel."""
        starts, rows = self.starts.tolist(), self.ranks[self.places].tolist()
        found, j = np.zeros(len(self.order), np.int64), 2
        while j < len(found):
            last = rows[starts[j] + 1 : starts[j + 1]]
            others = ([r for r in rows[starts[k] : starts[k + 1]] if r > j] for k in (j - 1, j - 2))
            is_panel = len(last) > 1 and all(other == last for other in others)
            if is_panel:
                found[j - 2 : j + 1] = len(last), len(last), -len(last)
            j += 3 if is_panel else 1
        return found

    @property
    def lone_operations(self) -> int:
        """Those of `operations` that are outside the panels."""
        return self.operations - int(np.abs(self.shared) @ (np.abs(self.shared) + 1)) // 2

    def matrix(self, values: Any) -> Any:
        """The lower triangle with these entries, in the order of the columns."""
        from scipy import sparse

        return sparse.csc_array((values, self.ranks[self.places], self.starts), copy=True)


def _columns(graph: Any, order: Ints, most_entries: float) -> tuple[Ints, Ints] | None:
    """Where each column of the factor starts, and its rows: its own, and those of its children."""
    from scipy import sparse

    lower = sparse.tril(graph[order][:, order], -1, format="csc")
    rows, ends = lower.indices.tolist(), lower.indptr.tolist()
    inherited: dict[int, set[int]] = {}
    starts, ranks = [0], list[int]()
    for j in range(len(order)):
        column = inherited.pop(j, set())
        column.update(rows[ends[j] : ends[j + 1]])
        below = sorted(column)
        ranks += [j, *below]
        starts.append(len(ranks))
        if len(ranks) > most_entries:
            return None
        if below:
            inherited.setdefault(below[0], set()).update(below[1:])
    return np.array(starts), np.array(ranks)


def _postorder(starts: Ints, ranks: Ints) -> Ints:
    """The columns, each right after its descendants. A parent is a column's first row below."""
    size = len(starts) - 1
    parents = np.where(np.diff(starts) > 1, np.append(ranks, 0)[starts[:-1] + 1], size).tolist()
    sizes, ends = [1] * (size + 1), [size] * (size + 1)
    for column, parent in enumerate(parents):
        sizes[parent] += sizes[column]
    places = [0] * size
    for column in reversed(range(size)):  # `ends` is where the room left in a subtree ends.
        places[column] = ends[column] = ends[parents[column]] - 1
        ends[parents[column]] -= sizes[column]
    return np.argsort(places)


def _minimum_degree(graph: Any) -> Ints:
    """SuperLU's ordering. An incomplete factor that drops every entry costs nothing more."""
    from scipy import sparse
    from scipy.sparse import linalg

    degrees = np.diff(graph.indptr)
    is_crowded = degrees > min(_CROWDED * np.sqrt(len(degrees)), max(len(degrees) / 2, _CROWDED))
    crowded, rest = np.flatnonzero(is_crowded), np.flatnonzero(~is_crowded)
    if len(rest) > 1:
        matrix = sparse.csc_array(graph[rest][:, rest] != 0, dtype=float)
        matrix += sparse.eye_array(len(rest), format="csc") * (2.0 * len(rest))
        matrix.indices, matrix.indptr = (
            matrix.indices.astype(np.intc),
            matrix.indptr.astype(np.intc),
        )
        options = {"SymmetricMode": True}
        factor = linalg.spilu(matrix, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", options=options)
        rest = rest[np.argsort(factor.perm_c)]
    return np.concatenate([rest, crowded[np.argsort(degrees[crowded], kind="stable")]])
