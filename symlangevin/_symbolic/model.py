"""A user's model with its data: the one record that the prover and the code generator read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from .._arrays import Floats
from ..errors import ModelError
from .bind import bind, bounds_of
from .data import as_floats
from .declare import by_name, declare_variables
from .frontend import FrontEnd, as_expression
from .program import Binding, Given, Program


@dataclass(frozen=True, eq=False)
class Model:
    """A program bound to data. `lower` and `upper` bound each scalar unknown."""

    program: Program
    data: Mapping[str, Floats]
    binding: Binding
    lower: Floats
    upper: Floats

    @classmethod
    def bound(cls, program: Program, data: Mapping[str, Floats]) -> "Model":
        binding = bind(program, data)
        return cls(program, data, binding, *bounds_of(program, binding))

    @property
    def potential(self) -> sp.Expr:
        """U in the unconstrained variables."""
        return self.program.outputs[0].body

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

    def arrays(self, expressions: Mapping[str, Any]) -> "Model":
        """A model on the same variables and data, whose outputs are these expressions."""
        named = {name: as_expression(expr, name) for name, expr in expressions.items()}
        data = {**self.data, **self._sizes()}
        front = FrontEnd(self.program.variables, data, list(named.values()))
        outputs = [front.array(name, expr) for name, expr in named.items()]
        return replace(Model.bound(front.program(outputs), data), data=self.data)

    def _sizes(self) -> dict[str, Floats]:
        """Sizes found from arrays that another expression on this model may not mention."""
        sizes = {}
        for slot, array in zip(self.program.slots, self.binding.arrays, strict=True):
            if isinstance(slot, Given) and not array.ndim:
                sizes[slot.name] = array
            elif isinstance(slot, Given):
                sizes |= _named_extents(slot.symbol.shape or (), array.shape)
        for variable, shape in zip(self.program.variables, self.binding.shapes, strict=True):
            sizes |= _named_extents(variable.shape, shape)
        return sizes


def _named_extents(declared: Any, shape: tuple[int, ...]) -> dict[str, Floats]:
    pairs = zip(declared, shape, strict=False)
    return {e.name: as_floats(n, e.name) for e, n in pairs if isinstance(e, sp.Symbol)}


def read_data(mapping: Any) -> dict[str, Floats]:
    return {name: as_floats(value, name) for name, value in by_name(mapping, "data").items()}


def potential_model(
    expr: Any, variables: Any, data: Any = None, bounds: Any = None, *, rolls: bool = True
) -> Model:
    """Check and lower a potential, and bind its data."""
    expression = as_expression(expr, "The potential")
    arrays = read_data(data)
    front = FrontEnd(declare_variables(variables, bounds), arrays, [expression], rolls=rolls)
    return Model.bound(front.program([front.potential(expression)]), arrays)
