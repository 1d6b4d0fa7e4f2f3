"""Lower the variables: each entry on the user's scale, and the Jacobian of that change."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from ...errors import ModelError
from ..emit.buffers import flat
from ..ir.algebra import box
from ..ir.nodes import FLAT, Auxiliary, Datum, Extent, Loop, Unknown, Whole
from ..ir.program import Centres, Context, Coupled, Obligation, Output, Range, Table
from ..transforms.base import Transform
from ..transforms.bounds import Bounds
from ..transforms.circular import Circular
from ..transforms.definite import Definite
from ..transforms.kinds import KINDS, axes_of
from .declare import declared_shape
from .scope import Lowerer, Scope

_SMALLEST_GROUP = 8


class Variables:
    """With `reports`, an entry is as results have it, which for an angle is within one turn."""

    def __init__(self, lower: Lowerer, *, rolls: bool) -> None:
        self._lower, self._names, self._rolls = lower, lower.names, rolls
        self.reports = True
        self._scopes = {False: Scope(), True: Scope(reads_given=True)}
        self._transforms: dict[int, Transform] = {}
        self._bound_tables: dict[tuple[int, int], int] = {}

    def entry(self, slot: int, indexes: Sequence[sp.Expr]) -> sp.Expr:
        variable = self._names.variables[slot]
        if not variable.is_coupled:
            return self.constrained(Unknown(slot, *indexes), slot)
        transform, at = self._transform(slot), [indexes[axis] for axis in axes_of(variable)]
        return transform.reported(at) if self.reports else transform.constrain(at)

    def extent(self, slot: int, axis: int) -> sp.Expr:
        """On the user's scale."""
        is_free = self._names.variables[slot].constraint is None
        return Extent(Unknown(slot), axis) if is_free else self._shape(slot)[axis]

    def constrained(self, unknown: Unknown, slot: int) -> sp.Expr:
        """An entry on the user's scale, within the fixed bounds of variable `slot`."""
        return self._bounds(slot, unknown.indexes).constrain(unknown)

    def log_jacobian(self) -> sp.Expr:
        terms = []
        scalars: dict[Any, list[int]] = defaultdict(list)
        for slot, variable in enumerate(self._names.variables):
            if not variable.is_coupled and variable.lower is None and variable.upper is None:
                continue
            if not (variable.shape or variable.is_coupled):
                scalars[variable.lower, variable.upper].append(slot)
                continue
            ranges = self._free_ranges(slot)
            free = [span.index for span in ranges]
            if variable.is_coupled:
                term = self._transform(slot).log_jacobian(free)
            else:
                term = self._bounds(slot, free).log_jacobian(Unknown(slot, *free))
            for span in reversed(ranges):
                term = Loop.over(term, span.index, span.lower, span.upper)
            terms.append(term)
        return sp.Add(*terms, *map(self._scalar_log_jacobians, scalars.values()))

    def fixed_bounds(self, slot: int) -> tuple[Output | None, Output | None]:
        variable = self._names.variables[slot]
        if variable.is_coupled:
            return None, None
        ranges = self._free_ranges(slot)
        bounds = self._bounds(slot, [span.index for span in ranges])
        lower, upper = (
            None if bound is None else Output(variable.name, bound, ranges)
            for bound in (bounds.lower, bounds.upper)
        )
        return lower, upper

    def coupled(self, slot: int) -> Coupled:
        transform, name = self._transform(slot), self._names.variables[slot].name
        ranges, free = box(transform.shape), box(transform.free_shape(transform.shape))
        at = [span.index for span in free]
        inverse = replace(transform, bounds=partial(self._bounds, slot, given=True))
        return Coupled(
            Output(name, transform.reported([span.index for span in ranges]), ranges),
            Output(name, inverse.unconstrain(at), free),
            Output(name, flat(sp.S.Zero, transform.owner(at), transform.shape), free),
            transform.is_interval,
        )

    def _shape(self, slot: int) -> tuple[sp.Expr, ...]:
        variable = self._names.variables[slot]
        return tuple(
            self._lower.integer(n, self._scopes[False], variable.symbol) for n in variable.shape
        )

    def _transform(self, slot: int) -> Transform:
        if slot not in self._transforms:
            variable = self._names.variables[slot]
            kind = KINDS[variable.constraint]
            shape = tuple(self.extent(slot, axis) for axis in axes_of(variable))
            own = [self._names.add(Centres(slot))] if kind is Circular else []
            made = self._transforms[slot] = kind(
                variable.name, slot, shape, partial(self._bounds, slot), *own
            )
            if isinstance(made, Definite):
                self._names.factors[made.matrix] = made.factor
        return self._transforms[slot]

    def _free_ranges(self, slot: int) -> tuple[Range, ...]:
        variable = self._names.variables[slot]
        rank = len(variable.shape)
        if variable.constraint is not None:
            rank = len((transform := self._transform(slot)).free_shape(transform.shape))
        return box([Extent(Unknown(slot), axis) for axis in range(rank)])

    def _scalar_log_jacobians(self, slots: list[int]) -> sp.Expr:
        """Scalars with the same bounds; many of them share one loop."""
        bounds = self._bounds(slots[0], ())
        if len(slots) < _SMALLEST_GROUP or not self._rolls:
            return sp.Add(*(bounds.log_jacobian(Unknown(slot)) for slot in slots))
        (span,) = box([sp.S(len(slots))])
        position = self._names.table(Table(np.array(slots, float), of_starts=True), span.index)
        term = bounds.log_jacobian(Unknown(FLAT, Whole(position)))
        return Loop.over(term, span.index, 0, span.upper)

    def _bounds(self, slot: int, indexes: Sequence[sp.Expr], *, given: bool = False) -> Bounds:
        """Those of one entry. With `given`, other variables are read as `Transform.given` does."""
        variable = self._names.variables[slot]
        found: list[sp.Expr | None] = []
        for side, bound in enumerate((variable.lower, variable.upper)):
            if isinstance(bound, np.ndarray):
                found.append(self._bound_table(slot, side, bound, indexes))
            elif isinstance(bound, sp.IndexedBase | sp.MatrixSymbol) and variable.shape:
                found.append(self._bound_array(slot, bound, indexes, given=given))
            else:
                found.append(
                    None if bound is None else self._lower.scalar(bound, self._scopes[given])
                )
        return Bounds(*found)

    def _bound_array(
        self, slot: int, bound: sp.Basic, indexes: Sequence[sp.Expr], *, given: bool
    ) -> sp.Expr:
        """An entry of an array that holds one bound for each entry of the variable."""
        variable = self._names.variables[slot]
        if len(declared_shape(bound) or ()) != len(variable.shape):
            raise ModelError(
                f"The bound {bound} of {variable.name} must have the shape {variable.shape}, as "
                f"{variable.name} has. Declare it so, or give one number."
            )
        if (other := self._names.variable_slot(bound)) is not None:
            for axis, size in enumerate(self._shape(other)):
                self._require_fit(slot, axis, size)
            return Auxiliary(other, *indexes) if given else self.entry(other, indexes)
        whole = Datum(self._names.data_slot(bound, Scope()))
        for axis in range(len(indexes)):
            self._require_fit(slot, axis, Extent(whole, axis))
        return Datum(whole.slot, *indexes)

    def _require_fit(self, slot: int, axis: int, extent: sp.Expr) -> None:
        source = sp.Symbol(f"the bounds of {self._names.variables[slot].name}")
        sizes = (extent, Extent(Unknown(slot), axis))
        self._names.require(Obligation("agree", sizes, Context(), source))

    def _bound_table(
        self, slot: int, side: int, values: np.ndarray, indexes: Sequence[sp.Expr]
    ) -> sp.Expr:
        variable = self._names.variables[slot]
        if values.ndim != len(variable.shape):
            raise ModelError(
                f"A bound of {variable.name} has the shape {values.shape}, but {variable.name} has "
                f"the shape {variable.shape}. Give one number, or one for each entry."
            )
        if (slot, side) not in self._bound_tables:
            self._bound_tables[slot, side] = self._names.add(Table(values))
            for axis, extent in enumerate(values.shape):
                self._require_fit(slot, axis, sp.S(extent))
        return Datum(self._bound_tables[slot, side], *indexes)
