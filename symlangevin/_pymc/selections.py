"""Operations that only move entries about.

For most, the operation itself is run on the entries' positions. That shows where each one goes,
whatever the slices, masks and index arrays were.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from .._arrays import Array, Ints
from . import spans
from .graphs import GRADIENT_TWEAKS, core_of, name_of
from .ledger import Ledger
from .numbers import Unsupported, perform
from .spans import FALSE, hull
from .tensors import (
    ZERO,
    Data,
    Indexes,
    Known,
    PerStep,
    Rule,
    Tensor,
    Walk,
    for_each_step,
    lazy_choice,
    made_from,
)


def _values(node: Any, inputs: Sequence[Tensor]) -> list[Any]:
    if not all(isinstance(part, Known) for part in inputs):
        raise Unsupported(f"{node.op} with an index or a shape that is not plain data")
    return [part.value for part in inputs if isinstance(part, Known)]


def _run(
    walk: Walk, node: Any, marks: Sequence[Array], indexes: Sequence[Tensor]
) -> tuple[list[Ints], Indexes]:
    """The operation's outputs on these marks. Where the indexes are a scan's data, each has the
    steps as its first axis, and the index of that is given too."""
    if not all(isinstance(part, Data) for part in indexes):
        raise Unsupported(f"{node.op} with an index or a shape that depends on an unknown")
    if not any(isinstance(part, PerStep) for part in indexes):
        found = perform(node, [*marks, *_values(node, indexes)])
        return [np.asarray(part).astype(np.int64) for part in found], ()
    steps = for_each_step(lambda *own: perform(node, own), [*marks, *indexes])
    if len({tuple(map(np.shape, found)) for found in steps}) > 1:
        raise Unsupported(f"{node.op}, whose shape changes from one step of a scan to the next")
    return [np.array(parts).astype(np.int64) for parts in zip(*steps, strict=True)], (walk.step,)


def _numbered(shape: Sequence[int]) -> Any:
    return np.arange(prod(shape), dtype=float).reshape(shape)


def _as_real(node: Any, count: int) -> Any:
    """The same operation, on doubles in place of its first inputs: they can hold any position."""
    own = node.inputs[:count]
    if all(part.dtype == "float64" for part in own):
        return node
    reals = [part.type.clone(dtype="float64")() for part in own]
    return node.op.make_node(*reals, *node.inputs[count:])


def _gathered(ledger: Ledger, source: Tensor, positions: Ints, lead: Indexes = ()) -> Tensor:
    """The entries of `source` at these flat positions, whose first axes are read at `lead`."""
    readers: list[Callable[[Indexes], sp.Expr]] = []

    def entry(at: Indexes) -> sp.Basic:
        if not readers and source.shape:
            axes = zip(np.unravel_index(positions, source.shape), source.shape, strict=True)
            readers.extend(ledger.positions(np.asarray(own), extent) for own, extent in axes)
        return source.at([read((*lead, *at)) for read in readers])

    return made_from([source], positions.shape[len(lead) :], entry, source.span)


def _is_marked(ledger: Ledger, marks: Array, lead: Indexes) -> Callable[[Indexes], sp.Basic]:
    read = ledger.reader(marks, "is_set")

    def test(at: Indexes) -> sp.Basic:
        mark = read([*lead, *map(ledger.concrete, at)])
        return sp.Ne(mark, 0, evaluate=mark.is_Number)

    return test


def selection(walk: Walk, node: Any, inputs: list[Tensor]) -> list[Tensor]:
    source, *rest = inputs
    moved, lead = _run(walk, _as_real(node, 1), [_numbered(source.shape)], rest)
    return [_gathered(walk.ledger, source, positions, lead) for positions in moved]


def _arranged(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """Each entry is 0, or one of some array's, as in a block-diagonal matrix."""
    parts = inputs[:2] if name_of(node).startswith("FillDiagonal") else inputs
    starts = np.cumsum([1, *(prod(part.shape) for part in parts)])
    marks = [_numbered(part.shape) + start for part, start in zip(parts, starts, strict=False)]
    (moved,), lead = _run(walk, _as_real(node, len(parts)), marks, inputs[len(parts) :])
    pieces = []
    for part, start, stop in zip(parts, starts, starts[1:], strict=False):
        is_own = (start <= moved) & (moved < stop)
        own = _gathered(walk.ledger, part, np.where(is_own, moved - start, 0), lead)
        pieces += [(_is_marked(walk.ledger, is_own, lead), own)] * bool(is_own.any())

    def entry(at: Indexes) -> sp.Expr:
        terms = (
            lazy_choice(test(at), partial(own.number, at), lambda: ZERO) for test, own in pieces
        )
        return sp.Add(*terms)

    span = hull(*(part.span for part in parts), *[FALSE] * (not moved.all()))
    return made_from(parts, moved.shape[len(lead) :], entry, span)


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
    if hasattr(node.op, "core_op"):
        return _arranged(walk, node, inputs)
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
    is_set, real = core_of(node).set_instead_of_inc, _as_real(node, 2)
    if node.outputs[0].dtype != node.inputs[1].dtype and not node.outputs[0].dtype.startswith("f"):
        raise Unsupported(f"{node.op} of whole numbers")
    marks = np.zeros(old.shape), _numbered(new.shape) + 1
    (sources,), lead = _run(walk, real, marks, inputs[2:])
    (counts,), _ = _run(walk, real, (np.zeros(old.shape), np.ones(new.shape)), inputs[2:])
    if counts.max(initial=0) > 1:
        return _scattered(ledger, node, old, new, _values(node, inputs[2:]))
    if not counts.any():
        return old
    is_new = _is_marked(ledger, sources > 0, lead)
    fresh = _gathered(ledger, new, (sources - 1).clip(0), lead)

    def entry(at: Indexes) -> sp.Expr:
        if is_set:
            return lazy_choice(is_new(at), lambda: fresh.number(at), lambda: old.number(at))
        test = is_new(at)
        return old.number(at) + lazy_choice(test, lambda: fresh.number(at), lambda: ZERO)

    span = new.span if is_set else spans.add(old.span, new.span)
    return made_from([old, new], old.shape, entry, span if counts.all() else hull(old.span, span))


def _scattered(ledger: Ledger, node: Any, old: Tensor, new: Tensor, indexes: list[Any]) -> Tensor:
    """Rows that are added up by group, as in `zeros[group].inc(values)`."""
    groups = np.asarray(indexes[0]) % old.shape[0]
    places = list(getattr(node.op, "idx_list", indexes))
    is_first = len(places) == 1 and not isinstance(places[0], slice)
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

    span = spans.add(old.span, spans.repeated(new.span, 0, counts.max()))
    return made_from([old, new], old.shape, entry, span)


def _diagonal_matrix(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (vector,), op = inputs, node.op
    if (
        op.offset
        or not vector.span.is_finite
        or {op.axis1, op.axis2} != {len(vector.shape) - 1, len(vector.shape)}
    ):
        return walk.inner(node, inputs)[0]
    return made_from(
        inputs,
        (*vector.shape, vector.shape[-1]),
        lambda at: vector.number(at[:-1]) * sp.KroneckerDelta(*at[-2:]),
        hull(vector.span, FALSE),
    )


def _shape(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    shape = np.array(inputs[0].shape, np.int64)
    return Known(shape[node.op.i] if hasattr(node.op, "i") else shape, walk.ledger, "size", True)


UNCHANGED = {
    *("SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "SpecifyAssumptions"),
    *("Identity", "ViewOp", "DeepCopyOp", "CpuContiguous", *GRADIENT_TWEAKS),
}
BY_POSITIONS = (selection, _arranged)
RULES: dict[str, Rule] = {
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"], selection),
    **dict.fromkeys(["Reshape", "JoinDims", "SplitDims", "Split", "Repeat"], selection),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], _updated),
    **dict.fromkeys(["Join", "MakeVector"], _joined),
    **dict.fromkeys(["Shape", "Shape_i"], _shape),
    **dict.fromkeys(["BlockDiagonal", "FillDiagonal", "FillDiagonalOffset"], _arranged),
    **dict.fromkeys(UNCHANGED, lambda walk, node, inputs: inputs[0]),
    "DimShuffle": _shuffled,
    "Alloc": _filled,
    "AllocDiag": _diagonal_matrix,
}
