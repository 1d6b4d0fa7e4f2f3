"""The set onto which each of PyMC's transforms maps, as bounds or a constraint of ours."""

from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from .._compiler.transforms.kinds import CORRELATION_FACTOR, PACKED_FACTOR
from .graphs import class_name, has_dims

_BOUNDS = {"LogTransform": (0, None), "LogExpM1": (0, None), "LogOddsTransform": (0, 1)}
_CONSTRAINTS = {
    "SimplexTransform": "simplex",
    "ZeroSumTransform": "sum_to_zero",
    "CircularTransform": "circular",
    "CholeskyCovPacked": PACKED_FACTOR,
    "CholeskyCorrTransform": CORRELATION_FACTOR,
}
_TOTALS = {"SimplexTransform": 1.0, "SumTo1": 1.0, "ZeroSumTransform": 0.0}


@dataclass(frozen=True, eq=False)
class Domain:
    """The bounds are graphs, or `None`."""

    lower: Any = None
    upper: Any = None
    constraint: str | None = None

    @property
    def has_two_ends(self) -> bool:
        return self.lower is not None and self.upper is not None


def domain_of(transform: Any, random: Any) -> Domain | None:
    """`None` for a transform that has no counterpart."""
    if transform is None:
        return Domain()
    is_chain = class_name(transform) in ("Chain", "ChainedTransform")
    *first, last = transform.transform_list if is_chain else [transform]
    if class_name(last) != "Ordered":
        return None if first else _plain(last, random)
    if len(first) > 1 or not last.ascending or (first and last.positive):
        return None
    outer = (
        _plain(first[0], random) if first else Domain(pt.constant(0.0) if last.positive else None)
    )
    if outer is None or outer.constraint is not None:
        return None
    is_rising = outer.lower is not None or outer.upper is None
    return Domain(outer.lower, outer.upper, "ordered") if is_rising else None


def is_plain(transform: Any) -> bool:
    kinds = "LogTransform", "LogOddsTransform", "Interval", "IntervalTransform"
    return transform is None or class_name(transform) in kinds


def totals_of(transform: Any, random: Any) -> dict[int, float]:
    """What the variable adds up to, along each axis on which its transform fixes that."""
    total = _TOTALS.get(class_name(transform))
    return {} if total is None else dict.fromkeys(_summed_axes(transform, random), total)


def _summed_axes(transform: Any, random: Any) -> list[int]:
    if has_dims(random):
        names = getattr(transform, "dims", None) or [transform.core_dim]
        return [random.dims.index(name) for name in names]
    return [axis % random.ndim for axis in getattr(transform, "zerosum_axes", [-1])]


def _plain(transform: Any, random: Any) -> Domain | None:
    name, rank = class_name(transform), random.ndim
    if name in _BOUNDS:
        return _between(*_BOUNDS[name])
    if name in ("Interval", "IntervalTransform") and not has_dims(random):
        return _between(*transform.args_fn(*random.owner.inputs))
    if name == "IntervalTransform":
        ends = transform.lower, transform.upper
        return None if any(end.ndim for end in ends) else _between(*(end.data for end in ends))
    if name in _TOTALS and _summed_axes(transform, random) != [rank - 1]:
        return None
    constraint = _CONSTRAINTS.get(name)
    most_axes = {PACKED_FACTOR: 1, CORRELATION_FACTOR: 2}.get(constraint or "", rank)
    return Domain(constraint=constraint) if constraint and rank <= most_axes else None


def _between(*ends: Any) -> Domain:
    return Domain(*(None if end is None else pt.as_tensor(end) for end in ends))
