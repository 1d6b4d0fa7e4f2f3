"""Keep a recurrence that only ever multiplies and adds positive numbers in logarithms.

Such a one, as the forward pass of a hidden Markov model, grows or decays geometrically, and leaves
the range of a double within some hundreds of steps.
"""

from dataclasses import replace
from typing import Protocol

import sympy as sp

from ..ir.definitions import Definition
from ..ir.functions import Equal, Exp, Less, Select
from ..ir.nodes import Datum, Earlier, Loop, Prod, walk
from .stable import is_positive, stabilise


class Signs(Protocol):
    def is_never_negative(self, slot: int) -> bool:
        """Of the data at hand."""

    def keep_never_negative(self, slot: int) -> None:
        """Require that of any other data too."""


def in_logarithms(definition: Definition, signs: Signs) -> Definition | None:
    """The logarithms of its members, if each is homogeneous and linear in the earlier entries."""
    bodies, slots = [clause.body for clause in definition.clauses], set[int]()
    if not all(_degree(body) in (0, 1) and _is_weight(body, slots) for body in bodies):
        return None
    if not all(map(signs.is_never_negative, slots)):
        return None
    for slot in sorted(slots):
        signs.keep_never_negative(slot)

    def logarithm(body: sp.Expr) -> sp.Expr:
        reads = {node: Exp(node) for node in walk(body) if isinstance(node, Earlier)}
        return _MINUS_INFINITY if body == 0 else stabilise(sp.log(body.xreplace(reads)))

    members = tuple(replace(member, name=f"log_{member.name}") for member in definition.members)
    return replace(definition.with_bodies(logarithm), members=members)


_MINUS_INFINITY = sp.Float(-1e300)
"""Its exponential is 0, and unlike the real thing it can be subtracted from itself."""


def _degree(expr: sp.Expr) -> int | None:
    """In the earlier entries; `None` unless all its terms have the same."""
    if isinstance(expr, Earlier) or not expr.has(Earlier):
        return int(isinstance(expr, Earlier))
    if isinstance(expr, Loop):
        return _degree(expr.body)
    parts = expr.args[1:] if isinstance(expr, Select) else expr.args
    degrees = [_degree(part) for part in parts]
    if None in degrees or not (expr.is_Add or expr.is_Mul or isinstance(expr, Select)):
        return None
    known = [degree or 0 for degree in degrees]
    if expr.is_Add:
        return known[0] if len(set(known)) == 1 else None
    return sum(known) if expr.is_Mul else max(known)


def _is_weight(expr: sp.Expr, slots: set[int]) -> bool:
    """Whether it is never negative, so long as the data that are added to `slots` are not."""
    if expr == 0 or isinstance(expr, Earlier | Equal | Less) or is_positive(expr):
        return True
    if isinstance(expr, Datum):
        slots.add(expr.slot)
        return True
    if isinstance(expr, Loop | Prod) or expr.is_Pow:
        return _is_weight(expr.args[0], slots)
    parts = expr.args[1:] if isinstance(expr, Select) else expr.args
    is_closed = expr.is_Add or expr.is_Mul or isinstance(expr, Select)
    return bool(is_closed) and all(_is_weight(part, slots) for part in parts)
