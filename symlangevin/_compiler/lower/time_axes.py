"""Find the axis along which each array of a recurrence advances.

This only proposes an order. `recurrences.py` then checks that every read comes after its entry.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from ..ir.nodes import walk
from .rules import Named

_Axis = tuple[str, int]


@dataclass(frozen=True)
class _Link:
    """A definition reads `other` at its own index along `own`, plus `lag`."""

    own: _Axis
    other: _Axis
    lag: sp.Expr


def time_axes(group: Mapping[str, Named]) -> dict[str, int]:
    """Axes that share an index go together. Time is the set that most reads follow, back
    and never ahead. A value that has no axis in that set is left out.
    """
    links, sets = list(_links(group)), list[set[_Axis]]()
    for link in links:
        touched = [axes for axes in sets if {link.own, link.other} & axes]
        sets = [axes for axes in sets if axes not in touched]
        sets.append({link.own, link.other}.union(*touched))

    def rank(axes: set[_Axis]) -> tuple[bool, int, int, list[_Axis]]:
        lags = [link.lag for link in links if link.own in axes]
        is_unfit = lags.count(0) == len(lags) or any(lag.is_Number and lag > 0 for lag in lags)
        return is_unfit, -len(lags), lags.count(0), sorted(axes)

    if not any(link.lag != 0 for link in links):
        return {name: 0 for name, named in group.items() if named.shape}
    return dict(sorted(min(sets, key=rank), reverse=True))


def _links(group: Mapping[str, Named]) -> Iterator[_Link]:
    for name, rule in ((name, rule) for name, named in group.items() for rule in named.rules):
        nodes = list(walk(rule.value))
        limits = [limit for n in nodes if isinstance(n, sp.Sum | sp.Product) for limit in n.limits]
        for read in (node for node in nodes if isinstance(node, sp.Indexed | MatrixElement)):
            other = getattr(read.args[0], "name", None)
            for axis, index in enumerate(read.args[1:] if other in group else ()):
                reach = sp.Tuple(index, *(limit for limit in limits if index.has(limit[0])))
                for own, (symbol, shift) in enumerate(zip(rule.symbols, rule.fixed, strict=True)):
                    if symbol is not None and reach.has(symbol):
                        yield _Link((name, own), (str(other), axis), index - symbol - shift)
