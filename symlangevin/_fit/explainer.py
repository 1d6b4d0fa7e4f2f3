"""Tell the engine's findings in the user's own symbols."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from .._arrays import Floats, Ints
from .._compiler.describe import describe, name_indexes
from .._compiler.ir.evaluate import Grid
from .._compiler.ir.faults import Fault, faults_in
from .._compiler.ir.nodes import Datum, Loop, Unknown, free_indexes, varies, walk
from .._compiler.ir.text import brief
from .._compiler.model import Model
from .._compiler.names import listed, names_of
from .._engine.target import Undefined
from .._results.layout import Layout


@dataclass(frozen=True, eq=False)
class ModelExplainer:
    model: Model
    layout: Layout

    def label(self, quantity: int) -> str:
        return self.layout.label(quantity)

    def names(self, positions: Ints) -> str:
        return listed(names_of(positions, self.model))

    def outside_domain(self, point: Floats) -> Undefined | None:
        for fault in self._faults(point):
            argument = fault.argument()
            if argument is not None:
                return self._undefined(fault, *argument)
        return None

    def not_finite(self, point: Floats) -> str:
        faults = sorted(self._faults(point), key=lambda fault: varies(fault.node))
        if not faults:
            return "Its gradient overflows there. Rescale the data, or give a valid start as x0."
        fault = faults[0]
        if varies(fault.node) and (argument := fault.argument()) is not None:
            return f"{self._undefined(fault, *argument).reason} Or give a valid start as x0."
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
        grid = Grid(self.model.binding, point.__getitem__)
        for output in self.model.program.outputs:
            yield from faults_in(output.body, grid.enter_all(output.ranges))

    def _undefined(self, fault: Fault, argument: sp.Expr, value: float) -> Undefined:
        nodes = list(walk(argument))
        unknowns = [node for node in nodes if isinstance(node, Unknown)]
        has_rows = any(isinstance(n, Loop) or (isinstance(n, Datum) and n.indexes) for n in nodes)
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
        return f" at {', '.join(parts)}" if parts else ""
