"""Switches, and PyMC's checks of supports and parameters.

A check is dropped if the data or the ranges settle it, or if it holds at random points on all
scales. Any other stays, as a wall at which steps are rejected.
"""

import operator
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
import sympy as sp
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors
from sympy.codegen.cfunctions import log1p

from .._compiler.lower.markers import expit, wall, xlogy
from .numbers import CHECKS
from .reductions import total
from .spans import FALSE, TRUE, hull
from .tensors import Indexes, Known, Rule, Tensor, Walk, choice, made_from, name_of

_ROUNDING = 1e-9
_MODERATE, _FEWEST_AGREEMENTS = 10, 3
"""Two formulas are compared where neither is past this, since there neither has lost digits."""
_DEEPEST_ECHO, _POISSON_SHAPE = 8, 1e10
_PASSED_THROUGH = {"MakeVector", "DimShuffle", "ScalarFromTensor", "TensorFromScalar", "Cast"}


class Violated(Exception):
    """The data alone fail a check. Its text is PyMC's."""


def _margins(walk: Walk, condition: Any, holds: bool) -> list[Any]:
    """Tensors of the graph that are nowhere negative, where `condition` is as `holds` says."""
    found, node = walk.tensor(condition), walk.node_of(condition)
    if found.span == (TRUE if holds else FALSE):
        return []
    name = name_of(node) if found.moves else ""
    if name == "Invert":
        return _margins(walk, node.inputs[0], not holds)
    if name in _PASSED_THROUGH or name in (("All", "AND", "Mul") if holds else ("Any", "OR")):
        return [margin for part in node.inputs for margin in _margins(walk, part, holds)]
    if name in ("AND", "OR", "Mul"):
        never = FALSE if holds else TRUE
        parts = [part for part in node.inputs if walk.tensor(part).span != never] or node.inputs
        sides = [_margins(walk, part, holds) for part in parts]
        if len(sides) == 1 or not all(sides):
            return min(sides, key=len)
        return [reduce(pt.maximum, (reduce(pt.minimum, side) for side in sides))]
    if name in ("EQ", "NEQ"):
        return [-abs(node.inputs[0] - node.inputs[1])] if holds == (name == "EQ") else []
    if name in ("GT", "GE", "LT", "LE"):
        high, low = node.inputs if holds == name.startswith("G") else node.inputs[::-1]
        return [high - low]
    return [pt.switch(condition, 1.0, -1.0) * (1 if holds else -1)]


def _unsettled(walk: Walk, condition: Any, holds: bool) -> Iterator[Any]:
    for margin in _margins(walk, condition, holds):
        found = walk.tensor(margin)
        if found.span[0] >= 0:
            continue
        probes = walk.probed(margin) if found.moves else None
        if probes and not any(fails(values, scale) for scale, values in probes):
            walk.note_settled(margin)
        else:
            yield margin


def fails(margin: Any, scale: float) -> bool:
    """By more than rounding. NaN, as after an overflow, says nothing."""
    return bool((margin < -_ROUNDING * (1 + scale)).any())


def _check(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    value, walls = inputs[0], []
    for margin in (m for part in node.inputs[1:] for m in _unsettled(walk, part, True)):
        if isinstance(found := walk.tensor(margin), Known):
            raise Violated(node.op.msg)
        if walk.is_inner:
            walls.append(walls_of(walk, found))
        else:
            walk.note_wall(margin)
    if not walls:
        return value
    return made_from(inputs, value.shape, lambda at: value.number(at) + sp.Add(*walls), value.span)


def walls_of(walk: Walk, margin: Tensor) -> sp.Expr:
    return total(walk.ledger, Tensor(margin.shape, lambda at: wall(margin.number(at))))


def _switch(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    condition, then, otherwise = inputs
    shape = np.broadcast_shapes(*(part.shape for part in inputs))
    if condition.span[0] > 0 or condition.span == FALSE:
        is_ruled_out = (then if condition.span[0] > 0 else otherwise).span[1] == -np.inf
        if not (is_ruled_out and condition.moves):
            return (then if condition.span[0] > 0 else otherwise).broadcast(shape)
    if condition.moves:
        for side, other in ((then, otherwise), (otherwise, then)):
            if other.span[1] == -np.inf and (found := _supported(walk, node, side, side is then)):
                return found.broadcast(shape)
        if _is_poisson_limit(walk, node):
            return otherwise.broadcast(shape)
        if (same := _same_formula(walk, node)) is not None:
            return same.broadcast(shape)

    def entry(at: Indexes) -> sp.Expr:
        test, sides = condition.condition(at), (then.number(at), otherwise.number(at))
        is_label = isinstance(condition, Known) and np.isin(condition.array, (0, 1)).all()
        return (is_label and _bernoulli(condition.number(at), *sides)) or choice(test, *sides)

    return made_from(inputs, shape, entry, hull(then.span, otherwise.span))


def _supported(walk: Walk, node: Any, side: Tensor, holds: bool) -> Tensor | None:
    """`side`, within its support. A wall cannot stand in one component of a mixture."""
    margins = list(_unsettled(walk, node.inputs[0], holds))
    if margins and not walk.is_term(node.outputs[0]):
        return None
    if walk.is_term(node.outputs[0], always=True):
        for margin in margins:
            walk.note_wall(margin)
        return side
    parts = [walk.tensor(margin) for margin in margins]

    def entry(at: Indexes) -> sp.Expr:
        return side.number(at) + sp.Add(*(wall(part.number(at)) for part in parts))

    shape = np.broadcast_shapes(side.shape, *(part.shape for part in parts))
    return made_from([side, *parts], shape, entry, side.span) if parts else side


def _is_poisson_limit(walk: Walk, node: Any) -> bool:
    """PyMC's negative binomial turns Poisson at a huge shape. Ours keeps its digits there."""
    test = walk.node_of(node.inputs[0])
    return name_of(test) == "GT" and walk.tensor(test.inputs[1]).span == (_POISSON_SHAPE,) * 2


def _same_formula(walk: Walk, node: Any) -> Tensor | None:
    """Sides that agree at random points are one function, spelled for either tail. The compiler
    has its own stable forms, and needs the plainer spelling."""
    if not all(walk.tensor(side).moves for side in node.inputs[1:]):
        return None
    sides = [_decided(node.inputs[k], node.inputs[0], k) for k in (1, 2)]
    agreements = 0
    for (_, one), (_, other) in zip(*(walk.probed(side) or [] for side in sides), strict=True):
        is_fair = (np.abs(one) < _MODERATE) & (np.abs(other) < _MODERATE)
        gaps = np.broadcast_to(np.abs(one - other), is_fair.shape)[is_fair]
        if (gaps > _ROUNDING).any():
            return None
        agreements += bool((np.broadcast_to(np.abs(one), is_fair.shape)[is_fair] > 1e-3).any())
    if agreements < _FEWEST_AGREEMENTS:
        return None
    return walk.tensor(min(sides, key=_intricacy))


def _decided(variable: Any, condition: Any, side: int, depth: int = _DEEPEST_ECHO) -> Any:
    """With this side of each switch on the same condition, as in a guard for the side not taken."""
    node = variable.owner
    if not depth or node is None or not hasattr(node.op, "scalar_op"):
        return variable
    if name_of(node) == "Switch" and equal_computations(node.inputs[:1], [condition]):
        return node.inputs[side]
    parts = [_decided(part, condition, side, depth - 1) for part in node.inputs]
    return variable if all(map(operator.is_, parts, node.inputs)) else node.op(*parts)


def _intricacy(side: Any) -> tuple[int, int]:
    names = [name_of(variable.owner) for variable in ancestors([side])]
    return names.count("Erfcx"), len(names)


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


RULES: dict[str, Rule] = {
    **dict.fromkeys(CHECKS, _check),
    "Switch": _switch,
}
