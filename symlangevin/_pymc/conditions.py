"""Switches, and PyMC's checks of supports and parameters.

A check is dropped only if the data, the ranges or a proof settle it. Any other stays, as a wall at
which steps are rejected.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from pytensor.tensor.elemwise import Elemwise
from sympy.codegen.cfunctions import log1p

from .._compiler.lower.markers import expit, open_wall, wall, xlogy
from . import spans
from .definite import in_place_of
from .graphs import CHECKS, PARAMETER_CHECK, name_of
from .idioms import power_in_logs
from .ledger import Ledger
from .numbers import Unsupported
from .reductions import total
from .spans import FALSE, TRUE, hull, truth
from .tails import one_spelling
from .tensors import (
    ZERO,
    Data,
    Indexes,
    Known,
    Margin,
    Need,
    Rule,
    Tensor,
    Walk,
    choice,
    difference,
    made_from,
    shape_of,
)

_PASSED_THROUGH = {"MakeVector", "DimShuffle", "ScalarFromTensor", "TensorFromScalar", "Alloc"}
_SWALLOW_NAN = {"Second", "Pow", "Clip"}


class Violated(Exception):
    """The data alone fail a check. Its text is PyMC's."""


def _margins(walk: Walk, condition: Any, holds: bool) -> list[Margin]:
    """These are all met if, and only if, every entry of `condition` is as `holds` says."""
    found, node = walk.tensor(condition), walk.node_of(condition)
    if truth(found.span) == (TRUE if holds else FALSE):
        return []
    is_logic = found.moves and node is not None and condition.dtype == "bool"
    name = name_of(node) if is_logic else ""
    if name == "Invert":
        return _margins(walk, node.inputs[0], not holds)
    if name in _PASSED_THROUGH or name in (("All", "AND", "Mul") if holds else ("Any", "OR")):
        parts = node.inputs[:1] if name == "Alloc" else node.inputs
        return [margin for part in parts for margin in _margins(walk, part, holds)]
    if name in ("AND", "OR"):
        idle = FALSE if holds else TRUE
        if len(live := [part for part in node.inputs if walk.tensor(part).span != idle]) == 1:
            return _margins(walk, live[0], holds)
    if name in ("GT", "GE", "LT", "LE"):
        sides = node.inputs if holds == name.startswith("G") else node.inputs[::-1]
        high, low = map(walk.tensor, sides)
        is_exact = found.holes is None and (holds or not (high.span.nan or low.span.nan))
        if is_exact and (high.span.defined.is_finite or low.span.defined.is_finite):
            need: Need = "positive" if holds == name.endswith("T") else "nonnegative"
            return [Margin(difference(high, low), need, tuple(sides))]
    if found.holes is not None:
        raise Unsupported("a check on data that are not finite")
    return [_indicator(found, holds)]


def _indicator(condition: Tensor, holds: bool) -> Margin:
    """The plainest margin, and the only one that is exact for any condition, entry by entry."""
    signs = (sp.S.One, -sp.S.One) if holds else (-sp.S.One, sp.S.One)
    span = spans.between(-1, 1)
    found = made_from(
        [condition], condition.shape, lambda at: choice(condition.condition(at), *signs), span
    )
    return Margin(found, "positive")


def _open(walk: Walk, conditions: list[Any], holds: bool, value: Any) -> list[Margin]:
    """The margins that the ranges do not settle. One that only NaN could fail is not needed if
    that NaN would reach the value too."""
    found = (margin for condition in conditions for margin in _margins(walk, condition, holds))
    return [
        margin
        for margin in found
        if not margin.is_met_by(margin.tensor.span)
        and not (margin.is_met_by(margin.tensor.span.defined) and _spreads(walk, margin, value))
    ]


def _to_prove(walk: Walk, conditions: list[Any]) -> Iterator[Margin]:
    for condition in conditions:
        for margin in _margins(walk, condition, True):
            span = margin.tensor.span
            is_nearly_met = span.nan and margin.is_met_by(span.defined)
            yield from in_place_of(walk, margin) if is_nearly_met else [margin]


def _spreads(walk: Walk, margin: Margin, value: Any) -> bool:
    """Whether `value` has a NaN wherever a side of the margin has one."""
    wanted = [walk.resolved(side) for side in margin.sides if walk.tensor(side).span.nan]

    @cache
    def reaches(variable: Any, source: Any) -> bool:
        variable = walk.resolved(variable)
        node, name = walk.node_of(variable), name_of(walk.node_of(variable))
        if variable is source or node is None or not variable.dtype.startswith("float"):
            return variable is source
        if name == "Switch":
            settled = truth(walk.tensor(node.inputs[0]).span)
            sides = [
                side
                for side, idle in zip(node.inputs[1:], (FALSE, TRUE), strict=True)
                if settled != idle
            ]
            return all(reaches(v, source) or walk.tensor(v).span.point == -np.inf for v in sides)
        is_arithmetic = isinstance(node.op, Elemwise) and name not in _SWALLOW_NAN
        passes = is_arithmetic or name in ("Sum", "DimShuffle")
        return passes and any(reaches(part, source) for part in node.inputs)

    return bool(wanted) and all(reaches(value, source) for source in wanted)


def wall_of(ledger: Ledger, margin: Margin) -> sp.Expr:
    """0 where the margin is met, and else NaN."""
    marker, tensor = open_wall if margin.need == "positive" else wall, margin.tensor
    return total(ledger, Tensor(tensor.shape, lambda at: marker(tensor.number(at))))


def _check(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (value, *conditions), (output,) = inputs, node.outputs
    raises = name_of(node) != PARAMETER_CHECK or not node.op.can_be_replaced_by_ninf
    is_everywhere = walk.step is None and (raises or walk.is_term(output, always=True))
    if any(isinstance(part, Data) and not part.array.all() for part in conditions):
        if is_everywhere or raises:
            raise Violated(node.op.msg)
        if all(isinstance(part, Known) for part in conditions):
            return Known(-np.inf, walk.ledger).broadcast(value.shape)
        raise Unsupported("a check that the data fail at some steps of a scan")
    if not (is_everywhere or raises or walk.is_term(output) or walk.ledger.is_trusting):
        # A mixture or a clip makes minus infinity finite again, which it would not do to NaN.
        if not walk.assumes(node, *_to_prove(walk, node.inputs[1:])):
            raise _in_one_part(node)
        return value
    margins = _open(walk, node.inputs[1:], True, node.inputs[0])
    if is_everywhere:
        for margin in margins:
            walk.note_wall(margin)
    if is_everywhere or walk.assumes(node, *margins):
        return value
    if not walk.is_term(output):
        raise _in_one_part(node)
    return value.respelled(
        value.shape,
        lambda at: sp.Add(value.number(at), *(wall_of(walk.ledger, m) for m in margins)),
    )


def _in_one_part(check: Any) -> Unsupported:
    return Unsupported(f"a check ({check.op.msg}) that may fail in one part of a formula")


def _switch(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (condition, then, otherwise), shape = inputs, shape_of(inputs)
    if (power := _power_in_logs(walk, node)) is not None:
        return power.broadcast(shape)
    if (settled := truth(condition.span)) in (TRUE, FALSE):
        return (then if settled == TRUE else otherwise).broadcast(shape)
    for holds in (True, False) if condition.moves else ():
        is_ruled_out = (otherwise if holds else then).span.point == -np.inf
        if is_ruled_out and (found := _supported(walk, node, holds)) is not None:
            return found.broadcast(shape)
    is_coin = _is_coin(walk, node)

    def entry(at: Indexes) -> sp.Expr:
        test, sides = condition.condition(at), (then.number(at), otherwise.number(at))
        if isinstance(test, sp.Eq) and otherwise.span.is_finite and _is_special_case(test, *sides):
            return sides[1]
        if condition.moves and (same := one_spelling(test, *sides)) is not None:
            return same
        return (is_coin and _bernoulli(condition.number(at), *sides)) or choice(test, *sides)

    return made_from(inputs, shape, entry, hull(then.span, otherwise.span))


def _is_special_case(test: sp.Eq, then: sp.Expr, otherwise: sp.Expr) -> bool:
    """Whether the general formula gives the same there. PyMC guards so against 0 times infinity."""
    return bool(test.rhs.is_Number and otherwise.xreplace({test.lhs: test.rhs}) == then)


def _supported(walk: Walk, node: Any, holds: bool) -> Tensor | None:
    """The side that is within the support. A wall cannot stand in one component of a mixture."""
    (output,), kept = node.outputs, node.inputs[1 if holds else 2]
    side, condition = walk.tensor(kept), walk.tensor(node.inputs[0])
    if condition.holes is not None:
        return None
    if walk.is_term(output, always=True):
        for margin in _open(walk, node.inputs[:1], holds, kept):
            walk.note_wall(margin)
        return side
    is_equality = name_of(walk.node_of(node.inputs[0])) == "EQ" and holds  # Seldom always so.
    if not is_equality and walk.assumes(node, *_margins(walk, node.inputs[0], holds)):
        return side
    if not walk.is_term(output):
        return None
    edge = _indicator(condition, holds).tensor
    return side.respelled(
        shape_of((side, edge)), lambda at: side.number(at) + open_wall(edge.number(at))
    )


def _power_in_logs(walk: Walk, node: Any) -> Tensor | None:
    """A count of 0 times the log of a rate of 0 is 0."""
    if (given := power_in_logs().arguments(node)) is None:
        return None
    base, power = map(walk.tensor, given)
    is_count = isinstance(power, Data) and power.span.is_nonnegative and power.span.is_finite
    margin = Margin(base, "nonnegative" if is_count else "positive")
    if not base.moves or base.holes is not None or not walk.assumes(node, margin):
        return None
    plain = walk.tensor(node.inputs[2])
    if not is_count or base.span.is_positive:
        return plain
    span = spans.multiply(power.span, spans.log(spans.both(base.span, spans.NONNEGATIVE)))
    return Tensor(plain.shape, lambda at: xlogy(power.number(at), base.number(at)), span.defined)


def _is_coin(walk: Walk, node: Any) -> bool:
    """Whether labels of 0 and 1 choose a side that is the logarithm of a probability."""
    labels, made = walk.tensor(node.inputs[0]), walk.node_of(node.inputs[1])
    if not (isinstance(labels, Known) and name_of(made) == "Log"):
        return False
    if name_of(walk.node_of(node.inputs[2])) not in ("Log", "Log1p"):
        return False
    chance = walk.tensor(made.inputs[0])
    ends = chance, difference(Known(1, walk.ledger), chance)
    is_label = chance.holes is None and np.isin(labels.array, (0, 1)).all()
    return bool(is_label) and walk.assumes(node, *(Margin(end, "nonnegative") for end in ends))


def _bernoulli(label: sp.Expr, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr | None:
    """With no branch, a regression's predictor is one blocked product, and its convexity shows."""
    if not isinstance(then, sp.log) or label.is_Number:
        return None
    p = then.args[0]
    if otherwise not in (log1p(-p, evaluate=False), sp.log(1 - p)):
        return None
    if isinstance(p, expit):
        return label * p.args[0] - sp.log(1 + sp.exp(p.args[0]))
    return xlogy(label, p) + xlogy(1 - label, 1 - p)


def _if_else(walk: Walk, node: Any, inputs: list[Tensor]) -> list[Tensor]:
    condition, count = inputs[0], node.op.n_outs
    pairs = list(zip(inputs[1 : 1 + count], inputs[1 + count :], strict=True))
    if (settled := truth(condition.span)) in (TRUE, FALSE):
        return [pair[settled == FALSE] for pair in pairs]
    if any(part.holes is not None for part in inputs) or any(a.shape != b.shape for a, b in pairs):
        raise Unsupported("ifelse between arrays of different shapes, or that are not finite")

    def chosen(then: Tensor, otherwise: Tensor) -> Tensor:
        def entry(at: Indexes) -> sp.Expr:
            test = condition.condition((ZERO,) * len(condition.shape))
            return choice(test, then.number(at), otherwise.number(at))

        return made_from(inputs, then.shape, entry, hull(then.span, otherwise.span))

    return [chosen(*pair) for pair in pairs]


RULES: dict[str, Rule] = {**dict.fromkeys(CHECKS, _check), "Switch": _switch, "IfElse": _if_else}
