"""Lower an ODE to a recurrence over the stages of a Runge-Kutta method.

The method and the steps are data (`bind/mesh.py`), so the rates stand once in a kernel, and other
steps need no other kernel. The gradient is exactly that of the solution as it is computed.
"""

import sympy as sp

from ...errors import ModelError
from ..bind import mesh
from ..ir.algebra import total
from ..ir.definitions import Clause, Definition, Member
from ..ir.functions import Equal, Less, Select
from ..ir.nodes import Datum, Earlier, Extent, Whole, varies
from ..ir.program import Mesh, Obligation, Output, Range
from ..ir.text import index_name
from ..passes.stable import stabilise
from .entries import extents
from .rules import Named
from .scope import Lowerer, Scope

_STATES, _RATES = 0, 1


class Equation:
    """`subject` is the scope inside the loop over the free index, if there is one."""

    def __init__(self, lower: Lowerer, named: Named) -> None:
        assert named.equation is not None
        self._lower, self._named = lower, named
        self._states, self._rates, self._starts, self._times, self._time, self._t0 = named.equation
        self._subject, shape = Scope(), extents(lower, named)
        free = self._free_indexes()
        self._check_shape(free, shape)
        for symbol, size in zip(free, shape, strict=False):
            self._subject, span = self._subject.enter(index_name(symbol), 0, size - 1)
            self._subject = self._subject.bind({symbol: span.index})
        self._batch = self._subject.context.ranges
        self._at = [span.index for span in self._batch]
        scope, self._rows = self._subject.enter("the time's index", 0, shape[-2] - 1)
        self._before, self._gap = self._interval(scope)
        self._stages, self._ends = (
            lower.names.add(Mesh(table, self._gap, scope.context.ranges)) for table in mesh.TABLES
        )

    def solution(self) -> Output:
        count, size = Extent(Datum(self._stages), 0), sp.S(len(self._states))
        sizes = *(span.length for span in self._batch), size
        members = (
            Member(f"{self._named.name}_stages", (count, *sizes), 0),
            Member(f"{self._named.name}_rates", (count - 1, *sizes), 0),
        )
        clauses = (
            *(self._start(k) for k in range(size)),
            self._advance(count),
            *(self._rate(k, count) for k in range(size)),
        )
        _, columns = Scope().enter("", 0, size - 1)
        stage = Whole(Datum(self._ends, self._rows.index))
        body = Definition(members, clauses, count).read(stage, *self._at, columns.index)
        return Output(self._named.name, body, (*self._batch, self._rows, columns))

    def _free_indexes(self) -> list[sp.Symbol]:
        names, own = self._lower.names, {*self._states, *self._time}
        for symbol in filter(names.is_declared, sorted(own, key=str)):
            raise ModelError(
                f"{symbol} is a state or the time of the ODE, and also a variable, data or a named "
                "value. Give the ODE a symbol of its own."
            )
        parts = sp.Tuple(self._rates, self._starts, self._t0)
        indexes = {
            s for read in parts.atoms(sp.Indexed) for k in read.indices for s in k.free_symbols
        }
        free = (s for s in parts.free_symbols - own if isinstance(s, sp.Symbol | sp.Idx))
        return sorted(
            (s for s in free if not names.is_declared(s) and (s.is_integer or s in indexes)),
            key=str,
        )

    def _check_shape(self, free: list[sp.Symbol], shape: list[sp.Expr]) -> None:
        named, count = self._named, len(self._states)
        if len(free) > 1 or len(shape) != len(free) + 2:
            first = f", after a first axis for the free index {free[0]}" if free else ""
            raise ModelError(
                f"{named.name} has the shape {named.shape}, and the ODE {len(free)} free indexes. "
                f"Give it a row for each time and {count} columns{first}; one free index at most."
            )
        self._agree(shape[-1], sp.S(count), f"{named.name} and the states of its ODE")

    def _agree(self, first: sp.Expr, second: sp.Expr, what: str) -> None:
        self._lower.names.require(
            Obligation("agree", (first, second), Scope().context, sp.Symbol(what))
        )

    def _interval(self, scope: Scope) -> tuple[sp.Expr, sp.Expr]:
        """When the interval that ends at a row begins, and its length."""
        times, row = self._times, self._rows.index
        holes = [sp.Dummy(integer=True) for _ in range(2 if len(times.shape or ()) == 2 else 1)]
        if len(holes) > len(self._batch) + 1:
            raise ModelError(
                f"The times have the shape {times.shape}, but the ODE has no free index to choose "
                "a row by. Give one list of times."
            )
        read, t0 = sp.Indexed(times, *holes), self._lower.scalar(self._t0, self._subject)
        first = self._lower.scalar(read, scope.bind(dict.fromkeys(holes, sp.S.Zero)))
        if varies(first + t0) or not isinstance(first, Datum):
            raise ModelError(
                "The times of an ODE and t0 must be data, since its steps cannot depend on a "
                "variable. Rescale time inside the rates instead."
            )
        spans, what = scope.context.ranges[-len(holes) :], f"{self._named.name} and its times"
        for axis, span in enumerate(spans):
            self._agree(Extent(Datum(first.slot), axis), span.length, what)
        at = {hole: span.index for hole, span in zip(holes, spans, strict=True)}
        end = self._lower.scalar(read, scope.bind(at))
        before = Select(Equal(row, 0), t0, end.xreplace({row: row - 1}))
        reason = (
            "has the time {value}{place}, which lies before the one above it, or before t0. "
            "Sort the times, or lower t0."
        )
        values = 1 - Less(end, before), end
        self._lower.names.require(
            Obligation("holds", values, scope.context, self._named.symbol, reason)
        )
        return before, end - before

    def _column(self, stage: sp.Expr, column: sp.Expr | int) -> sp.Expr:
        return Datum(self._stages, stage, column)

    def _in_interval(self, expr: sp.Expr, stage: sp.Expr, column: int) -> sp.Expr:
        return expr.xreplace({self._rows.index: Whole(self._column(stage, column))})

    def _clause(
        self, member: int, stages: Range, state: int, value: sp.Basic, scope: Scope
    ) -> Clause:
        scope, columns = scope.enter("", state, state)
        body = self._lower.names.bodies[columns.index] = self._lower.scalar(value, scope)
        return Clause(member, (stages, *self._batch, columns), stabilise(body))

    def _start(self, state: int) -> Clause:
        scope, stages = self._subject.enter("", 0, 0)
        return self._clause(_STATES, stages, state, self._starts[state], scope)

    def _rate(self, state: int, count: sp.Expr) -> Clause:
        scope, stages = self._subject.enter("", 0, count - 2)
        q = stages.index
        bound = {u: Earlier(_STATES, q, q, *self._at, k) for k, u in enumerate(self._states)}
        now = self._before + self._gap * self._column(q, mesh.ELAPSED)
        bound |= dict.fromkeys(self._time, self._in_interval(now, q, mesh.NEXT_INTERVAL))
        return self._clause(_RATES, stages, state, self._rates[state], scope.bind(bound))

    def _advance(self, count: sp.Expr) -> Clause:
        _, stages = Scope().enter("", 1, count - 1)
        _, columns = Scope().enter("", 0, len(self._states) - 1)
        q, place = stages.index, (*self._at, columns.index)
        first = Whole(self._column(q, mesh.FIRST))

        def term(k: sp.Expr) -> sp.Expr:
            return self._column(q, mesh.WEIGHTS + k) * Earlier(_RATES, q, first + k, *place)

        move = self._in_interval(self._gap, q, mesh.INTERVAL) * total(term, 0, q - first - 1)
        return Clause(
            _STATES, (stages, *self._batch, columns), Earlier(_STATES, q, first, *place) + move
        )
