"""The named values of `where`. Each is lowered once, when first read, after all that it reads."""

import graphlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import sympy as sp

from ...errors import ModelError
from ..ir.algebra import box
from ..ir.definitions import Definition
from ..ir.functions import Exp
from ..ir.growth import bounded, tree_size
from ..ir.nodes import varies
from ..ir.program import Obligation, Output
from ..passes.log_scale import in_logarithms
from ..passes.short_sums import PAIR, written_out
from ..passes.stable import stabilise
from .entries import axis_name, entry, extents, in_definition
from .odes import Equation
from .recurrences import Group
from .rules import Named
from .scope import Lowerer, Scope

_LARGEST_IN_LINE = 400
"""Parts of a value that is written out wherever it is read, where the prover can see into it.
Beyond that it is kept in an array, or a chain of values would grow exponentially."""


class NamedValues:
    """`logged` are the names that stand somewhere under a logarithm."""

    def __init__(self, lower: Lowerer, named: Mapping[str, Named], logged: Collection[str]) -> None:
        self._lower, self.named, self._logged = lower, named, logged
        self._reads = {name: value.mentions() & named.keys() for name, value in named.items()}
        self._groups = _groups(self._reads)
        self._values: dict[str, Output] = {}
        self._open: Group | None = None

    def read(
        self, array: sp.Basic, indexes: Sequence[sp.Expr], scope: Scope, source: sp.Basic
    ) -> sp.Expr:
        name, group = str(array.name), self._open
        is_own = group is not None and name in group.named
        if not is_own:
            self.lower_all([name])
        remedy = "Give the first entries keys of their own, as in h[0]." if is_own else ""
        for axis, (index, size) in enumerate(
            zip(indexes, extents(self._lower, self.named[name]), strict=True)
        ):
            self._lower.names.require(
                Obligation("index", (index, size), scope.context, source, name, axis, remedy)
            )
        if group is not None and is_own:
            return group.read(name, indexes, scope, source)
        value = self._values[name]
        return bounded(
            value.body.xreplace({r.index: k for r, k in zip(value.ranges, indexes, strict=True)})
        )

    def scalars_with(self, node: sp.Expr) -> sp.Expr:
        """The sum of the named numbers in which `node` stands."""
        return sp.Add(*(v.body for v in self._values.values() if not v.ranges and v.body.has(node)))

    def lower_all(self, names: Collection[str]) -> None:
        needed, stack = set(), [name for name in names if name not in self._values]
        while stack:
            if (name := stack.pop()) not in needed and name not in self._values:
                needed.add(name)
                stack += self._reads[name]
        for group in self._groups if needed else ():
            if needed & group:
                self._lower_group({name: self.named[name] for name in sorted(group)})

    def _lower_group(self, group: Mapping[str, Named]) -> None:
        if any(self._reads[name] & group.keys() for name in group):
            self._recurrence(group)
        for name in group:
            if name not in self._values:
                self._values[name] = self._plain(group[name], group.keys())

    def _recurrence(self, group: Mapping[str, Named]) -> None:
        for name in (name for name, named in group.items() if named.equation is not None):
            raise ModelError(
                f"The ODE of {name} reads {name} itself, directly or through other named values. "
                "Write its rates in terms of its states, and its start without it."
            )
        self._open = Group(self._lower, group)
        written, self._open = self._open.definition(), None
        definition = written.with_bodies(lambda body: stabilise(written_out(body, PAIR)))
        logs = in_logarithms(definition, self._lower.names) if group.keys() & self._logged else None
        for number, member in enumerate(definition.members):
            ranges = box(member.shape)
            body = (logs or definition).read(*(span.index for span in ranges), member=number)
            self._values[member.name] = Output(member.name, Exp(body) if logs else body, ranges)

    def _plain(self, named: Named, group: Collection[str]) -> Output:
        for other in sorted(self._reads[named.name].intersection(group) - self._values.keys()):
            self._values[other] = self._plain(self.named[other], group)
        if named.equation is not None:
            try:
                return Equation(self._lower, named).solution()
            except ModelError as error:
                raise in_definition(named.symbol, error) from None
        scope = Scope()
        for axis, size in enumerate(extents(self._lower, named)):
            scope, _ = scope.enter(axis_name(named.rules, axis), 0, size - 1)
        ranges = scope.context.ranges
        indexes = [span.index for span in ranges]
        body = entry(self._lower, named, named.rules, indexes, scope)
        self._lower.names.bodies.update(dict.fromkeys(indexes[-1:], body))
        if varies(body) and tree_size(body) > _LARGEST_IN_LINE:
            body = Definition.table(named.name, ranges, stabilise(body)).read(*indexes)
        return Output(named.name, body, ranges)


def _groups(reads: Mapping[str, set[str]]) -> list[set[str]]:
    """The sets of names that read each other, each after those that it reads."""
    if not reads:
        return []
    from scipy.sparse import coo_array, csgraph

    numbers = {name: k for k, name in enumerate(sorted(reads))}
    edges = np.array(
        [(k, numbers[b]) for a, k in numbers.items() for b in sorted({a, *reads[a]})], np.int32
    )
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)))
    labels = csgraph.connected_components(graph, connection="strong")[1]
    sorter = graphlib.TopologicalSorter[int]()
    for reader, read in labels[edges].tolist():
        sorter.add(reader, *({read} - {reader}))
    return [
        {name for name, k in numbers.items() if labels[k] == label}
        for label in sorter.static_order()
    ]
