"""Formulas of PyMC's that mean something plainer than they say.

Each is recognised by its whole graph, which the installed PyMC itself is asked for. A formula that
only looks like one is translated as it is written.
"""

from collections.abc import Callable
from functools import cache
from math import log
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import dist_math
from pytensor.graph.basic import Constant, equal_computations
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import Elemwise

from .graphs import PARAMETER_CHECK, name_of


class Idiom:
    """The first switch on a comparison in what `write` makes of `arity` numbers."""

    def __init__(self, write: Callable[..., Any], arity: int, test: str = "") -> None:
        self._holes = [pt.dscalar() for _ in range(arity)]
        nodes = (v.owner for v in ancestors([write(*self._holes)]) if name_of(v.owner) == "Switch")
        own = (node for node in nodes if test in ("", name_of(node.inputs[0].owner)))
        self._pattern = next(own, None)

    def arguments(self, node: Any) -> list[Any] | None:
        """What PyMC was given, if it made this node."""
        found: dict[Any, Any] = {}
        if self._pattern is None or not self._matches(
            self._pattern.outputs[0], node.outputs[0], found
        ):
            return None
        return [found.get(hole) for hole in self._holes]

    def _matches(self, pattern: Any, variable: Any, found: dict[Any, Any]) -> bool:
        variable = _unpadded(variable)
        if pattern in self._holes:
            first = found.setdefault(pattern, variable)
            return first is variable or equal_computations([first], [variable])
        if isinstance(pattern, Constant):
            return _number(variable) == pattern.data
        own, node = pattern.owner, variable.owner
        if name_of(own) == PARAMETER_CHECK:  # Its conditions are spelled for each shape.
            is_same = node is not None and node.op == own.op
            return is_same and self._matches(own.inputs[0], node.inputs[0], found)
        return (
            node is not None
            and isinstance(node.op, Elemwise)
            and (name_of(node), len(node.inputs)) == (name_of(own), len(own.inputs))
            and all(
                self._matches(*pair, found) for pair in zip(own.inputs, node.inputs, strict=True)
            )
        )


def _unpadded(variable: Any) -> Any:
    """Without the axes that broadcasting puts in front."""
    while name_of(node := variable.owner) == "DimShuffle":
        order, rank = list(node.op.new_order), node.inputs[0].ndim
        if order != ["x"] * (len(order) - rank) + [*range(rank)]:
            break
        variable = node.inputs[0]
    return variable


def _number(variable: Any) -> float | None:
    variable = _unpadded(variable)
    is_one = isinstance(variable, Constant) and np.size(variable.data) == 1
    return float(np.ravel(variable.data)[0]) if is_one else None


@cache
def _poisson_limit() -> Idiom:
    """A negative binomial turns Poisson at a huge shape, where PyMC's own formula would lose its
    digits. Ours keeps them."""
    return Idiom(pm.NegativeBinomial.logp, 3, "GT")


@cache
def power_in_logs() -> Idiom:
    """m log(x), from x and m: 0 where both are 0."""
    return Idiom(dist_math.logpow, 2)


def plainer(node: Any) -> Any:
    """A graph that means the same as the node's output, or `None`."""
    if name_of(node) == "Log":
        return _log_of_indicator(node.inputs[0])
    is_limit = name_of(node) == "Switch" and _poisson_limit().arguments(node) is not None
    return node.inputs[2] if is_limit else None


def _log_of_indicator(argument: Any) -> Any:
    """`log(switch(condition, 1, 0))` is a constraint, as PyMC's guide writes one."""
    while name_of(node := argument.owner) == "Cast" and node.inputs[0].dtype == "bool":
        argument = node.inputs[0]
    if argument.dtype == "bool":
        return pt.switch(argument, 0.0, -np.inf)
    sides = [*map(_number, node.inputs[1:])] if name_of(node) == "Switch" else []
    if 0 not in sides or not all(side is not None and side >= 0 for side in sides):
        return None
    return pt.switch(node.inputs[0], *(np.float64(log(s) if s else -np.inf) for s in sides))
