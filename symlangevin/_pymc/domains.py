"""Each of PyMC's transforms as bounds or a constraint, and random values within those."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from .._arrays import Array
from .._compiler.transforms.kinds import CORRELATION_FACTOR, PACKED_FACTOR
from .source import Free

_BOUNDS = {"LogTransform": (0, None), "LogExpM1": (0, None), "LogOddsTransform": (0, 1)}
_CONSTRAINTS = {
    "SimplexTransform": "simplex",
    "SumTo1": "simplex",
    "CircularTransform": "circular",
    "CholeskyCovPacked": PACKED_FACTOR,
    "CholeskyCorrTransform": CORRELATION_FACTOR,
}


@dataclass(frozen=True, eq=False)
class Domain:
    """The bounds are graphs, or `None`."""

    lower: Any = None
    upper: Any = None
    constraint: str | None = None


def domain_of(free: Free) -> Domain | None:
    """`None` for a transform that has no counterpart."""
    transform = free.transform
    chain = [] if transform is None else getattr(transform, "transform_list", [transform])
    if not chain:
        return Domain()
    *first, last = chain
    if type(last).__name__ != "Ordered":
        return None if first else _plain(last, free)
    outer = _plain(first[0], free) if first else Domain(pt.constant(0.0) if last.positive else None)
    if outer is None or len(first) > 1 or not last.ascending or (first and last.positive):
        return None
    is_rising = outer.constraint is None and (outer.lower is not None or outer.upper is None)
    return Domain(outer.lower, outer.upper, "ordered") if is_rising else None


def _plain(transform: Any, free: Free) -> Domain | None:
    name, rank = type(transform).__name__, free.random.ndim
    if name in _BOUNDS or hasattr(transform, "args_fn"):
        ends = _BOUNDS.get(name) or transform.args_fn(*free.random.owner.inputs)
        return Domain(*(None if end is None else pt.as_tensor(end) for end in ends))
    if name == "ZeroSumTransform" and [axis % rank for axis in transform.zerosum_axes] == [
        rank - 1
    ]:
        return Domain(constraint="sum_to_zero")
    most_axes = {PACKED_FACTOR: 1, CORRELATION_FACTOR: 2}.get(_CONSTRAINTS.get(name, ""), rank)
    return (
        Domain(constraint=_CONSTRAINTS[name])
        if name in _CONSTRAINTS and rank <= most_axes
        else None
    )


def random_value(free: Array, lower: Any, upper: Any, constraint: str | None) -> Array:
    """Some value of the set, from free numbers of the same shape. An end may be `None`."""
    if constraint == "simplex":
        return special.softmax(free, axis=-1)
    if constraint == "sum_to_zero":
        return free - free.mean(axis=-1, keepdims=True)
    if constraint == CORRELATION_FACTOR:
        factor = np.tril(free, -1) + np.eye(len(free))
        return factor / np.linalg.norm(factor, axis=1, keepdims=True)
    if constraint == PACKED_FACTOR:
        rows, columns = np.tril_indices(int(np.sqrt(2 * len(free))))
        return np.where(rows == columns, np.abs(free), free)
    lower, upper = (-np.pi, np.pi) if constraint == "circular" else (lower, upper)
    size = np.abs(free) ** np.sign(free)
    if lower is None:
        found = free if upper is None else upper - size
    else:
        found = lower + (size if upper is None else (upper - lower) * size / (1 + size))
    return np.sort(found, axis=-1) if constraint == "ordered" else np.asarray(found)
