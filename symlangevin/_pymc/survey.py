"""What one evaluation of a model's graph shows: its cost, and whether its data are allowed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors, toposort

from ..errors import ModelError
from .graphs import CHECKS, all_nodes, core_of, name_of
from .source import Source
from .space import Point, Space

_PER_ENTRY, _PER_FUNCTION, _PER_PRODUCT, _PER_BLACK_BOX = 0.3, 6.0, 0.1, 1e5
"""Nanoseconds, roughly: for arithmetic on an entry, for a function of one, for a step of a matrix
product or a factor, and for an operation that is written in Python."""
_ARITHMETIC = {"Add", "Sub", "Neg", "Mul", "TrueDiv", "Sqr", "Abs", "Switch", "Cast", "Second"}
_FREE = {"DimShuffle", "Alloc", "Subtensor", "Reshape", "SpecifyShape", *CHECKS}
_CUBIC = ("Cholesky", "Solve", "Eig", "SVD", "MatrixInverse", "Det", "SLogDet", "QR", "LU", "Expm")
_KINKS = {
    *("Abs", "Sign", "Floor", "Ceil", "Trunc", "Mod", "IntDiv", "Maximum", "Minimum", "Clip"),
    *("Max", "Min", "LogSumExp", "LogAddExp", "SortOp", "ArgSortOp", "Argmax", "SearchsortedOp"),
    *("RoundHalfToEven", "RoundHalfAwayFromZero", "IfElse", "Scan", "ArcTan2"),
}
_TRIAL_SCALES = (0.0, 0.1, 1.0, 1.0, 3.0)


@dataclass
class Work:
    """Of one evaluation: the operations that were run, and their time once compiled. It is counted,
    never measured, so that a seed gives the same bits on any machine."""

    operations: int = 0
    nanoseconds: float = 0.0

    def __call__(self, node: Any, inputs: Sequence[Any], outputs: list[Any]) -> list[Any]:
        name, shapes = name_of(node), [np.shape(part) for part in (*inputs, *outputs)]
        size, each = max(np.prod(shape, dtype=float) for shape in shapes), _PER_ENTRY
        if name.startswith("sparse"):
            size = max(getattr(part, "nnz", np.size(part)) for part in (*inputs, *outputs))
        elif name == "Dot" or name.startswith(_CUBIC):
            size, each = np.prod(shapes[-1], dtype=float) * (shapes[0] or (1,))[-1], _PER_PRODUCT
        elif name in _FREE:
            each = 0.0
        elif core_of(node) is not node.op and name not in _ARITHMETIC:
            each = _PER_FUNCTION if node.outputs[0].dtype.startswith("float") else each
        self.operations += 1
        self.nanoseconds += size * each + _PER_BLACK_BOX * name.startswith(("custom", "Differ"))
        return outputs


def work_of(space: Space, graphs: Sequence[Any]) -> Work:
    work = Work()
    try:
        space.source.evaluate(graphs, space.point(np.zeros(space.dim)), work)
    except Exception:  # What was counted up to there will do.
        work.operations = max(work.operations, len(list(all_nodes(graphs))))
    return work


def moving(source: Source, graphs: Sequence[Any]) -> set[Any]:
    """The variables of these graphs that depend on an unknown."""
    found = {free.value for free in source.free}
    for node in toposort(graphs):
        if name_of(node) not in ("Shape", "Shape_i") and not found.isdisjoint(node.inputs):
            found.update(node.outputs)
    return found


def has_cases(source: Source, graphs: Sequence[Any]) -> bool:
    """Whether they may follow one formula in one region, and another elsewhere. The edge of a
    support is no such case."""
    unsettled, seen, stack = moving(source, graphs), set(), list(graphs)
    while stack:
        if (variable := stack.pop()) in seen or variable not in unsettled or not variable.owner:
            continue
        seen.add(variable)
        node, name = variable.owner, name_of(variable.owner)
        if name in CHECKS or (name == "Switch" and any(map(_has_minus_infinity, node.inputs[1:]))):
            stack += node.inputs[:1] if name in CHECKS else node.inputs[1:]
            continue
        inner = all_nodes(getattr(core_of(node), "inner_outputs", ()))
        is_compound = name not in ("Softmax", "LogSoftmax", "XLogY", "XLog1PY")
        if is_compound and any(name_of(own) in (*_KINKS, "Switch") for own in inner):
            return True
        if name in _KINKS or name.startswith("custom") or not variable.dtype.startswith("float"):
            return True
        stack += node.inputs
    return False


def _has_minus_infinity(variable: Any) -> bool:
    """Whether it is that, or chooses between that and a number."""
    node = variable.owner
    if name_of(node) in ("DimShuffle", "Switch"):
        return any(map(_has_minus_infinity, node.inputs[-2:])) and not any(
            v.owner is None and not hasattr(v, "data") for v in ancestors(node.inputs[-2:])
        )
    return bool(np.all(getattr(variable, "data", 0) == -np.inf))


def require_allowed(space: Space) -> None:
    """Refuse a term that cannot be computed, or that its data leave with no finite value."""
    source = space.source
    points = (space.point(flat) for flat in space.around(space.centre, _TRIAL_SCALES))
    left, tried = set(source.terms), []
    while left and (point := next(points, None)) is not None:
        left -= {name for name, value in space.terms_at(point).items() if np.isfinite(value)}
        tried.append(point)
    for name, term in source.terms.items():
        if (message := _failed_check(source, term)) is not None:
            raise not_allowed(name, message)
        if name in left and _is_outside_support(source, term):
            raise not_allowed(name, "some lie outside its support")
        if name in left and any(_is_finite_without_nan(source, term, point) for point in tried):
            raise not_allowed(name, "some are NaN")


def _failed_check(source: Source, term: Any) -> str | None:
    """The message of a check on the whole term, if data alone fail it."""
    unsettled, node = moving(source, [term]), term.owner
    while node is not None and name_of(node) in (*CHECKS, "Alloc", "DimShuffle"):
        stack = list(node.inputs[1:]) if name_of(node) in CHECKS else []
        while stack:
            if (part := stack.pop()) not in unsettled:
                if not np.all(source.fixed([part])[0]):
                    return str(node.op.msg)
            elif name_of(part.owner) in ("All", "MakeVector", "ScalarFromTensor", "AND"):
                stack += part.owner.inputs
        node = node.inputs[0].owner
    return None


def _is_outside_support(source: Source, term: Any) -> bool:
    """Whether data alone give some of its entries a log density of minus infinity."""
    unsettled, stack = moving(source, [term]), [term]
    while stack:
        if (variable := stack.pop()) not in unsettled:
            if not np.isfinite(source.fixed([variable])[0]).all():
                return True
            continue
        node, name = variable.owner, name_of(variable.owner)
        if name == "Switch" and node.inputs[0] not in unsettled:
            holds = np.asarray(source.fixed(node.inputs[:1])[0], bool)
            stack += [node.inputs[1]] * bool(holds.all()) + [node.inputs[2]] * (not holds.any())
            for side, is_taken in zip(node.inputs[1:], (holds, ~holds), strict=True):
                if side not in unsettled and (is_taken & np.isinf(source.fixed([side])[0])).any():
                    return True
        elif name == "Switch":
            stack += [side for side in node.inputs[1:] if side in unsettled]
        elif name in ("Add", "Sum", "Alloc", "DimShuffle", *CHECKS):
            stack += node.inputs if name == "Add" else node.inputs[:1]
    return False


def _is_finite_without_nan(source: Source, term: Any, point: Point) -> bool:
    filled = {}
    for variable in (v for v in ancestors([term]) if v.owner is None and v not in point):
        (value,) = source.fixed([variable])
        if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isnan(value).any():
            filled[variable] = np.where(np.isnan(value), 1, value)
    with suppress(Exception):
        return bool(filled and np.isfinite(source.evaluate([term], point | filled)[0]).all())
    return False


def not_allowed(name: str, reason: str) -> ModelError:
    return ModelError(
        f"The data or the fixed parameters of the PyMC variable {name} are not allowed: "
        f"{reason}. Look for missing values, and for values outside its support."
    )
