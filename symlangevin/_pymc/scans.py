"""A `scan`, as a recurrence. Each state's array begins with its initial values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from .graphs import name_of
from .numbers import Unsupported, scan_taps
from .spans import ANY, EITHER, NONNEGATIVE, POSITIVE, REAL, SHARE, Span, hull
from .tensors import Indexes, Known, PerStep, Rule, Tensor, Walk

_KINDS = (SHARE, EITHER, POSITIVE, NONNEGATIVE, REAL, ANY)
"""The ranges that are tried for a state."""


def _scan(walk: Walk, node: Any, inputs: list[Tensor]) -> list[Tensor]:
    op, ledger, steps = node.op, walk.ledger, inputs[0]
    if walk.step is not None or not isinstance(steps, Known):
        raise Unsupported("a scan inside a scan, or one whose length is not plain data")
    if op.info.as_while or op.info.mit_mot_in_slices or op.info.n_untraced_sit_sot:
        raise Unsupported("a scan with a stopping condition, or with a gradient in it")
    taps, t, count = scan_taps(op), ledger.index("t"), int(steps.array)
    buffers = [*op.outer_mitsot(inputs), *op.outer_sitsot(inputs)]
    if not count or any(
        b.shape[0] != count - min(own) for b, own in zip(buffers, taps, strict=True)
    ):
        raise Unsupported("a scan of no steps, or one that keeps only some")
    arrays = [ledger.array(ledger.name("state"), buffer.shape) for buffer in buffers]
    is_defined: list[bool] = []

    def define() -> None:
        """Once, and only if it is read."""
        if not is_defined:
            is_defined.append(True)
            for array, buffer, own, step in zip(arrays, buffers, taps, outputs, strict=False):
                if buffer.holes is not None or step.holes is not None:
                    raise Unsupported("a scan whose state holds data that are not finite")
                free = tuple(ledger.index("k") for _ in buffer.shape[1:])
                for row in range(-min(own)):
                    ledger.where[array[(row, *free)]] = buffer.number((row, *free))
                ledger.where[array[(t - min(own), *free)]] = step.number(free)

    def state(array: sp.Basic, buffer: Tensor, span: Span) -> Tensor:
        def entry(at: Indexes) -> sp.Expr:
            define()
            return array[at] if at else array

        return Tensor(buffer.shape, entry, span)

    def walked(ranges: Sequence[Span], *, is_trial: bool) -> tuple[list[Tensor], list[Tensor]]:
        states = [*map(state, arrays, buffers, ranges)]
        rows = [_sequence(walk, whole, t, count) for whole in op.outer_seqs(inputs)]
        for whole, own in zip(states, taps, strict=True):
            rows += [_row(whole, t + lag - min(own)) for lag in own]
        return states, walk.inner(node, [*rows, *op.outer_non_seqs(inputs)], t, is_trial=is_trial)

    # By induction: a range that holds the initial values, and that a step does not leave.
    firsts = [*op.outer_mitsot(node.inputs), *op.outer_sitsot(node.inputs)]
    held = [_initial(walk, v, -min(own)) for v, own in zip(firsts, taps, strict=True)]
    ranges: list[Span] = []
    while ranges != (ranges := [*map(_kind, held)]):
        outputs = walked(ranges, is_trial=True)[1]
        held = [hull(span, new.span) for span, new in zip(held, outputs, strict=False)]
    ledger.spans.update(zip(arrays, ranges, strict=True))
    states, outputs = walked(ranges, is_trial=False)
    return states + [_stacked(step, t, count) for step in outputs[len(states) :]]


def _kind(span: Span) -> Span:
    return next(kind for kind in _KINDS if span.within(kind))


def _initial(walk: Walk, buffer: Any, count: int) -> Span:
    """Of the first rows of a state's array. The others are empty until the scan fills them."""
    found, node = walk.tensor(buffer), walk.node_of(buffer)
    if isinstance(found, Known):
        return Known(found.array[:count], walk.ledger).span
    is_set = name_of(node) == "IncSubtensor" and node.op.set_instead_of_inc
    if is_set and name_of(walk.node_of(node.inputs[0])) == "AllocEmpty":
        return walk.tensor(node.inputs[1]).span
    return found.span


def _sequence(walk: Walk, whole: Tensor, t: sp.Expr, count: int) -> Tensor:
    if isinstance(whole, Known):
        found: Tensor = PerStep(whole.array[:count], t, walk.ledger, whole.name, whole.is_data)
        found.entry = _row(whole, t).entry
        return found
    found = _row(whole, t)
    found.holes = None if whole.holes is None else whole.holes[:count]
    return found


def _row(whole: Tensor, index: sp.Expr) -> Tensor:
    return Tensor(whole.shape[1:], lambda at: whole.at((index, *at)), whole.span, moves=whole.moves)


def _stacked(step: Tensor, t: sp.Symbol, count: int) -> Tensor:
    def entry(at: Indexes) -> sp.Basic:
        return step.at(at[1:]).xreplace({t: at[0]})

    found = Tensor((count, *step.shape), entry, step.span)
    found.holes = None if step.holes is None else np.broadcast_to(step.holes, found.shape)
    return found


RULES: dict[str, Rule] = {"Scan": _scan}
