"""A tensor of the graph, as its general entry. Also what each operation's rule is given."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np
import sympy as sp

from .._arrays import Array
from .._compiler.lower.markers import cases
from .ledger import Ledger
from .spans import ANY, Span

Indexes = tuple[sp.Expr, ...]
ZERO = sp.S.Zero


class Unsupported(Exception):
    """Its text completes "... uses"."""


class Tensor:
    """`entry` gives SymPy at SymPy's indexes: a number, or a condition. It is built on demand, so a
    check that is dropped costs nothing. `moves` says that it depends on an unknown."""

    def __init__(
        self,
        shape: Sequence[int],
        entry: Callable[[Indexes], sp.Basic],
        span: Span = ANY,
        *,
        moves: bool = True,
    ) -> None:
        self.shape, self.entry, self.moves = tuple(map(int, shape)), cache(entry), moves
        self._span = ANY if np.isnan(span).any() else span

    @property
    def span(self) -> Span:
        return self._span

    def at(self, indexes: Sequence[sp.Expr]) -> sp.Basic:
        """Broadcast, as in NumPy."""
        own = zip(indexes[len(indexes) - len(self.shape) :], self.shape, strict=True)
        return self.entry(tuple(ZERO if length == 1 else sp.S(index) for index, length in own))

    def number(self, indexes: Sequence[sp.Expr]) -> sp.Expr:
        found = self.at(indexes)
        return found if isinstance(found, sp.Expr) else choice(found, sp.S.One, ZERO)

    def condition(self, indexes: Sequence[sp.Expr]) -> sp.Basic:
        found = self.at(indexes)
        return sp.Ne(found, 0, evaluate=found.is_Number) if isinstance(found, sp.Expr) else found

    def broadcast(self, shape: Sequence[int]) -> "Tensor":
        return Tensor(shape, self.at, self.span, moves=self.moves)


class Known(Tensor):
    """One that depends on no unknown, already computed. `name` is that of the data behind it, and
    `is_data` says that `with_data` can change it, so that it must not stand in the formula."""

    def __init__(self, value: Any, ledger: Ledger, name: str = "", is_data: bool = False) -> None:
        self.value, self.name, self.is_data, self._ledger = value, name, is_data, ledger
        super().__init__(np.shape(value), self._read, moves=False)

    @cached_property
    def array(self) -> Array:
        return np.asarray(self.value)

    @cached_property
    def _reader(self) -> Callable[[Indexes], sp.Expr]:
        return self._ledger.reader(self.array, self.name, is_data=self.is_data)

    def _read(self, indexes: Indexes) -> sp.Expr:
        return self._reader(indexes)

    @cached_property
    def span(self) -> Span:  # type: ignore[override]
        ends = (float(self.array.min()), float(self.array.max())) if self.array.size else ANY
        return ANY if np.isnan(ends).any() else ends

    def broadcast(self, shape: Sequence[int]) -> "Known":
        return Known(np.broadcast_to(self.array, shape), self._ledger, self.name, self.is_data)


def choice(condition: sp.Basic, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    if condition in (sp.true, sp.false) or then == otherwise:
        return otherwise if condition is sp.false else then
    return cases(condition, then, otherwise)


def lazy_choice(
    condition: sp.Basic, then: Callable[[], sp.Expr], otherwise: Callable[[], sp.Expr]
) -> sp.Expr:
    """For a side that would be read out of range where it does not apply."""
    if condition in (sp.true, sp.false):
        return then() if condition else otherwise()
    return choice(condition, then(), otherwise())


def made_from(
    parts: Sequence[Tensor],
    shape: Sequence[int],
    entry: Callable[[Indexes], sp.Basic],
    span: Span = ANY,
) -> Tensor:
    return Tensor(shape, entry, span, moves=any(part.moves for part in parts))


class Walk(Protocol):
    """The translation in progress. Its arguments are PyTensor's variables."""

    ledger: Ledger
    is_inner: bool
    """In the graph of a scan's step, or of a compound operation."""

    def tensor(self, variable: Any) -> Tensor: ...

    def node_of(self, variable: Any) -> Any:
        """The operation that makes it, or `None` for data and unknowns."""

    def probed(self, variable: Any) -> list[tuple[float, Array]] | None:
        """Its values at random points, each with that point's scale. `None` in an inner graph."""

    def inner(self, given: dict[Any, Tensor]) -> "Walk":
        """That of an inner graph, with these inputs."""

    def is_term(self, variable: Any, *, always: bool = False) -> bool:
        """Whether it is simply added to the log density; with `always`, under no condition."""

    def note_wall(self, margin: Any) -> None:
        """This must not be negative anywhere."""

    def note_settled(self, margin: Any) -> None:
        """Nor must this, which was not at any point tried."""


Rule = Callable[[Walk, Any, list[Tensor]], Tensor | list[Tensor]]


def name_of(node: Any) -> str:
    """Of the operation, or of the one that it applies to each entry or each matrix."""
    op = None if node is None else node.op
    inner = {"Elemwise": "scalar_op", "Blockwise": "core_op"}.get(type(op).__name__)
    return type(getattr(op, inner) if inner else op).__name__
