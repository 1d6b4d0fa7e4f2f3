"""Operations that only move entries about.

For most, the operation itself is run on the entries' positions. That shows where each one goes,
whatever the slices, masks and index arrays were.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from .._arrays import Ints
from .ledger import Ledger
from .numbers import perform
from .spans import add, hull, multiply
from .tensors import (
    ZERO,
    Indexes,
    Known,
    Rule,
    Tensor,
    Unsupported,
    Walk,
    lazy_choice,
    made_from,
    name_of,
)


def _values(node: Any, inputs: Sequence[Tensor]) -> list[Any]:
    if not all(isinstance(part, Known) for part in inputs):
        raise Unsupported(f"{node.op} with an index or a shape that is not plain data")
    return [part.value for part in inputs if isinstance(part, Known)]


def _numbered(shape: Sequence[int]) -> Any:
    return np.arange(prod(shape), dtype=float).reshape(shape)


def _gathered(ledger: Ledger, source: Tensor, positions: Ints) -> Tensor:
    """The entries of `source` at these flat positions."""
    readers: list[Callable[[Indexes], sp.Expr]] = []

    def entry(at: Indexes) -> sp.Basic:
        if not readers and source.shape:
            axes = zip(np.unravel_index(positions, source.shape), source.shape, strict=True)
            readers.extend(ledger.positions(np.asarray(own), extent) for own, extent in axes)
        return source.at([read(at) for read in readers])

    return made_from([source], positions.shape, entry, source.span)


def selection(walk: Walk, node: Any, inputs: list[Tensor]) -> list[Tensor]:
    source, *rest = inputs
    if name_of(node) == "Subtensor" and len(rest) == 1 and not isinstance(rest[0], Known):
        return [_row(node, source, rest[0])]
    moved = perform(node, [_numbered(source.shape), *_values(node, rest)])
    return [_gathered(walk.ledger, source, np.asarray(part).astype(np.int64)) for part in moved]


def _row(node: Any, source: Tensor, index: Tensor) -> Tensor:
    """Inside a step, at an index that the step's own data give."""
    (first, *rest), is_inside = node.op.idx_list, index.span[0] >= 0
    if index.moves or rest or isinstance(first, slice) or not is_inside:
        raise Unsupported(f"{node.op} with an index that is not plain data")
    return made_from(
        [source], source.shape[1:], lambda at: source.at((index.number(()), *at)), source.span
    )


def _shuffled(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (source,), order = inputs, node.op.new_order

    def entry(at: Indexes) -> sp.Basic:
        own = dict(zip(order, at, strict=True))
        return source.at([own.get(axis, ZERO) for axis in range(len(source.shape))])

    shape = [1 if axis == "x" else source.shape[axis] for axis in order]
    return made_from(inputs, shape, entry, source.span)


def _filled(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    return inputs[0].broadcast(tuple(map(int, _values(node, inputs[1:]))))


def _joined(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    if name_of(node) == "MakeVector":
        axis, parts = 0, [part.broadcast((1,)) for part in inputs]
    elif hasattr(node.op, "axis"):
        axis, parts = node.op.axis, inputs
    else:
        axis, parts = int(_values(node, inputs[:1])[0]), inputs[1:]
    axis, ledger = axis % len(parts[0].shape), walk.ledger
    parts = [part for part in parts if part.shape[axis]] or parts[:1]
    starts = np.cumsum([0, *(part.shape[axis] for part in parts)]).tolist()

    def start(k: int) -> sp.Expr:
        return ledger.size(starts[k]) if parts[k - 1].shape[axis] > 1 else sp.S(starts[k])

    def among(first: int, stop: int, at: Indexes) -> sp.Expr:
        if stop - first == 1:
            return parts[first].number([*at[:axis], at[axis] - start(first), *at[axis + 1 :]])
        middle = (first + stop) // 2
        gap = ledger.concrete(at[axis] - start(middle))
        test = gap < 0 if gap.is_Number else sp.Lt(at[axis], start(middle), evaluate=False)
        return lazy_choice(test, lambda: among(first, middle, at), lambda: among(middle, stop, at))

    shape = [*parts[0].shape[:axis], starts[-1], *parts[0].shape[axis + 1 :]]
    span = hull(*(part.span for part in parts))
    return made_from(parts, shape, lambda at: among(0, len(parts), at), span)


def _updated(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """`set_subtensor` and `inc_subtensor`. The operation is run once as a setter, with the new
    entries' numbers, and once as an adder of ones, to count how many land in each place."""
    (old, new), ledger = inputs[:2], walk.ledger
    is_set, indexes = node.op.set_instead_of_inc, _values(node, inputs[2:])
    marks = np.zeros(old.shape), _numbered(new.shape) + 1
    sources = perform(node, [*marks, *indexes])[0].astype(np.int64) - 1
    counts = perform(node, [np.zeros(old.shape), np.ones(new.shape), *indexes])[0]
    if counts.max(initial=0) > 1:
        return _scattered(ledger, node, old, new, indexes)
    is_new, fresh = ledger.reader(sources >= 0, "is_set"), _gathered(ledger, new, sources.clip(0))

    def entry(at: Indexes) -> sp.Expr:
        mark = is_new([ledger.concrete(index) for index in at])
        test = sp.Ne(mark, 0, evaluate=mark.is_Number)
        if is_set:
            return lazy_choice(test, lambda: fresh.number(at), lambda: old.number(at))
        return old.number(at) + lazy_choice(test, lambda: fresh.number(at), lambda: ZERO)

    span = hull(old.span, new.span if is_set else add(old.span, new.span))
    return made_from([old, new], old.shape, entry, span)


def _scattered(ledger: Ledger, node: Any, old: Tensor, new: Tensor, indexes: list[Any]) -> Tensor:
    """Rows that are added up by group, as in `zeros[group].inc(values)`."""
    groups = np.asarray(indexes[0]) % old.shape[0]
    is_first = not isinstance(node.op.idx_list[0], slice) and len(node.op.idx_list) == 1
    if not is_first or groups.shape != new.shape[:1] or len(new.shape) != len(old.shape):
        raise Unsupported(f"{node.op} with repeated indexes on more than its first axis")
    counts = np.bincount(groups, minlength=old.shape[0])
    order, first, stop = (
        ledger.reader(table, "index")
        for table in (np.argsort(groups, kind="stable"), counts.cumsum() - counts, counts.cumsum())
    )

    def entry(at: Indexes) -> sp.Expr:
        k = ledger.index()
        term = new.number((order((k,)), *at[1:]))
        return old.number(at) + sp.Sum(term, (k, first(at[:1]), stop(at[:1]) - 1))

    span = add(old.span, multiply((0, counts.max()), new.span))
    return made_from([old, new], old.shape, entry, span)


def _diagonal_matrix(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (vector,), op = inputs, node.op
    if op.offset or {op.axis1, op.axis2} != {len(vector.shape) - 1, len(vector.shape)}:
        return walk.inner(dict(zip(op.inner_inputs, inputs, strict=True))).tensor(
            op.inner_outputs[0]
        )
    return made_from(
        inputs,
        (*vector.shape, vector.shape[-1]),
        lambda at: vector.number(at[:-1]) * sp.KroneckerDelta(*at[-2:]),
        hull(vector.span, (0, 0)),
    )


def _shape(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    shape = np.array(inputs[0].shape, np.int64)
    return Known(shape[node.op.i] if hasattr(node.op, "i") else shape, walk.ledger, "size", True)


RULES: dict[str, Rule] = {
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"], selection),
    **dict.fromkeys(["Reshape", "JoinDims", "SplitDims", "Split", "Repeat"], selection),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], _updated),
    **dict.fromkeys(["Join", "MakeVector"], _joined),
    **dict.fromkeys(["Shape", "Shape_i"], _shape),
    **dict.fromkeys(
        [
            "SpecifyShape",
            "ScalarFromTensor",
            "TensorFromScalar",
            "Identity",
            "ViewOp",
            "DeepCopyOp",
        ],
        lambda walk, node, inputs: inputs[0],
    ),
    "DimShuffle": _shuffled,
    "Alloc": _filled,
    "AllocDiag": _diagonal_matrix,
}
