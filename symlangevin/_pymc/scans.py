"""A `scan`, as a recurrence. Each state's array begins with its initial values."""

from typing import Any

import sympy as sp

from .numbers import scan_taps
from .tensors import Indexes, Known, Rule, Tensor, Unsupported, Walk, made_from


def _scan(walk: Walk, node: Any, inputs: list[Tensor]) -> list[Tensor]:
    op, ledger, steps = node.op, walk.ledger, inputs[0]
    if walk.is_inner or not isinstance(steps, Known):
        raise Unsupported("a scan inside a scan, or one whose length is not plain data")
    taps, t = scan_taps(op), ledger.index("t")
    buffers = [*op.outer_mitsot(inputs), *op.outer_sitsot(inputs)]
    arrays = [ledger.array(ledger.name("state"), buffer.shape) for buffer in buffers]
    is_defined: list[bool] = []

    def define() -> None:
        """Once, and only if it is read."""
        if not is_defined:
            is_defined.append(True)
            for array, buffer, own, step in zip(arrays, buffers, taps, outputs, strict=False):
                free = tuple(ledger.index("k") for _ in buffer.shape[1:])
                for row in range(-min(own)):
                    ledger.where[array[(row, *free)]] = buffer.number((row, *free))
                ledger.where[array[(t - min(own), *free)]] = step.number(free)

    def state(array: sp.Basic, buffer: Tensor) -> Tensor:
        def entry(at: Indexes) -> sp.Expr:
            define()
            return array[at]

        return Tensor(buffer.shape, entry)

    states = [state(*pair) for pair in zip(arrays, buffers, strict=True)]
    rows = [_row(sequence, t) for sequence in op.outer_seqs(inputs)]
    for whole, own in zip(states, taps, strict=True):
        rows += [_row(whole, t + lag - min(own)) for lag in own]
    given = dict(zip(op.inner_inputs, [*rows, *op.outer_non_seqs(inputs)], strict=True))
    outputs = [*map(walk.inner(given).tensor, op.inner_outputs)]
    return states + [_stacked(step, t, int(steps.array)) for step in outputs[len(states) :]]


def _row(whole: Tensor, index: sp.Expr) -> Tensor:
    return made_from([whole], whole.shape[1:], lambda at: whole.at((index, *at)), whole.span)


def _stacked(step: Tensor, t: sp.Symbol, count: int) -> Tensor:
    def entry(at: Indexes) -> sp.Basic:
        return step.at(at[1:]).xreplace({t: at[0]})

    return made_from([step], (count, *step.shape), entry, step.span)


RULES: dict[str, Rule] = {"Scan": _scan}
