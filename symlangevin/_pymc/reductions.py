"""Sums, products and the like, along axes."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from . import spans
from .graphs import name_of
from .ledger import Ledger
from .numbers import Unsupported
from .spans import ANY, REAL, SHARE, Span
from .tensors import ZERO, Indexes, Rule, Tensor, Walk, choice, made_from

_LONGEST_LIST = 36
_LONGEST_TRIANGLE = 64
"""A running sum up to this length is written as sums, which conditional whitening can read. A
longer one is a recurrence, since those would cost its square."""


def _axes(node: Any, tensor: Tensor) -> list[int]:
    axis, rank = node.op.axis, len(tensor.shape)
    axes = range(rank) if axis is None else np.atleast_1d(axis).tolist()
    return sorted(k % rank for k in axes) if rank else []


def _folded(
    ledger: Ledger,
    term: Callable[[Indexes], sp.Expr],
    at: Sequence[sp.Expr],
    lengths: dict[int, int],
    kind: type = sp.Sum,
) -> sp.Expr:
    """Over the axes of `lengths`, with `at` on the others."""
    if not lengths:
        return term(tuple(at))
    (axis, length), *rest = lengths.items()
    return ledger.fold(
        lambda k: _folded(ledger, term, [*at[:axis], k, *at[axis + 1 :]], dict(rest), kind),
        length,
        kind,
    )


def total(ledger: Ledger, tensor: Tensor) -> sp.Expr:
    return _folded(ledger, tensor.number, [ZERO] * len(tensor.shape), dict(enumerate(tensor.shape)))


def reduced(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (source,), name, ledger = inputs, name_of(node), walk.ledger
    if node.outputs[0].dtype == "bool":
        name = {"Sum": "Any", "Max": "Any", "Prod": "All", "Min": "All"}.get(name, name)
    lengths = {axis: source.shape[axis] for axis in _axes(node, source)}
    kept = [axis for axis in range(len(source.shape)) if axis not in lengths]

    def entry(outer: Indexes) -> sp.Basic:
        own = dict(zip(kept, outer, strict=True))
        at = [own.get(axis, ZERO) for axis in range(len(source.shape))]
        if name in ("Sum", "Prod"):
            return _folded(
                ledger, source.number, at, lengths, sp.Sum if name == "Sum" else sp.Product
            )
        if name == "LogSumExp":
            return sp.log(_folded(ledger, lambda k: sp.exp(source.number(k)), at, lengths))
        if name in ("Max", "Min"):
            return _listed(node, source, at, lengths)
        marks = (ZERO, sp.S.One) if name == "All" else (sp.S.One, ZERO)
        count = _folded(ledger, lambda k: choice(source.condition(k), *marks), at, lengths)
        return (sp.Lt if name == "All" else sp.Gt)(count, sp.S.Half, evaluate=count.is_Number)

    span = _reduced_span(name, source.span, prod(lengths.values()))
    if name == "Sum" and (fixed := _fixed_total(walk, node.inputs[0], lengths)) is not None:
        span = spans.exactly(fixed)
    if name in ("All", "Any") and span.point is not None:
        return Tensor(
            [source.shape[axis] for axis in kept], lambda at: sp.S(bool(span.point)), span
        )
    return made_from(inputs, [source.shape[axis] for axis in kept], entry, span)


def _reduced_span(name: str, span: Span, count: int) -> Span:
    if name in ("Sum", "Prod"):
        return spans.repeated(span, count) if name == "Sum" else spans.multiplied(span)
    if name == "LogSumExp":
        return REAL if span.is_finite else ANY
    return spans.truth(span) if name in ("All", "Any") else span


def _fixed_total(walk: Walk, variable: Any, lengths: dict[int, int]) -> float | None:
    """That of a softmax, or of a variable whose transform fixes it."""
    node, found = walk.node_of(variable), walk.tensor(variable)
    for axis, length in lengths.items():
        is_softmax = name_of(node) == "Softmax" and _axes(node, found) == [axis]
        own = 1.0 if is_softmax and found.span.is_finite else walk.total_of(variable, axis)
        if own is not None:
            return own * prod(lengths.values()) / length
    return None


def _listed(node: Any, source: Tensor, at: list[sp.Expr], lengths: dict[int, int]) -> sp.Expr:
    if prod(lengths.values()) > _LONGEST_LIST:
        raise Unsupported(f"the largest or least of over {_LONGEST_LIST} entries")
    places = (dict(zip(lengths, own, strict=True)) for own in np.ndindex(*lengths.values()))
    entries = (source.number([own.get(axis, k) for axis, k in enumerate(at)]) for own in places)
    return (sp.Max if name_of(node) == "Max" else sp.Min)(*entries, evaluate=False)


def _softmax(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (source,), is_log = inputs, name_of(node) == "LogSoftmax"
    lengths = {axis: source.shape[axis] for axis in _axes(node, source)}

    def entry(at: Indexes) -> sp.Expr:
        whole = _folded(walk.ledger, lambda k: sp.exp(source.number(k)), at, lengths)
        return source.number(at) - sp.log(whole) if is_log else sp.exp(source.number(at)) / whole

    share = SHARE if prod(lengths.values()) > 1 else spans.TRUE
    span = (spans.log(share) if is_log else share) if source.span.is_finite else ANY
    if source.span.within(Span((-np.inf, 0), REAL.high)) and source.holes is not None:
        span = (spans.log(spans.EITHER) if is_log else spans.EITHER)._replace(nan=True)
    return made_from(inputs, source.shape, entry, span)


def _running(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (source,), ledger, is_sum = inputs, walk.ledger, node.op.mode == "add"
    (axis,), named, join = _axes(node, source), list[sp.Basic](), sp.Add if is_sum else sp.Mul

    if node.outputs[0].dtype == "bool":
        raise Unsupported(f"{node.op} of conditions")
    span = spans.repeated(source.span, 1, source.shape[axis])
    span = span if is_sum else spans.multiplied(source.span)

    def moved(at: Sequence[sp.Expr], k: sp.Expr) -> Indexes:
        return *at[:axis], k, *at[axis + 1 :]

    def entry(at: Indexes) -> sp.Expr:
        # Written out, so that a difference of two is exact.
        if at[axis].is_Integer and at[axis] < _LONGEST_LIST:
            return join(*(source.number(moved(at, sp.S(k))) for k in range(at[axis] + 1)))
        if source.shape[axis] <= _LONGEST_TRIANGLE or walk.step is not None:
            k = ledger.index()
            return (sp.Sum if is_sum else sp.Product)(source.number(moved(at, k)), (k, 0, at[axis]))
        if not named:
            named.append(array := ledger.defined("running", source.shape, span))
            free = tuple(ledger.index() for _ in at)
            ledger.where[array[moved(free, ZERO)]] = source.number(moved(free, ZERO))
            ledger.where[array[free]] = join(
                array[moved(free, free[axis] - 1)], source.number(free)
            )
        return named[0][at]

    return made_from(inputs, source.shape, entry, span)


RULES: dict[str, Rule] = {
    **dict.fromkeys(["Sum", "Prod", "Max", "Min", "All", "Any", "LogSumExp"], reduced),
    **dict.fromkeys(["Softmax", "LogSoftmax"], _softmax),
    "CumOp": _running,
}
