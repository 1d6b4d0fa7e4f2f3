"""Take the mixtures in a potential apart, so that a search can visit each component alone.

A narrow component far from the rest leaves no trace in the gradient anywhere else. The formula
still has it.
"""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from ..ir.functions import Equal, Larger, Less, LogAddExp, Select, Shift
from ..ir.nodes import FLAT, Auxiliary, Loop, Peak, free_indexes, varies, walk
from ..ir.program import Range

_CHOICE = Auxiliary(FLAT, 0)


@dataclass(frozen=True)
class Mixtures:
    """Where the auxiliary number is k, `potential` has component k in place of its mixture.

    `count` is the number of components. `rows` has the length of the loop around each mixture.
    """

    potential: sp.Expr
    count: sp.Expr
    rows: tuple[sp.Expr, ...]


@lru_cache(maxsize=128)
def mixtures_in(potential: sp.Expr) -> Mixtures | None:
    if not potential.has(LogAddExp, Shift):
        return None
    finder = _Finder()
    chosen = finder.visit(potential, 1, None)
    return Mixtures(chosen, finder.count, tuple(finder.rows)) if finder.rows else None


class _Finder:
    def __init__(self) -> None:
        self.count, self.rows = sp.S.Zero, list[sp.Expr]()

    def visit(self, expr: sp.Expr, sign: int, loop: Range | None) -> sp.Expr:
        """A mixture is minus the log of a sum. With the other sign, it is a convex normaliser."""
        moving = [arg for arg in expr.args if varies(arg)]
        if expr.is_Add:
            return sp.Add(*(self.visit(term, sign, loop) for term in expr.args))
        if expr.is_Mul and len(moving) == 1:
            flips = expr.as_coeff_Mul()[0] < 0
            return expr / moving[0] * self.visit(moving[0], -sign if flips else sign, loop)
        if isinstance(expr, Select) and not varies(expr.args[0]):
            return Select(expr.args[0], *(self.visit(side, sign, loop) for side in expr.args[1:]))
        if isinstance(expr, Loop) and loop is None:
            body, index = expr.open()
            return Loop.over(
                self.visit(body, sign, Range(index, "", *expr.limits)), index, *expr.limits
            )
        if sign < 0 and isinstance(expr, LogAddExp):
            return self._choose(expr, expr, sp.S.Zero, loop)
        if sign < 0 and isinstance(expr, sp.log):
            for shift in (node for node in walk(expr) if isinstance(node, Shift)):
                if free_indexes(shift) <= free_indexes(expr):
                    return self._choose(expr, shift.args[0], shift, loop)
                break
        return expr

    def _choose(self, whole: sp.Expr, logs: sp.Expr, shift: sp.Expr, loop: Range | None) -> sp.Expr:
        """`whole` + `shift` is the log of the sum, and `logs` a tree or loop of its terms'."""
        if isinstance(logs, Peak) and any(map(free_indexes, logs.limits)):
            return whole
        leaves = _leaves(logs)
        size = logs.limits[1] - logs.limits[0] + 1 if isinstance(logs, Peak) else len(leaves)
        rows, row = (sp.S.One, 0) if loop is None else (loop.length, loop.offset)
        number = _CHOICE - self.count - row * size
        self.count += rows * size
        self.rows.append(rows)
        if isinstance(logs, Peak):
            body, index = logs.open()
            picked = Select(Equal(number, index - logs.limits[0]), body, 0)
            picked = Loop.over(picked, index, *logs.limits)
        else:
            picked = sp.Add(*(Select(Equal(number, k), leaf, 0) for k, leaf in enumerate(leaves)))
        return Select(Less(-1, number) * Less(number, size), picked - shift, whole)


def _leaves(tree: sp.Expr) -> list[sp.Expr]:
    if not isinstance(tree, LogAddExp | Larger):
        return [tree]
    return [
        leaf for arg in tree.args for leaf in (_leaves(arg) if arg.func is tree.func else [arg])
    ]
