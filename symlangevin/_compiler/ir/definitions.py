"""Arrays that are defined entry by entry, where an entry may read those before it.

Recurrences, Runge-Kutta steps, matrix factors and the constraints that couple entries are all such
definitions, so each pass needs one rule for them. A definition is closed: it has no free index.
An expression holds it as an atom, and so stays small however often it is read.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import sympy as sp

from .nodes import Computed, Earlier, Unknown, walk
from .program import Range


@dataclass(frozen=True)
class Member:
    """One array. `axis` is the one along which it advances, if the definition has steps.

    `name` is for messages and `derivatives`, and never reaches a kernel.
    """

    name: str
    shape: tuple[sp.Expr, ...]
    axis: int | None = None


@dataclass(frozen=True)
class Clause:
    """`body` gives the entries of a member at the points of `ranges`, one range for each axis.

    Limits may hold the index of the steps, and those of earlier axes. With `is_serial`, an entry
    may read another that this clause gives in the same step.
    """

    member: int
    ranges: tuple[Range, ...]
    body: sp.Expr
    is_serial: bool = False

    @property
    def indexes(self) -> tuple[sp.Symbol, ...]:
        return tuple(span.index for span in self.ranges)

    def renamed(self) -> "Clause":
        """With indexes named by their axes, so that equal definitions are equal."""
        names = {index: sp.Symbol(f"d{axis}") for axis, index in enumerate(self.indexes)}
        ranges = tuple(
            Range(names[r.index], "", r.lower.xreplace(names), r.upper.xreplace(names))
            for r in self.ranges
        )
        return replace(self, ranges=ranges, body=self.body.xreplace(names))


@dataclass(frozen=True)
class Shortcut:
    """A routine that gives the first member far faster than the clauses do.

    `matrix` is the lower triangle of a positive-definite matrix, after any axes of a batch.
    `right` holds the vectors to solve for, along its last axis.
    """

    kind: Literal["factor", "log_determinant", "solve"]
    matrix: "Definition"
    right: "Definition | None" = None


@dataclass(frozen=True, eq=False)
class Definition:
    """For each of `steps` steps, or just once, the clauses run in order, each in C order."""

    members: tuple[Member, ...]
    clauses: tuple[Clause, ...]
    steps: sp.Expr | None = None
    shortcut: Shortcut | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "clauses", tuple(clause.renamed() for clause in self.clauses))

    @classmethod
    def table(
        cls, name: str, ranges: Sequence[Range], body: sp.Expr, shortcut: Shortcut | None = None
    ) -> "Definition":
        """One array that does not read itself, over a box that begins at 0."""
        member = Member(name, tuple(span.upper + 1 for span in ranges))
        return cls((member,), (Clause(0, tuple(ranges), body),), None, shortcut)

    def read(self, *indexes: Any, member: int = 0) -> Computed:
        return Computed(Defined(self), member, *indexes)

    def loops(self, clause: Clause) -> tuple[Range, ...]:
        """A clause's ranges from the outermost in: that of the steps is first."""
        axis, ranges = self.members[clause.member].axis, clause.ranges
        return ranges if axis is None else (ranges[axis], *ranges[:axis], *ranges[axis + 1 :])

    def finished(self, body: sp.Expr) -> sp.Expr:
        """A clause's body as it reads from outside, once every entry is known."""
        reads = (node for node in walk(body) if isinstance(node, Earlier))
        return body.xreplace({r: self.read(*r.indexes, member=r.slot) for r in reads})

    def with_bodies(self, change: Callable[[sp.Expr], sp.Expr]) -> "Definition":
        return replace(self, clauses=tuple(replace(c, body=change(c.body)) for c in self.clauses))

    @cached_property
    def parts(self) -> sp.Tuple:
        """Every expression in it."""
        sizes = (size for member in self.members for size in member.shape)
        limits = (end for c in self.clauses for r in c.ranges for end in (r.lower, r.upper))
        return sp.Tuple(*(clause.body for clause in self.clauses), *sizes, *limits)

    @cached_property
    def inputs(self) -> tuple[Unknown, ...]:
        """Its reads of the unknowns, those of the definitions that it reads included."""
        return tuple(node for node in walk_through(self.parts) if isinstance(node, Unknown))

    @cached_property
    def digest(self) -> str:
        layout = [(m.name, len(m.shape), m.axis) for m in self.members]
        order = [(clause.member, clause.is_serial) for clause in self.clauses]
        text = repr((layout, order, self.shortcut and self.shortcut.kind, _text(self.parts)))
        return hashlib.sha256(text.encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Definition) and self.digest == other.digest


class Defined(sp.AtomicExpr):
    """A definition, as the first argument of a `Computed`."""

    is_commutative = True
    is_number = False
    definition: Definition

    def __new__(cls, definition: Definition) -> "Defined":
        atom = super().__new__(cls)
        atom.definition = definition
        return atom

    def __getnewargs__(self) -> tuple[Definition]:
        return (self.definition,)

    def _hashable_content(self) -> tuple[str]:
        return (self.definition.digest,)

    def _sympystr(self, printer: Any) -> str:
        return self.definition.digest[:16]


@lru_cache(maxsize=1 << 14)
def _text(expr: sp.Basic) -> str:
    """The same in every process, unlike a hash, so that terms sort the same way in each."""
    if not expr.args:
        return str(expr._hashable_content()) if expr.is_Float else str(expr)
    whole = f"{type(expr).__name__}({', '.join(map(_text, expr.args))})"
    return hashlib.sha256(whole.encode()).hexdigest()[:32]


def definition_of(read: Computed) -> Definition:
    found: Definition = read.args[0].definition
    return found


@lru_cache(maxsize=1 << 10)
def definitions_in(expr: sp.Basic) -> tuple[Definition, ...]:
    """Those that `expr` reads, directly or not, each after those that it reads."""
    direct = (definition_of(node) for node in walk(expr) if isinstance(node, Computed))
    chains = ((*definitions_in(found.parts), found) for found in dict.fromkeys(direct))
    return tuple(dict.fromkeys(found for chain in chains for found in chain))


def walk_through(expr: sp.Basic) -> Iterator[sp.Expr]:
    """`walk`, and then through the definitions too."""
    return walk(sp.Tuple(expr, *(found.parts for found in definitions_in(expr))))
