"""Comparisons, tests for NaN, and the logic that joins them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from .._arrays import Array
from . import spans
from .graphs import name_of
from .numbers import Unsupported, perform
from .spans import EITHER, FALSE, TRUE, Span
from .tensors import Indexes, Known, Margin, Rule, Tensor, Walk, made_from, refused, shape_of

_COMPARISONS = {"LT": sp.Lt, "GT": sp.Gt, "LE": sp.Le, "GE": sp.Ge, "EQ": sp.Eq, "NEQ": sp.Ne}
_LOGIC = {"AND": sp.And, "OR": sp.Or, "XOR": sp.Xor, "Invert": sp.Not}


def compared(name: str, *sides: sp.Expr) -> sp.Basic:
    """SymPy's own evaluation is slow, and takes every value for a real number."""
    return _COMPARISONS[name](*sides, evaluate=all(side.is_Number for side in sides))


def _constant(inputs: Sequence[Tensor], span: Span) -> Tensor:
    """A condition that the ranges settle."""
    return Tensor(shape_of(inputs), lambda at: sp.S(span == TRUE), span)


def logic(walk: Walk, node: Any, inputs: Sequence[Tensor], name: str = "") -> Tensor:
    if any(variable.dtype != "bool" for variable in node.inputs):
        raise Unsupported(f"{node.op} on the bits of whole numbers")
    name = name or name_of(node)
    span = spans.RULES[name](*(spans.both(part.span.defined, EITHER) for part in inputs))
    if span in (TRUE, FALSE):
        return _constant(inputs, span)
    return made_from(
        inputs, shape_of(inputs), lambda at: _LOGIC[name](*(p.condition(at) for p in inputs)), span
    )


def _comparison(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    name = name_of(node)
    span = spans.RULES[name](*(part.span for part in inputs))
    if span in (TRUE, FALSE):
        return _constant(inputs, span)
    if name in ("EQ", "NEQ"):
        return _equality(walk, node, inputs)
    may_be_nan = any(part.span.nan for part in inputs)

    def entry(at: Indexes) -> sp.Basic:
        sides = [part.number(at) for part in inputs]
        if may_be_nan and name in ("LE", "GE"):  # In a kernel, a >= b is "not a < b".
            return sp.Or(compared(f"{name[0]}T", *sides), compared("EQ", *sides))
        return compared(name, *sides)

    return made_from(inputs, shape_of(inputs), entry, span)


def _equality(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """Two ways to one real number may round apart, so one side must be data or whole."""
    name, sides = name_of(node), list(inputs)
    for own, other in ((0, 1), (1, 0)):
        variable, limit = node.inputs[own], inputs[other].span.point
        if limit == -np.inf and name_of(made := walk.node_of(variable)) == "Log":
            variable, limit = made.inputs[0], 0
            sides = [walk.tensor(variable), Known(0, walk.ledger).broadcast(shape_of(inputs))]
        if limit == 0 and (held := _zeros(walk, variable)) is not None:
            if not held.any():
                return _constant(inputs, FALSE if name == "EQ" else TRUE)
            whole = np.broadcast_to(held == (name == "EQ"), shape_of(inputs))
            return Known(whole, walk.ledger, "is_equal")
    is_whole = not any(variable.dtype.startswith("float") for variable in node.inputs)

    def entry(at: Indexes) -> sp.Basic:
        if all(side.moves for side in sides) and not is_whole:
            raise Unsupported("a test of whether two real unknowns are equal")
        if any(side.holes is not None for side in sides) and not all(
            side.span.is_finite for side in sides if side.moves
        ):
            raise Unsupported("a test of whether an unknown is infinite")
        return compared(name, *(side.number(at) for side in sides))

    found = made_from(sides, shape_of(inputs), entry, EITHER)
    found.is_new = sides == inputs or sides[0].holes is not None
    return found


def _zeros(walk: Walk, variable: Any) -> Array | None:
    """Which entries are 0, if the data alone decide that, as for a rate with no exposure."""
    found, node = walk.tensor(variable), walk.node_of(variable)
    if isinstance(found, Known) or not found.span.has_zero:
        return found.array == 0 if isinstance(found, Known) else np.zeros(found.shape, bool)
    name = name_of(node)
    if not found.span.is_finite or name not in ("Mul", "TrueDiv", "Add", "Dot", "DimShuffle"):
        return None
    if name in ("Add", "Dot") and not all(walk.tensor(p).span.is_nonnegative for p in node.inputs):
        return None
    parts = [_zeros(walk, part) for part in node.inputs]
    if any(part is None for part in parts):
        return None
    return perform(node, [1.0 - np.asarray(part) for part in parts])[0] == 0


def _finite_test(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """`isnan` and `isinf` are translated only where they are proved false."""
    (value,), is_nan = inputs, name_of(node) == "IsNan"
    is_never = not value.span.nan if is_nan else value.span.defined.is_finite
    if is_never or walk.assumes(node, Margin(value, "finite")):
        return _constant(inputs, FALSE)
    return refused(inputs, f"{name_of(node).lower()} of a value that may not be finite", EITHER)


RULES: dict[str, Rule] = {
    **dict.fromkeys(_LOGIC, logic),
    **dict.fromkeys(_COMPARISONS, _comparison),
    **dict.fromkeys(["IsNan", "IsInf"], _finite_test),
}
