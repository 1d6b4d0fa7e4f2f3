"""The engine's kernels, from PyMC's graphs: the potential with its gradient, and the quantities."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import disconnected_grad

from ..._arrays import Array, Ints
from ..._compiler.pipeline import ranges_kernel
from ..._compiler.transforms.vector import Ranges
from ..._engine.target import Target, Traits
from ..._runtime.foreign import Foreign
from ..._runtime.kernel import Kernel
from ..graphs import GRADIENT_TWEAKS, lenient_rewrites, name_of, replaced, without
from ..space import Space
from ..survey import has_cases, moving, work_of
from .function import Differences, Function

_OPERATIONS_PER_NANOSECOND = 8
"""The unit of a kernel's cost is one lane's share of a vector operation."""
_PER_NATIVE, _PER_PYTHON, _PER_CALLBACK, _PASSES = 15.0, 5e3, 1e4, 3
"""Nanoseconds for each operation of a graph, compiled or in Python, and for each call through
Python; and how many times the value's work a gradient takes."""
_SHAPE_STEP = 1e-5


def raw_names(space: Space) -> set[str]:
    return {free.name for free in space.source.free}


def compiled_target(space: Space, *, is_last_resort: bool) -> Target:
    """The last resort relies on neither PyTensor's gradient nor its Numba back end."""
    source, terms = space.source, list(space.source.terms.values())
    is_transformed = any(free.backward is not free.raw for free in source.free)
    constrain = _variables_kernel(space, is_last_resort) if is_transformed else None
    traits = Traits(has_cases=has_cases(source, terms), is_interval=_intervals(space))
    count = space.dim if constrain is None else constrain.size
    force = _gradient_kernel(space, is_last_resort)
    return Target(force, np.zeros(count, bool), constrain, traits=traits)


def _inputs(space: Space) -> dict[Any, tuple[int, ...]]:
    return {free.raw: space.shapes[free.raw] for free in space.source.free}


def _cost(space: Space, graphs: Sequence[Any], function: Any, passes: float) -> float:
    work = work_of(space, graphs)
    each = _PER_PYTHON if function.in_python else _PER_NATIVE
    once = work.nanoseconds + each * work.operations
    return _OPERATIONS_PER_NANOSECOND * (passes * once + _PER_CALLBACK * (not function.is_native))


def _gradient_kernel(space: Space, is_last_resort: bool) -> Kernel:
    source, inputs = space.source, _inputs(space)
    terms = [*source.terms.values(), *(free.log_jacobian for free in source.free)]
    whole = pt.add(*(term.astype("float64").sum() for term in terms))
    (whole,) = without(source.frozen([whole], raw_names(space)), GRADIENT_TWEAKS)
    with lenient_rewrites():
        (potential,) = replaced([-rewrite_pregrad(whole)], _without_series)
    slopes = None if is_last_resort else _gradient(potential, list(inputs))
    function: Function | Differences
    if slopes is None:
        function = Differences(Function(inputs, [potential], 1, in_python=is_last_resort))
    else:
        function = Function(inputs, [potential, *slopes], 1 + space.dim, in_python=False)
    passes = 2 * space.dim + 1 if slopes is None else _PASSES
    cost = _cost(space, list(source.terms.values()), function, passes)
    return Foreign.of(function, space.dim, space.dim, cost, has_value=True)


def _without_series(variable: Any) -> Any:
    """PyTensor sums up to a million terms for the slope of `hyp2f1` in a parameter. Far from the
    mass, where the search for modes goes, one gradient would take minutes. This has the same value,
    and central differences for those slopes."""
    node = variable.owner
    if name_of(node) != "Hyp2F1" or name_of(node.inputs[0].owner) == "DisconnectedGrad":
        return None
    *given, z = node.inputs
    held = [disconnected_grad(part.astype("float64")) for part in given]
    found = node.op(*held, z)
    for k, (part, own) in enumerate(zip(given, held, strict=True)):
        step = _SHAPE_STEP * pt.clip(abs(own), 1e-3, 1.0)
        up, down = (
            node.op(
                *(disconnected_grad(x + sign * int(j == k) * step) for j, x in enumerate(held)), z
            )
            for sign in (1, -1)
        )
        found += (part - own) * disconnected_grad((up - down) / (2 * step))
    return found


def _gradient(potential: Any, inputs: list[Any]) -> list[Any] | None:
    try:
        return list(pytensor.grad(potential, inputs, disconnected_inputs="ignore"))
    except Exception:  # An operation with no gradient may say so in any way.
        return None


def arrays_kernel(space: Space, graphs: Sequence[Any], size: int, *, in_python: bool) -> Kernel:
    """These graphs on the variables, end to end, from the unknowns."""
    outputs = space.source.frozen(graphs, raw_names(space))
    function = Function(_inputs(space), outputs, size, in_python=in_python)
    cost = _cost(space, graphs, function, 1) + _OPERATIONS_PER_NANOSECOND * _PER_NATIVE * size
    return Foreign.of(function, space.dim, size, cost, has_value=False)


def _variables_kernel(space: Space, in_python: bool) -> Kernel:
    if not in_python and (ranges := _plain_ranges(space)) is not None:
        return ranges_kernel(ranges)
    order = variables_order(space)
    whole = pt.concatenate([free.value.astype("float64").ravel() for free in space.source.free])
    ordered = whole[order] if (np.diff(order) < 0).any() else whole
    return arrays_kernel(space, [ordered], len(order), in_python=in_python)


def _plain_ranges(space: Space) -> Ranges | None:
    """Where every variable is at most bounded, by data, our own kernel maps it as PyMC does. That
    one is the same for all models, so nothing has to be compiled."""
    ends = np.full((2, space.dim), [[-np.inf], [np.inf]])
    for free, part in space.parts():
        if not free.is_plain or free.domain is None or free.value.dtype != "float64":
            return None
        for side, end in enumerate((free.domain.lower, free.domain.upper)):
            if end is not None and end in moving(space.source, [end]):
                return None
            if end is not None:
                (values,) = space.source.fixed([end])
                ends[side, part] = np.broadcast_to(values, space.shapes[free.value]).ravel()
    return Ranges(*ends)


def variables_order(space: Space) -> Ints:
    """The entry on the user's scale that each of the engine's variables is: first the one that each
    unknown moves, and then those that a constraint leaves no freedom to."""
    owners, count = [], 0
    for free in space.source.free:
        shape, raw = space.shapes[free.value], space.shapes[free.raw]
        places = np.arange(prod(shape)).reshape(shape)
        own = places[tuple(map(slice, raw))] if len(raw) == len(shape) else places
        owners.append(count + own.ravel()[: prod(raw)])
        count += places.size
    first = np.concatenate(owners)
    return np.r_[first, np.setdiff1d(np.arange(count), first)]


def _intervals(space: Space) -> Array:
    marks = np.zeros(space.dim, bool)
    for free, part in space.parts():
        domain = free.domain
        marks[part] = domain is not None and domain.has_two_ends and domain.constraint is None
    return marks
