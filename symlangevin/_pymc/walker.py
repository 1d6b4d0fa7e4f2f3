"""Walk a graph from its outputs: fold what depends on data alone, and apply a rule to the rest."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
import sympy as sp
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from .._compiler.ir.growth import tree_size
from . import elementwise, spans
from .folding import folded
from .graphs import CHECKS, core_of, name_of
from .holes import holes_after
from .idioms import plainer
from .ledger import Ledger
from .numbers import Unsupported
from .rules import only_moves, rule_for
from .selections import UNCHANGED
from .tensors import Data, Indexes, Known, Margin, PerStep, Tensor

_ADDS_ALL = {"Add", "MakeVector", "Join"}
_ADDS_FIRST = {"Sub", "Sum", "DimShuffle", "Alloc", "Reshape", *UNCHANGED, *CHECKS}
_ADDS_SOME = {"Subtensor", "AdvancedSubtensor"}
"""Operations that pass their inputs, or their first, on to the log density as they are."""
_LARGEST_ENTRY = 20_000
"""Parts, with repeats. SymPy's time goes by that count, which each operation can multiply."""


@dataclass(eq=False)
class Notes:
    """The `walls` of a translation, and the `claims` that its rules rely on, each with its node.
    No claim is granted to a node that is `doubted`. `graphs` keeps those that were made in place of
    a node, so that the next translation meets the same ones."""

    doubted: Collection[Any] = ()
    graphs: dict[Any, Any] = field(default_factory=dict)
    walls: list[Margin] = field(default_factory=list)
    claims: list[tuple[Any, Margin]] = field(default_factory=list)


class Walker:
    """`shared` gives the value of a shared variable."""

    def __init__(
        self,
        ledger: Ledger,
        notes: Notes,
        shared: Callable[[Any], Any],
        step: sp.Expr | None = None,
    ) -> None:
        self.ledger, self.step, self._notes, self._shared = ledger, step, notes, shared
        self._tensors: dict[Any, Tensor] = {}
        self._leaves: set[Any] = set()
        self._aliases: dict[Any, Any] = {}
        self._totals: dict[Any, Mapping[int, float]] = {}
        self._roots: list[Any] = []
        self._terms: tuple[set[Any], set[Any]] = set(), set()

    def define(self, variable: Any, tensor: Tensor) -> None:
        self._tensors[variable] = tensor
        self._leaves.add(variable)

    def alias(self, variable: Any, other: Any) -> None:
        self._aliases[variable] = other

    def note_totals(self, variable: Any, totals: Mapping[int, float]) -> None:
        self._totals[self.resolved(variable)] = totals

    def total_of(self, variable: Any, axis: int) -> float | None:
        return self._totals.get(self.resolved(variable), {}).get(axis)

    def resolved(self, variable: Any) -> Any:
        while True:
            other = self._aliases.get(variable)
            if other is None and name_of(variable.owner) in ("Switch", "Log"):
                other = self._made_of(variable.owner, plainer)
            if other is None:
                return variable
            variable = other

    def _made_of(self, node: Any, make: Callable[[Any], Any]) -> Any:
        if node not in self._notes.graphs:
            self._notes.graphs[node] = make(node)
        return self._notes.graphs[node]

    def node_of(self, variable: Any) -> Any:
        variable = self.resolved(variable)
        return None if variable in self._leaves else variable.owner

    def graph(self) -> Iterable[Any]:
        return ancestors(self._roots)

    def tensor(self, variable: Any) -> Tensor:
        stack = [variable := self.resolved(variable)]
        while stack:
            if (top := stack[-1]) in self._tensors:
                stack.pop()
            elif top.owner is None:
                self._tensors[top] = self._data(top)
            elif waiting := [
                p for p in map(self.resolved, top.owner.inputs) if p not in self._tensors
            ]:
                stack += waiting
            else:
                self._tensors.update(zip(top.owner.outputs, self._apply(top.owner), strict=True))
        return self._tensors[variable]

    def _data(self, variable: Any) -> Known:
        if isinstance(variable, Constant):
            return Known(variable.data, self.ledger, variable.name or "")
        if (value := self._shared(variable)) is None:
            raise Unsupported(f"{variable}, which is no variable or data of this model")
        return Known(value, self.ledger, variable.name or "", is_data=True)

    def _apply(self, node: Any) -> Sequence[Tensor]:
        inputs, name = [self._tensors[self.resolved(part)] for part in node.inputs], name_of(node)
        data = [part for part in inputs if isinstance(part, Data)]
        is_spread = name in ("Alloc", "Second") and all(isinstance(p, Known) for p in inputs[1:])
        if len(data) == len(inputs) and name not in CHECKS and not is_spread:
            return self._folded(node, data)
        if (rule := rule_for(node)) is None:
            if not isinstance(core_of(node), OpFromGraph):
                raise Unsupported(f"the operation {name.removeprefix('custom ')}")
            return self.inner(node, inputs)
        if any(isinstance(part, PerStep) and part.is_ragged for part in inputs[:1]):
            raise Unsupported("an array whose shape changes from one step of a scan to the next")
        found = rule(self, node, inputs)
        outputs = [found] if isinstance(found, Tensor) else found
        if any(output.is_new for output in outputs):
            holes = holes_after(node, inputs, outputs, only_moves=only_moves(node))
            for variable, output, own in zip(node.outputs, outputs, holes, strict=True):
                output.holes, output.is_new = own, False
                output.entry = _bounded(output.entry)
                _refuse_overflow(variable, output)
        elif name == "Cast":
            _refuse_overflow(node.outputs[0], outputs[0])
        return outputs

    def _folded(self, node: Any, inputs: Sequence[Data]) -> Sequence[Tensor]:
        """A step's arithmetic on its data stays a formula, which needs no table."""
        outputs = folded(self.ledger, node, inputs)
        is_plain = all(
            part.holes is None for part in (*inputs, *outputs) if isinstance(part, PerStep)
        )
        is_double = isinstance(outputs[0], PerStep) and node.outputs[0].dtype == "float64"
        if is_double and name_of(node) in elementwise.ARITHMETIC and is_plain:
            outputs[0].entry = elementwise.function(self, node, inputs).entry
        return outputs

    def inner(
        self,
        node: Any,
        inputs: Sequence[Tensor],
        step: sp.Expr | None = None,
        *,
        is_trial: bool = False,
    ) -> list[Tensor]:
        notes = Notes(self._notes.doubted, self._notes.graphs) if is_trial else self._notes
        other = Walker(self.ledger, notes, self._shared, self.step if step is None else step)
        if core_of(node) is node.op:
            given, outputs = node.op.inner_inputs, node.op.inner_outputs
        else:
            given, outputs = self._made_of(node, _over_batch)
        for variable, tensor in zip(given, inputs, strict=True):
            other.define(variable, tensor)
        carried = len(outputs) - node.op.info.n_nit_sot if step is not None else 0
        for outer, own in list(zip(node.outputs, outputs, strict=True))[carried:]:
            if self.is_term(outer):
                other.mark_terms([own], always=step is None and self.is_term(outer, always=True))
        other._roots = list(outputs)
        found = [*map(other.tensor, outputs)]
        if core_of(node) is node.op:
            return found
        count = node.op.batch_ndim(node)
        batch = np.broadcast_shapes(*(part.shape[:count] for part in inputs))
        return [own.broadcast((*batch, *own.shape[count:])) for own in found]

    def mark_terms(self, roots: Sequence[Any], *, always: bool = True) -> None:
        """Say which variables are terms of the log density, before they are translated."""
        self._roots += roots
        stack = [(root, always) for root in roots]
        while stack:
            variable, always = stack.pop()
            variable = self.resolved(variable)
            if variable in self._terms[always] or (node := self.node_of(variable)) is None:
                continue
            for marked in self._terms[: 1 + always]:
                marked.add(variable)
            name, parts = name_of(node), node.inputs
            if name == "Switch":
                is_support = any(_is_constant(part, np.isneginf) for part in parts[1:])
                stack += [(part, always and is_support) for part in parts[1:]]
            elif name == "Mul" and len(parts) == 2:
                weighted = zip(parts, parts[::-1], strict=True)
                stack += [(p, always) for p, w in weighted if _is_constant(w, lambda x: x > 0)]
            elif name in _ADDS_ALL or name in _ADDS_FIRST or name in _ADDS_SOME:
                own = parts if name in _ADDS_ALL else parts[:1]
                stack += [(part, always and name not in _ADDS_SOME) for part in own]

    def is_term(self, variable: Any, *, always: bool = False) -> bool:
        return variable in self._terms[always]

    def note_wall(self, margin: Margin) -> None:
        self._notes.walls.append(margin)

    def assumes(self, node: Any, *margins: Margin) -> bool:
        unsettled = [margin for margin in margins if not margin.is_met_by(margin.tensor.span)]
        if unsettled and (
            node in self._notes.doubted or any(m.tensor.holes is not None for m in unsettled)
        ):
            return False
        self._notes.claims += [(node, margin) for margin in unsettled]
        return True


def _over_batch(node: Any) -> tuple[Sequence[Any], Sequence[Any]]:
    """The inputs and outputs of a compound operation, for a batch of inputs."""
    op, given = node.op.core_op, [part.type() for part in node.inputs]
    inner = op.fgraph.unfreeze() if hasattr(op.fgraph, "unfreeze") else op.fgraph
    outputs = vectorize_graph(list(inner.outputs), dict(zip(inner.inputs, given, strict=True)))
    padding = (whole.ndim - own.ndim for own, whole in zip(outputs, node.outputs, strict=True))
    return given, [*map(pt.shape_padleft, outputs, padding)]


def _is_constant(variable: Any, test: Callable[[Any], Any]) -> bool:
    while name_of(variable.owner) == "DimShuffle":
        variable = variable.owner.inputs[0]
    return isinstance(variable, Constant) and bool(np.all(test(variable.data)))


def _bounded(entry: Callable[[Indexes], sp.Basic]) -> Callable[[Indexes], sp.Basic]:
    def checked(at: Indexes) -> sp.Basic:
        if tree_size(found := entry(at)) > _LARGEST_ENTRY:
            raise Unsupported("a formula that is too large to write out")
        return found

    return checked


def _refuse_overflow(variable: Any, tensor: Tensor) -> None:
    """Whole numbers wrap round in PyTensor, and not in a kernel."""
    if np.dtype(variable.dtype).kind in "iu" and variable.dtype != "int64":
        limits = np.iinfo(variable.dtype)
        if not tensor.span.within(spans.between(limits.min, limits.max)):
            raise Unsupported(f"whole numbers that may overflow their type, {variable.dtype}")
