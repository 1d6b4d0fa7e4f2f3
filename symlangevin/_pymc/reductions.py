"""Sums, products and the like, along axes."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from .ledger import Ledger
from .spans import ANY, POSITIVE, SHARE, hull, multiply
from .tensors import ZERO, Indexes, Rule, Tensor, Unsupported, Walk, choice, made_from, name_of

_LONGEST_LIST = 36
_LONGEST_TRIANGLE = 64
"""A running sum up to this length is written as sums, which conditional whitening can read. A
longer one is a recurrence, since those would cost its square."""


def _axes(node: Any, tensor: Tensor) -> list[int]:
    axis, rank = node.op.axis, len(tensor.shape)
    return sorted(k % rank for k in np.atleast_1d(range(rank) if axis is None else axis).tolist())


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

    count = float(prod(lengths.values()))
    span = {
        "Sum": multiply((count, count), source.span),
        "Prod": POSITIVE if source.span[0] > 0 else ANY,
        "LogSumExp": ANY,
    }.get(name, source.span)
    return made_from(inputs, [source.shape[axis] for axis in kept], entry, span)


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

    return made_from(inputs, source.shape, entry, (-np.inf, 0) if is_log else SHARE)


def _running(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (source,), ledger, is_sum = inputs, walk.ledger, node.op.mode == "add"
    (axis,), named, join = _axes(node, source), list[sp.Basic](), sp.Add if is_sum else sp.Mul

    def moved(at: Sequence[sp.Expr], k: sp.Expr) -> Indexes:
        return *at[:axis], k, *at[axis + 1 :]

    def entry(at: Indexes) -> sp.Expr:
        if (
            at[axis].is_Integer and at[axis] < _LONGEST_LIST
        ):  # So that a difference of two is exact.
            return join(*(source.number(moved(at, sp.S(k))) for k in range(at[axis] + 1)))
        if source.shape[axis] <= _LONGEST_TRIANGLE or walk.is_inner:
            k = ledger.index()
            return (sp.Sum if is_sum else sp.Product)(source.number(moved(at, k)), (k, 0, at[axis]))
        if not named:
            named.append(array := ledger.array(ledger.name("running"), source.shape))
            free = tuple(ledger.index() for _ in at)
            ledger.where[array[moved(free, ZERO)]] = source.number(moved(free, ZERO))
            ledger.where[array[free]] = join(
                array[moved(free, free[axis] - 1)], source.number(free)
            )
        return named[0][at]

    longest = multiply((source.shape[axis],) * 2, source.span)
    span = hull(source.span, longest) if is_sum else POSITIVE if source.span[0] > 0 else ANY
    return made_from(inputs, source.shape, entry, span)


RULES: dict[str, Rule] = {
    **dict.fromkeys(["Sum", "Prod", "Max", "Min", "All", "Any", "LogSumExp"], reduced),
    **dict.fromkeys(["Softmax", "LogSoftmax"], _softmax),
    "CumOp": _running,
}
