"""Simulate new observations from each of a result's draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from .._arrays import Array, Floats
from .._compiler.ir.text import brief
from .._compiler.lower.declare import by_name, check_result_name
from .._compiler.model import Model
from .._distributions.laws import Law, column, read_law, scalar, square
from .._distributions.sampling import JOINT, SCALAR
from .._results.compat import add_group, group
from .._results.groups import labelled
from ..errors import ModelError
from .labels import Labels
from .pointwise import Evaluated, at_draws, beside_draws


def add_predictive(idata: Any, given: Any, seed: int | None, model: Model, labels: Labels) -> Any:
    """Arrays that the two groups already have under other names are kept."""
    laws = {name: read_law(law) for name, law in by_name(given, "distributions").items()}
    if not laws:
        raise ModelError("distributions is empty. Give {name: distribution of observation i}.")
    rng, arrays = np.random.default_rng(seed), {}
    for name, law in laws.items():
        check_result_name(name, "prediction")
        arrays[name] = _simulated(name, law, rng, idata, model)
    seen = {
        labels.entry(name, array.shape[2:]): _like(model.data[name], array)
        for name, array in arrays.items()
        if name in model.data
    }
    groups = {"posterior_predictive": beside_draws(idata, arrays, labels)}
    if seen:
        groups["observed_data"] = labelled(seen, {}, labels.coordinates(list(seen)))
    for name, dataset in groups.items():
        add_group(idata, name, _added(group(idata, name), dataset))
    return idata


def _like(data: Floats, simulated: Array) -> Array:
    """ArviZ tells counts from measurements by their type."""
    is_whole = simulated.dtype.kind == "i" and (data % 1 == 0).all()
    return data.astype(np.int64 if is_whole else float).reshape(simulated.shape[2:])


def _added(old: Any, new: Any) -> Any:
    kept = [] if old is None else [name for name in old.data_vars if name not in new]
    if not kept or any(new.sizes.get(dim, size) != size for dim, size in old[kept].sizes.items()):
        return new
    return new.assign({name: old[name] for name in kept})


def _simulated(name: str, law: Law, rng: np.random.Generator, idata: Any, model: Model) -> Array:
    law.check_moves()
    if law.family in JOINT:
        ranks, sample = JOINT[law.family]
        readers = scalar, column, square
        parts = [readers[rank](arg, law.family) for arg, rank in zip(law.args, ranks, strict=True)]
    elif law.family in SCALAR:
        parts, sample = [*law.parameters(), law.shift, law.scale], SCALAR[law.family]
        ranks = (0,) * len(parts)
    else:
        raise ModelError(
            f"{brief(law.source)} is of the family {law.family}, which cannot be simulated. "
            f"Give one of: {', '.join(sorted({*SCALAR, *JOINT}))}."
        )
    named = {f"parameter {k + 1} of {name}": sp.S(part) for k, part in enumerate(parts)}
    values = _aligned(name, list(at_draws(idata, named, model).values()), ranks, model)
    try:
        if law.family in JOINT:
            return sample(rng, *values)
        found = sample(rng, *values[:-2])
    except (ValueError, OverflowError) as error:
        raise ModelError(
            f"The {law.family} of {name} has, at some draw, parameters that it cannot take "
            f"({error}). Check their order, which is SymPy's, and their links."
        ) from error
    return found if (law.shift, law.scale) == (0, 1) else values[-2] + values[-1] * found


def _aligned(
    name: str, parts: Sequence[Evaluated], ranks: Sequence[int], model: Model
) -> list[Floats]:
    """Each parameter on the axes of all their free indexes, and then on its own.

    The data array of that name, if there is one, orders them as U does, and may add more.
    """
    lengths: dict[str, int] = {}
    for part in parts:
        for index, length in zip(part.indexes, part.values.shape[2:], strict=True):
            if index and lengths.setdefault(index, length) != length:
                raise ModelError(
                    f"In the distribution of {name}, {index} runs over {lengths[index]} entries "
                    f"and over {length}. Give each axis an index of its own."
                )
    if name in model.data:
        lengths = _axes_of_data(name, lengths, max(ranks), model)
    found = []
    for part, rank in zip(parts, ranks, strict=True):
        free = [index for index in part.indexes if index]
        own = (*part.values.shape[2 + len(free) :], 1, 1)[:rank]
        order = [2 + free.index(index) for index in lengths if index in free]
        moved = np.moveaxis(part.values, order, range(2, 2 + len(free)))
        sizes = [length if index in free else 1 for index, length in lengths.items()]
        shaped = moved.reshape(*moved.shape[:2], *sizes, *own)
        found.append(np.broadcast_to(shaped, (*moved.shape[:2], *lengths.values(), *own)))
    return found


def _axes_of_data(name: str, lengths: dict[str, int], rank: int, model: Model) -> dict[str, int]:
    shape = model.data[name].shape
    shape = shape[: len(shape) - rank] if rank != 1 or shape[1:] != (1,) else ()
    indexes = [model.program.index_names.get((name, axis), "") for axis in range(len(shape))]
    if not set(lengths) <= set(indexes) or len(set(indexes)) < len(indexes):
        indexes = [*lengths, *(f"axis {k}" for k in range(len(lengths), len(shape)))]
    axes = dict(zip(indexes, shape, strict=False))
    if any(axes.get(index) != length for index, length in lengths.items()):
        raise ModelError(
            f"The data {name} have the shape {model.data[name].shape}, but the free indexes of "
            f"their distribution have the lengths {lengths}. Index it as U indexes {name}."
        )
    return axes
