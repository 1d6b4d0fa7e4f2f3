"""A tensor of the graph, as its general entry. Also what each operation's rule is given."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal, Protocol

import numpy as np
import sympy as sp
from scipy import sparse

from .._arrays import Array
from .._compiler.lower.markers import cases
from . import spans
from .ledger import Ledger
from .numbers import Unsupported
from .spans import ANY, Span

Indexes = tuple[sp.Expr, ...]
ZERO = sp.S.Zero


class Tensor:
    """`entry` gives SymPy at SymPy's indexes: a number, or a condition. It is built on demand, so a
    check that is dropped costs nothing. `moves` says that it depends on an unknown.

    `holes` marks the entries that rest on data that are not finite: see `holes.py`. The walker
    works them out for a tensor that `is_new`.
    """

    holes: Array | None = None
    is_new = False

    def __init__(
        self,
        shape: Sequence[int],
        entry: Callable[[Indexes], sp.Basic],
        span: Span = ANY,
        *,
        moves: bool = True,
    ) -> None:
        self.shape, self.moves, self._span = tuple(map(int, shape)), moves, span
        self.entry: Callable[[Indexes], sp.Basic] = cache(entry)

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
        return self.respelled(shape, self.at)

    def respelled(self, shape: Sequence[int], entry: Callable[[Indexes], sp.Basic]) -> "Tensor":
        """The same values, broadcast to `shape`, by another formula."""
        found = Tensor(shape, entry, self.span, moves=self.moves)
        if (holes := self.holes) is not None:
            steps = holes.shape[: holes.ndim - len(self.shape)]
            padded = holes.reshape(*steps, *(1,) * (len(shape) - len(self.shape)), *self.shape)
            found.holes = np.broadcast_to(padded, (*steps, *shape))
        return found


class Data(Tensor):
    """One that depends on no unknown, already computed. `name` is that of the data behind it, and
    `is_data` says that `with_data` can change it, so that it must not stand in the formula."""

    lead: Indexes = ()

    def __init__(
        self, value: Any, shape: Sequence[int], ledger: Ledger, name: str, is_data: bool
    ) -> None:
        self.value, self.name, self.is_data, self._ledger = value, name, is_data, ledger
        super().__init__(shape, lambda at: self._reader((*self.lead, *at)), moves=False)

    @cached_property
    def array(self) -> Array:
        return self.value.toarray() if sparse.issparse(self.value) else np.asarray(self.value)

    @cached_property
    def _reader(self) -> Callable[[Indexes], sp.Expr]:
        return self._ledger.reader(self.array, self.name, is_data=self.is_data)

    @cached_property
    def span(self) -> Span:  # type: ignore[override]
        is_sparse = sparse.issparse(self.value)
        numbers = np.r_[self.value.data, 0] if is_sparse else self.array
        return spans.of_array(numbers) if numbers.dtype.kind in "biuf" else spans.REAL

    @cached_property
    def holes(self) -> Array | None:  # type: ignore[override]
        return None if self.span.is_finite else np.where(np.isfinite(self.array), 0.0, self.array)


class Known(Data):
    def __init__(self, value: Any, ledger: Ledger, name: str = "", is_data: bool = False) -> None:
        super().__init__(value, np.shape(value), ledger, name, is_data)

    def broadcast(self, shape: Sequence[int]) -> "Known":
        return Known(np.broadcast_to(self.array, shape), self._ledger, self.name, self.is_data)


class PerStep(Data):
    """Data inside a scan: `value` has an array for each step, and `step` is the index of those."""

    def __init__(
        self, value: Sequence[Any] | Array, step: sp.Expr, ledger: Ledger, name: str, is_data: bool
    ) -> None:
        super().__init__(value, np.shape(value[0]), ledger, name, is_data)
        self.lead = (step,)

    @cached_property
    def is_ragged(self) -> bool:
        is_list = isinstance(self.value, list)
        return is_list and any(np.shape(value) != self.shape for value in self.value)

    @cached_property
    def array(self) -> Array:
        if self.is_ragged:
            raise Unsupported("an array whose shape changes from one step of a scan to the next")
        return np.asarray(self.value)

    def broadcast(self, shape: Sequence[int]) -> "PerStep":
        padding = (1,) * (len(shape) - len(self.shape))
        rows = self.array.reshape(len(self.value), *padding, *self.shape)
        whole = np.broadcast_to(rows, (len(rows), *shape))
        return PerStep(whole, self.lead[0], self._ledger, self.name, self.is_data)


def for_each_step(compute: Callable[..., Any], parts: Sequence[Any]) -> list[Any]:
    """`compute` of the parts' values at each step, once for steps that are alike. A part that is
    no tensor is given as it is."""
    count = next(len(part.value) for part in parts if isinstance(part, PerStep))
    fixed = [part.value if isinstance(part, Data) else part for part in parts]
    changing = [k for k, part in enumerate(parts) if isinstance(part, PerStep)]
    done: dict[object, Any] = {}
    found = []
    for step in range(count):
        values = [np.asarray(v[step]) if k in changing else v for k, v in enumerate(fixed)]
        key = tuple((values[k].shape, values[k].tobytes()) for k in changing)
        if key not in done:
            done[key] = compute(*values)
        found.append(done[key])
    return found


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
    found = Tensor(shape, entry, span, moves=any(part.moves for part in parts))
    found.is_new = True
    return found


def refused(inputs: Sequence[Tensor], what: str, span: Span = ANY) -> Tensor:
    """It does no harm unless it is read."""

    def entry(at: Indexes) -> sp.Basic:
        raise Unsupported(what)

    return made_from(inputs, shape_of(inputs), entry, span)


def shape_of(parts: Iterable[Tensor]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(part.shape for part in parts))


def difference(high: Tensor, low: Tensor) -> Tensor:
    span = spans.RULES["Sub"](high.span, low.span)
    return made_from(
        (high, low), shape_of((high, low)), lambda at: high.number(at) - low.number(at), span
    )


Need = Literal["finite", "nonnegative", "positive"]


@dataclass(frozen=True, eq=False)
class Margin:
    """What every entry of a tensor needs to be. `sides` are the variables whose difference it is,
    if it comes from a comparison."""

    tensor: Tensor
    need: Need
    sides: tuple[Any, ...] = ()

    def is_met_by(self, span: Span) -> bool:
        return bool(getattr(span, f"is_{self.need}"))


class Walk(Protocol):
    """The translation in progress. Its arguments are PyTensor's variables and nodes."""

    ledger: Ledger
    step: sp.Expr | None
    """Inside a scan, the index of its steps."""

    def tensor(self, variable: Any) -> Tensor: ...

    def resolved(self, variable: Any) -> Any:
        """The variable that is translated in its place."""

    def node_of(self, variable: Any) -> Any:
        """The operation that makes it, or `None` for data and unknowns."""

    def graph(self) -> Iterable[Any]:
        """Every variable of the terms, or of the inner graph."""

    def total_of(self, variable: Any, axis: int) -> float | None:
        """What an unknown must add up to along an axis."""

    def inner(
        self,
        node: Any,
        inputs: Sequence[Tensor],
        step: sp.Expr | None = None,
        *,
        is_trial: bool = False,
    ) -> list[Tensor]:
        """The outputs of a node's inner graph. Nothing is noted in a trial."""

    def is_term(self, variable: Any, *, always: bool = False) -> bool:
        """Whether it is simply added to the log density; with `always`, under no condition."""

    def note_wall(self, margin: Margin) -> None:
        """The density is 0 wherever this is not met."""

    def assumes(self, node: Any, *margins: Margin) -> bool:
        """Whether the rule for `node` may rely on these. They are proved at the end. If that fails,
        the model is translated again, and the answer is then no."""


Rule = Callable[[Walk, Any, list[Tensor]], Tensor | list[Tensor]]
