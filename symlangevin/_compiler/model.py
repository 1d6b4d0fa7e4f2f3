"""A user's model with its data: the one record that the prover and the code generator read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from .._arrays import Floats
from ..errors import ModelError
from .bind.binder import bind, bounds_of
from .bind.data import as_floats
from .ir.evaluate import Grid
from .ir.program import Binding, Choices, Given, Mesh, Output, Program
from .lower.declare import by_name
from .transforms.vector import Ranges


@dataclass(frozen=True, eq=False)
class Model:
    """A program bound to data. `shapes` are the variables', on the user's scale."""

    program: Program
    data: Mapping[str, Floats]
    binding: Binding
    ranges: Ranges
    shapes: tuple[tuple[int, ...], ...]
    choices: Choices

    @classmethod
    def bound(
        cls, program: Program, data: Mapping[str, Floats], choices: Choices | None = None
    ) -> "Model":
        choices = choices or Choices()
        binding, shapes = bind(program, data, choices)
        return cls(program, data, binding, bounds_of(program, binding), shapes, choices)

    def with_choices(self, **changes: Any) -> "Model":
        """The data have passed their checks, but other steps may read other entries of them."""
        program = replace(self.program, switches=())
        data = {**self.data, **self.sizes()}
        found = Model.bound(program, data, replace(self.choices, **changes))
        return replace(found, program=self.program, data=self.data)

    @cached_property
    def given(self) -> Binding:
        """The binding in which the variables have their shapes on the user's scale."""
        return replace(self.binding, shapes=self.shapes)

    @property
    def has_equations(self) -> bool:
        return any(isinstance(slot, Mesh) for slot in self.program.slots)

    @property
    def potential(self) -> sp.Expr:
        """U in the unconstrained variables."""
        return self.program.outputs[0].body

    def shape_of(self, output: Output) -> tuple[int, ...]:
        return Grid(self.binding).enter_all(output.ranges).shape[::-1]

    def with_data(self, mapping: Any) -> "Model":
        """The same program, with some or all of the data replaced."""
        fresh = read_data(mapping)
        known = {*self.data, *(s.name for s in self.program.slots if isinstance(s, Given))}
        for name in fresh.keys() - known:
            raise ModelError(
                f"with_data was given {name}, which is not data of this model. "
                f"Its data are: {', '.join(sorted(known)) or 'none'}."
            )
        return Model.bound(self.program, {**self.data, **fresh})

    def sizes(self) -> dict[str, Floats]:
        """Sizes found from arrays that another expression on this model may not mention."""
        sizes = {}
        for slot, array in zip(self.program.slots, self.binding.arrays, strict=True):
            if isinstance(slot, Given) and not array.ndim:
                sizes[slot.name] = array
            elif isinstance(slot, Given):
                sizes |= _named_extents(slot.symbol.shape or (), array.shape)
        for variable, shape in zip(self.program.variables, self.shapes, strict=True):
            sizes |= _named_extents(variable.shape, shape)
        return sizes


def _named_extents(declared: Any, shape: tuple[int, ...]) -> dict[str, Floats]:
    pairs = zip(declared, shape, strict=False)
    return {e.name: as_floats(n, e.name) for e, n in pairs if isinstance(e, sp.Symbol)}


def read_data(mapping: Any) -> dict[str, Floats]:
    return {name: as_floats(value, name) for name, value in by_name(mapping, "data").items()}
