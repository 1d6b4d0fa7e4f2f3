"""Walk a graph from its outputs: fold what depends on data alone, and apply a rule to the rest."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant

from .._arrays import Array
from . import conditions, elementwise, matrices, reductions, scans, selections
from .ledger import Ledger
from .numbers import CHECKS, evaluate, perform
from .tensors import Known, Rule, Tensor, Unsupported, name_of

_RULES: dict[str, Rule] = {
    **elementwise.RULES,
    **conditions.RULES,
    **selections.RULES,
    **reductions.RULES,
    **matrices.RULES,
    **scans.RULES,
}
_BATCHED = {
    "Dot",
    "Cholesky",
    "Solve",
    "SolveTriangular",
    "CholeskySolve",
    "MatrixInverse",
    "Det",
    "SLogDet",
}
_ADDS_FIRST = {"Sub", "Sum", "DimShuffle", "Subtensor", "AdvancedSubtensor", "Alloc", *CHECKS}
"""Operations that pass their first input on to the log density as it is."""
Point = tuple[float, Mapping[Any, Array]]
"""A scale, and a value for each unknown."""


class Walker:
    """`given` has the unknowns. `aliases` gives the variable that one stands for, and `shared`
    gives the value of a shared one. `points` makes random points when they are first needed.

    It gathers the margins that are `walls`, and those that were `settled` only by trial.
    """

    def __init__(
        self,
        ledger: Ledger,
        given: Mapping[Any, Tensor],
        aliases: Callable[[Any], Any],
        shared: Callable[[Any], Any],
        points: Callable[[], Sequence[Point]] | None = None,
        *,
        is_inner: bool = False,
    ) -> None:
        self.ledger, self.is_inner = ledger, is_inner
        self.walls: list[Any] = []
        self.settled: list[Any] = []
        self._tensors, self._leaves = dict(given), set(given)
        self.resolved, self._shared, self._points = aliases, shared, points
        self._terms: tuple[set[Any], set[Any]] = set(), set()

    def define(self, variable: Any, tensor: Tensor) -> None:
        self._tensors[variable] = tensor
        self._leaves.add(variable)

    def node_of(self, variable: Any) -> Any:
        variable = self.resolved(variable)
        return None if variable in self._leaves else variable.owner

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
        if isinstance(variable, SharedVariable):
            return Known(self._shared(variable), self.ledger, variable.name or "", is_data=True)
        raise Unsupported(f"{variable}, which is no variable or data of this model")

    def _apply(self, node: Any) -> Sequence[Tensor]:
        inputs, name = [self._tensors[self.resolved(part)] for part in node.inputs], name_of(node)
        known = [part for part in inputs if isinstance(part, Known)]
        if len(known) == len(inputs) and name not in (*CHECKS, "Alloc", "Second"):
            source = next((part.name for part in known if part.name), "")
            is_data = any(part.is_data for part in known)
            values = perform(node, [part.value for part in known])
            return [Known(value, self.ledger, source, is_data) for value in values]
        is_batched = hasattr(node.op, "core_op") and name not in _BATCHED
        if name in _RULES and not is_batched:
            found = _RULES[name](self, node, inputs)
            return [found] if isinstance(found, Tensor) else found
        if not isinstance(node.op, OpFromGraph):
            raise Unsupported(f"the operation {name}{' on a batch' * is_batched}")
        inner = self.inner(dict(zip(node.op.inner_inputs, inputs, strict=True)))
        return [*map(inner.tensor, node.op.inner_outputs)]

    def inner(self, given: dict[Any, Tensor]) -> "Walker":
        return Walker(self.ledger, given, lambda same: same, self._shared, is_inner=True)

    def at(self, point: Mapping[Any, Array], variable: Any, known: dict[Any, Any]) -> Any:
        """Its value, with the unknowns at this point. `known` keeps the steps on the way."""

        def leaf(part: Any) -> Any:
            if (other := self.resolved(part)) is not part:
                return evaluate(other, known, leaf)
            if part in point:
                return point[part]
            found = self._tensors.get(part) or (None if part.owner else self._data(part))
            return found.value if isinstance(found, Known) else None

        return evaluate(variable, known, leaf)

    def probed(self, variable: Any) -> list[tuple[float, Array]] | None:
        if self._points is None:
            return None
        found = []
        for scale, point in self._points():
            try:
                found.append((scale, np.asarray(self.at(point, variable, {}), float)))
            except (np.linalg.LinAlgError, ValueError):
                found.append((scale, np.full(self.tensor(variable).shape, np.nan)))
        return found

    def mark_terms(self, roots: Iterable[Any]) -> None:
        """Say which variables are terms of the log density, before they are translated."""
        stack = [(root, True) for root in roots]
        while stack:
            variable, always = stack.pop()
            if variable in self._terms[always] or (node := self.node_of(variable)) is None:
                continue
            for marked in self._terms[: 1 + always]:
                marked.add(variable)
            name, parts = name_of(node), node.inputs
            if name == "Switch":
                is_support = any(map(self._is_minus_infinity, parts[1:]))
                stack += [(part, always and is_support) for part in parts[1:]]
            elif name == "Add" or name in _ADDS_FIRST:
                is_whole = always and "Subtensor" not in name
                stack += [(part, is_whole) for part in (parts if name == "Add" else parts[:1])]

    def _is_minus_infinity(self, variable: Any) -> bool:
        while name_of(variable.owner) == "DimShuffle":
            variable = variable.owner.inputs[0]
        return isinstance(variable, Constant) and bool(np.all(variable.data == -np.inf))

    def is_term(self, variable: Any, *, always: bool = False) -> bool:
        return variable in self._terms[always]

    def note_wall(self, margin: Any) -> None:
        self.walls.append(margin)

    def note_settled(self, margin: Any) -> None:
        self.settled.append(margin)
