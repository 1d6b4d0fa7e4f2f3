"""The compiler's stages, in order. Each hands the next an immutable record.

    Stage     Where               Takes                    Gives
    declare   lower/declare.py    vars, their ranges       Variables
    lower     lower/frontend.py   SymPy                    a Program, in stable forms
    bind      bind/binder.py      a Program, data          a Model, which the prover reads too
    guard     passes/extremes.py  expressions              the same, with cases for extreme values
    shorten   passes/row_sums.py  sums over rows           sums over short tables
    stage     passes/staging.py   expressions              ArrayOps, and expressions that read them
    tile      passes/tiling.py    terms, ArrayOps          Passes over the rows
    write     emit/source.py      Passes, ArrayOps         a Source, the same for any data
    link      emit/link.py        a Source, a Binding      a Kernel

Numba compiles a `Kernel` on its first call, through the cache in `_runtime`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy as sp

from .._runtime.kernel import Kernel
from .bind.tables import fit_in_memory, with_tables
from .emit.link import link
from .emit.source import Source, write_arrays, write_gradient
from .emit.statements import makes_calls
from .ir.algebra import named_box
from .ir.calculus import directional
from .ir.definitions import Definition, definitions_in
from .ir.evaluate import Grid
from .ir.nodes import Datum, Extent
from .ir.program import Binding, Mesh, Output, volume
from .lower.declare import declare_variables
from .lower.expressions import as_expression
from .lower.frontend import FrontEnd
from .lower.rules import read_where
from .lower.sde import checked, lower_diffusion
from .model import Model, read_data
from .passes.extremes import guard_extremes
from .passes.mixtures import mixtures_in
from .passes.row_sums import over_tables
from .passes.staging import Staging
from .passes.tiling import gather, split, tile
from .scales import variable_outputs
from .transforms.vector import Ranges, constrained


def potential_model(
    expr: Any,
    variables: Any,
    data: Any = None,
    bounds: Any = None,
    where: Any = None,
    constraints: Any = None,
) -> Model:
    """Declare, lower and bind a potential."""
    expression, arrays = as_expression(expr, "The potential"), read_data(data)
    declared = declare_variables(variables, bounds, constraints)
    front = FrontEnd(declared, arrays, [expression], read_where(where))
    return Model.bound(front.program([front.potential(expression)]), arrays)


def diffusion_model(drift: Any, sigma: Any, variables: Any, data: Any = None) -> Model:
    """Declare, lower and bind a diffusion."""
    declared, arrays = declare_variables(variables, None), read_data(data)
    return checked(Model.bound(lower_diffusion(drift, sigma, declared, arrays), arrays))


def arrays_model(model: Model, expressions: Mapping[str, Any]) -> Model:
    """Lower and bind more expressions, on the variables and data of `model`."""
    named = {name: as_expression(expr, name) for name, expr in expressions.items()}
    data = {**model.data, **model.sizes()}
    front = FrontEnd(model.program.variables, data, list(named.values()), model.program.where)
    outputs = [front.array(name, expr) for name, expr in named.items()]
    return replace(Model.bound(front.program(outputs), data, model.choices), data=model.data)


def gradient_kernel(potential: sp.Expr, binding: Binding) -> Kernel:
    return _gradient_kernel(guard_extremes(potential), binding)


def hessian_kernel(potential: sp.Expr, binding: Binding) -> Kernel:
    """The Hessian times the auxiliary vector."""
    return _gradient_kernel(directional(guard_extremes(potential)), binding)


def components_kernel(model: Model) -> tuple[Kernel, int] | None:
    """The potential with one of so many components in place of its mixture, if it has any.

    A mixture for each of many rows of data has components too weak to make a mode alone.
    """
    found, grid = mixtures_in(model.potential), Grid(model.binding)
    if found is None or max(map(grid.integers, found.rows)) > model.binding.dim:
        return None
    return gradient_kernel(found.potential, model.binding), int(grid.integers(found.count))


def _gradient_kernel(potential: sp.Expr, binding: Binding) -> Kernel:
    """Shorten, stage, tile, write and link."""
    tabled = over_tables(potential, len(binding.arrays))
    if tabled is not None and fit_in_memory(tabled.sums, binding):
        potential, binding = tabled.potential, with_tables(tabled, binding)
    return link(*gradient_source(potential), binding, binding.dim, passes=2)


def array_kernel(outputs: Sequence[Output], binding: Binding) -> Kernel:
    """Guard, stage, write and link."""
    size = sum(int(Grid(binding).integers(volume(output.ranges))) for output in outputs)
    return link(*array_source(tuple(outputs)), binding, size, passes=1)


def members_kernel(definition: Definition, binding: Binding) -> Kernel:
    """The arrays of a definition, end to end."""
    boxes = (named_box(member.shape) for member in definition.members)
    reads = (
        (definition.read(*(r.index for r in box), member=k), box) for k, box in enumerate(boxes)
    )
    return array_kernel([Output("", *pair) for pair in reads], binding)


def solutions_kernel(model: Model) -> Kernel:
    """The last states of the ODEs that the potential reads."""
    slots, outputs = model.program.slots, [Output("", sp.S.Zero)]
    for definition in definitions_in(model.potential):
        count = definition.steps
        if (
            isinstance(count, Extent)
            and isinstance(count.args[0], Datum)
            and isinstance(slots[count.args[0].slot], Mesh)
        ):
            box = named_box(definition.members[0].shape[1:])
            outputs.append(Output("", definition.read(count - 1, *(r.index for r in box)), box))
    return array_kernel(outputs, model.binding)


def variables_kernel(model: Model) -> Kernel | None:
    """The variables on the user's scale; `None` where they are the unknowns themselves."""
    if not (model.ranges.is_bounded or model.program.coupled):
        return None
    if not model.program.coupled:
        return ranges_kernel(model.ranges)
    outputs, binding = variable_outputs(model)
    return link(*array_source(tuple(outputs)), binding, model.given.dim, passes=1)


def ranges_kernel(ranges: Ranges) -> Kernel:
    """Each unknown within its fixed bounds."""
    return link(*array_source((constrained(0),)), ranges.binding, len(ranges.lower), passes=1)


@lru_cache(maxsize=128)
def gradient_source(potential: sp.Expr) -> tuple[Source, list[Output]]:
    """The source, and the work that it does."""
    staging = Staging()
    terms = gather(staging.staged(potential))
    if makes_calls(terms, staging.ops):
        terms = [part for term in terms for part in split(term)]
    passes, ops = tile(terms, staging.ops)
    return write_gradient(potential, passes, ops), [*staging.work(), *terms]


@lru_cache(maxsize=128)
def array_source(outputs: tuple[Output, ...]) -> tuple[Source, list[Output]]:
    staging = Staging()
    staged = [replace(o, body=staging.staged(guard_extremes(o.body), o.ranges)) for o in outputs]
    return write_arrays(staged, staging.ops), [*staging.work(), *staged]
