"""Tell the engine's findings in the user's own symbols."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from math import prod

import numpy as np
import sympy as sp

from .._arrays import Floats, Ints
from .._compiler.describe import describe, name_indexes
from .._compiler.ir.definitions import Definition, definition_of
from .._compiler.ir.evaluate import Grid, Swept
from .._compiler.ir.faults import Fault, faults_in
from .._compiler.ir.nodes import Computed, Datum, Loop, Unknown, free_indexes, varies, walk
from .._compiler.ir.text import brief
from .._compiler.limits import is_short
from .._compiler.lower.factors import UNNAMED
from .._compiler.model import Model
from .._compiler.names import listed, names_of
from .._compiler.pipeline import members_kernel
from .._engine.target import Undefined
from .._results.layout import Layout
from .._runtime.kernel import Kernel


@dataclass(frozen=True, eq=False)
class ModelExplainer:
    """`order` has the place in `layout` of each of the engine's quantities."""

    model: Model
    layout: Layout
    order: Ints
    _kernels: dict[Definition, Kernel] = field(default_factory=dict)

    def label(self, quantity: int) -> str:
        return self.layout.label(int(self.order[quantity]))

    def names(self, positions: Ints) -> str:
        return listed(names_of(positions, self.model))

    def outside_domain(self, point: Floats) -> Undefined | None:
        for fault in self._faults(point):
            if (found := self._undefined(fault)) is not None:
                return found
        return None

    def not_finite(self, point: Floats) -> str:
        faults = sorted(self._faults(point), key=lambda fault: varies(fault.node))
        if not faults:
            return "Its gradient overflows there. Rescale the data, or give a valid start as x0."
        fault = faults[0]
        if varies(fault.node) and (found := self._undefined(fault)) is not None:
            return f"{found.reason} Or give a valid start as x0."
        reads = [
            n
            for n in walk(fault.node)
            if isinstance(n, Datum) and free_indexes(n) <= free_indexes(fault.node)
        ]
        values = [f"{self._text(read, fault)} = {fault.value_of(read):g}" for read in reads[:3]]
        where = f", where {' and '.join(values)}" if values else ""
        remedy = (
            "Rescale the data, or give a valid start as x0."
            if varies(fault.node)
            else "Correct the data, or skip such rows with a Piecewise: 0 times infinity is not 0."
        )
        term = self._text(fault.node, fault)
        return f"{term} is {fault.value_of(fault.node):g}{self._place(fault)}{where}. {remedy}"

    def _faults(self, point: Floats) -> Iterator[Fault]:
        grid = Grid(
            self.model.binding, point.__getitem__, swept=Swept(partial(self._compiled, point))
        )
        for output in self.model.program.outputs:
            yield from faults_in(output.body, grid.enter_all(output.ranges))

    def _compiled(self, point: Floats, definition: Definition) -> list[Floats] | None:
        """The arrays of a definition that NumPy would take long over."""
        binding, members = self.model.binding, definition.members
        if is_short(definition.read(), binding):
            return None
        if definition not in self._kernels:
            self._kernels[definition] = members_kernel(definition, binding)
        shapes = [tuple(int(Grid(binding).integers(n)) for n in m.shape) for m in members]
        parts = np.split(
            self._kernels[definition](point[None])[1][0], np.cumsum([*map(prod, shapes)])
        )
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]

    def _undefined(self, fault: Fault) -> Undefined | None:
        if isinstance(fault.node, Computed):
            name = definition_of(fault.node).members[0].name.removesuffix("_factor")
            subject = "A matrix that is factored" if name == UNNAMED else name
            remedy = "Add a small multiple of the identity, if it always should be."
            return Undefined(f"{subject} is not positive definite there. {remedy}", False)
        if (found := fault.argument()) is None:
            return None
        argument, value = found
        nodes = list(walk(argument))
        unknowns = [node for node in nodes if isinstance(node, Unknown)]
        has_rows = any(
            isinstance(n, Loop | Computed) or (isinstance(n, Datum) and n.indexes) for n in nodes
        )
        is_fixed = len(unknowns) == 1 and not has_rows
        if not is_fixed:
            remedy = "The default estimator rejects such steps, given a start inside the domain."
        elif any(self.model.program.bounds[unknowns[0].slot]):
            remedy = "The variable's declared range reaches past that: narrow it in bounds."
        else:
            remedy = "Declare the variable with positive=True, or give its range in bounds."
        term = self._text(fault.node, fault)
        reason = f"{term} is undefined{self._place(fault)} where its argument is {value:.3g}."
        return Undefined(f"{reason} {remedy}", is_fixed)

    def _names(self, fault: Fault) -> dict[sp.Symbol, sp.Expr]:
        return name_indexes(fault.node, self.model.program, self.model.binding)

    def _text(self, expr: sp.Expr, fault: Fault) -> str:
        return brief(describe(expr, self.model.program, self.model.binding, self._names(fault)))

    def _place(self, fault: Fault) -> str:
        parts = [f"{name} = {fault.value_of(k):.0f}" for k, name in self._names(fault).items()]
        within = f" in the definition of {fault.within.members[0].name}" if fault.within else ""
        return within + (f" at {', '.join(parts)}" if parts else "")
