"""The loop representation: SymPy arithmetic over array reads, with scoped loops.

An expression here is built from numbers, `Add`, `Mul`, `Pow`, the functions of `functions.py`
and the nodes below. It holds no text of the user's. The nodes declare no assumptions, so SymPy
rewrites only what is valid for any number.

A loop's index is named after the loop's height: `i1` for an innermost loop, `i2` for one that
holds such a loop, and so on. Equal loops are therefore equal expressions, and no index shadows
another. To change a loop's body, `open` it and build the new loop with `over`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, ClassVar

import sympy as sp

from .growth import bounded

FLAT = -1
"""The slot through which an `Unknown` reads the whole unconstrained vector."""


class Node(sp.Expr):
    """A real scalar that SymPy treats as opaque."""

    is_commutative = True
    is_number = False

    def __new__(cls, *args: Any) -> "Node":
        return super().__new__(cls, *map(sp.S, args))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        return None if symbol in self.free_symbols else sp.S.Zero


class Read(Node):
    """One entry of an array: `Read(slot, *indexes)`."""

    @property
    def slot(self) -> int:
        return int(self.args[0])

    @property
    def indexes(self) -> tuple[sp.Expr, ...]:
        return self.args[1:]

    def at(self, *indexes: sp.Expr) -> "Read":
        """Another entry of the same array."""
        return self.func(*self.args[: len(self.args) - len(self.indexes)], *indexes)


class Datum(Read):
    """An entry of data array `slot`. Sizes such as n are data with no indexes."""


class Varying(Read):
    """An entry that differs from one replica to the next."""


class Unknown(Varying):
    """An entry of variable `slot`, on the unconstrained scale."""


class Auxiliary(Varying):
    """Like `Unknown`, from a second vector that is never differentiated: a direction, or noise."""


class Staged(Varying):
    """An entry of the array that an `ArrayOp` fills, with indexes counted from 0."""


class Computed(Varying):
    """`Computed(definition, member, *indexes)`: an entry of an array of `definitions.py`."""

    @property
    def slot(self) -> int:
        return int(self.args[1])

    @property
    def indexes(self) -> tuple[sp.Expr, ...]:
        return self.args[2:]


class Earlier(Varying):
    """`Earlier(member, now, *indexes)`: in a definition, an entry that it has already given.

    `now` holds the indexes of the loops that the read must not leave: outside them, the entry
    would not be there yet.
    """

    @property
    def indexes(self) -> tuple[sp.Expr, ...]:
        return self.args[2:]


class Extent(Node):
    """`Extent(read, axis)`: the length of an axis of the array that `read` (no indexes) names."""


class Start(Node):
    """`Start(read)`: where the array that `read` (no indexes) names begins in its flat buffer."""


class Whole(Node):
    """A value used as an index or a limit. Binding the data checks that it is an integer."""


class Fold(Node):
    """`Fold(body, index, lower, upper)`: `body` reduced over an index. Both limits count."""

    neutral: ClassVar[float]

    @classmethod
    def over(cls, body: sp.Expr, index: sp.Symbol, lower: Any, upper: Any) -> sp.Expr:
        """Bind `index`, a symbol from `fresh_index`."""
        name = sp.Symbol(f"i{1 + max(map(height, (body, sp.S(lower), sp.S(upper))))}")
        return cls(bounded(body).xreplace({index: name}), name, lower, upper)

    def open(self) -> tuple[sp.Expr, sp.Symbol]:
        """The body in terms of a fresh index, and that index."""
        index = fresh_index()
        return self.body.xreplace({self.index: index}), index

    @property
    def body(self) -> sp.Expr:
        return self.args[0]

    @property
    def index(self) -> sp.Symbol:
        return self.args[1]

    @property
    def limits(self) -> tuple[sp.Expr, sp.Expr]:
        return self.args[2], self.args[3]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(free_indexes(self))


class Loop(Fold):
    """A sum."""

    neutral = 0.0

    @classmethod
    def over(cls, body: sp.Expr, index: sp.Symbol, lower: Any, upper: Any) -> sp.Expr:
        return body if body == 0 else super().over(body, index, lower, upper)


class Prod(Fold):
    """A product."""

    neutral = 1.0

    @classmethod
    def over(cls, body: sp.Expr, index: sp.Symbol, lower: Any, upper: Any) -> sp.Expr:
        return body if body == 1 else super().over(body, index, lower, upper)


class Peak(Fold):
    """A maximum that only rescales a sum of exponentials.

    The expression around it has the same value whatever number stands here, so it has no
    derivative, and an analysis may put 0 in its place.
    """

    neutral = float("-inf")


NODES = {
    Datum,
    Unknown,
    Auxiliary,
    Staged,
    Computed,
    Earlier,
    Extent,
    Start,
    Whole,
    Loop,
    Prod,
    Peak,
}


class UnknownNode(TypeError):
    """A pass met a node for which it has no rule. This is a fault of ours, never the user's."""

    def __init__(self, node: sp.Basic, stage: str) -> None:
        super().__init__(f"{stage} has no rule for a node of type {type(node).__name__}")


def fresh_index() -> sp.Symbol:
    return sp.Dummy("k")


@lru_cache(maxsize=1 << 14)
def height(expr: sp.Expr) -> int:
    """How deeply loops nest in `expr`."""
    return max(map(height, expr.args), default=0) + isinstance(expr, Fold)


@lru_cache(maxsize=1 << 14)
def free_indexes(expr: sp.Expr) -> frozenset[sp.Symbol]:
    if expr.is_Symbol:
        return frozenset([expr])
    found = frozenset[sp.Symbol]().union(*map(free_indexes, expr.args))
    return found - {expr.index} if isinstance(expr, Fold) else found


@lru_cache(maxsize=1 << 14)
def varies(expr: sp.Expr) -> bool:
    """Whether `expr` depends on more than data and indexes."""
    if isinstance(expr, Extent | Start):
        return False
    return isinstance(expr, Varying) or any(map(varies, expr.args))


def pairwise(join: Callable[[sp.Expr, sp.Expr], sp.Expr], items: Sequence[sp.Expr]) -> sp.Expr:
    """Reduce as a balanced tree, which stays shallow however many items there are."""
    if len(items) == 1:
        return items[0]
    middle = (len(items) + 1) // 2
    return join(pairwise(join, items[:middle]), pairwise(join, items[middle:]))


def walk(expr: sp.Expr) -> Iterator[sp.Expr]:
    """Each distinct subexpression once, parents first, in a reproducible order."""
    seen, stack = set(), [expr]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            if not isinstance(node, Extent | Start):
                stack.extend(reversed(node.args[1:] if isinstance(node, Computed) else node.args))


def rewrite(expr: sp.Expr, rule: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Apply `rule` to every node, leaves first. Reads, indexes and limits are left alone."""
    done: dict[sp.Expr, sp.Expr] = {}

    def visit(node: sp.Expr) -> sp.Expr:
        if node not in done:
            done[node] = bounded(rule(rebuild(node)))
        return done[node]

    def rebuild(node: sp.Expr) -> sp.Expr:
        if isinstance(node, Fold):
            body, index = node.open()
            return node.over(visit(body), index, *node.limits)
        if isinstance(node, Node) or not node.args:
            return node
        args = tuple(map(visit, node.args))
        return node if args == node.args else node.func(*args)

    return visit(expr)
