"""Numbers that carry their derivatives, so that one formula gives a function and all its slopes.

A formula on jets runs on NumPy's arrays, or writes vector code, as its `Arithmetic` does.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from math import factorial, nan, prod
from operator import or_
from typing import Any, Protocol

Key = tuple[int, ...]
"""The arguments that a derivative is taken in, by position and in order. The value has none."""
Step = Callable[[Any, list[Any]], tuple[Any, list[Any]]]

_TOLERANCE = 1e-16
_MOST_STEPS = 100_000


class Arithmetic(Protocol):
    """What jets need of their entries, beyond operators. Comparisons give masks."""

    def constant(self, number: float) -> Any: ...

    def call(self, name: str, x: Any) -> Any:
        """`exp`, `expm1`, `log`, `log1p` or `mills`."""

    def where(self, mask: Any, then: Any, otherwise: Any) -> Any: ...

    def repeat(self, step: Step, mask: Any, state: list[Any]) -> tuple[Any, list[Any]]:
        """Replace the mask and the state by `step` of them, while the mask holds anywhere."""


@dataclass(frozen=True, eq=False)
class Jet:
    """Taylor coefficients up to `order`. One that is left out is 0, and costs nothing."""

    arithmetic: Arithmetic
    order: int
    terms: dict[Key, Any]

    @property
    def value(self) -> Any:
        return self.terms[()]

    def derivative(self, key: Key) -> Any:
        return self._term(key) * prod(map(factorial, Counter(key).values()))

    def holding(self, terms: dict[Key, Any]) -> "Jet":
        return Jet(self.arithmetic, self.order, terms)

    def lift(self, other: Any) -> "Jet":
        """A jet as it is; a number or an entry as a jet that does not move."""
        if isinstance(other, Jet):
            return other
        is_number = isinstance(other, int | float)
        return self.holding({(): self.arithmetic.constant(other) if is_number else other})

    def _term(self, key: Key) -> Any:
        return self.terms[key] if key in self.terms else self.arithmetic.constant(0.0)

    def __add__(self, other: "Jet | float") -> "Jet":
        terms = dict(self.terms)
        for key, term in self.lift(other).terms.items():
            terms[key] = terms[key] + term if key in terms else term
        return self.holding(terms)

    def __neg__(self) -> "Jet":
        return self.holding({key: -term for key, term in self.terms.items()})

    def __sub__(self, other: "Jet | float") -> "Jet":
        return self + -other

    def __rsub__(self, other: float) -> "Jet":
        return -self + other

    def __mul__(self, other: "Jet | float") -> "Jet":
        terms: dict[Key, Any] = {}
        for right, b in self.lift(other).terms.items():
            for left, a in self.terms.items():
                if len(key := tuple(sorted(left + right))) <= self.order:
                    terms[key] = terms[key] + a * b if key in terms else a * b
        return self.holding(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: "Jet") -> "Jet":
        return self * other.inverse()

    def where(self, mask: Any, otherwise: "Jet | float") -> "Jet":
        """This where the mask holds. The side not taken may be NaN."""
        other, choose = self.lift(otherwise), self.arithmetic.where
        keys = sorted({*self.terms, *other.terms})
        return self.holding({key: choose(mask, self._term(key), other._term(key)) for key in keys})

    def unless(self, mask: Any, then: "Jet | float") -> "Jet":
        return self.lift(then).where(mask, self)

    def polynomial(self, coefficients: Sequence[float]) -> "Jet":
        """Lowest degree first."""
        *others, last = coefficients
        return reduce(lambda total, c: total * self + c, reversed(others), self.lift(last))

    def through(self, value: Any, coefficients: Sequence[Any], unit: Any = None) -> "Jet":
        """f(self), from f's value and its Taylor coefficients in steps of 1 / `unit`."""
        moving = {key: term for key, term in self.terms.items() if key}
        step = self.holding(moving if unit is None else {k: t * unit for k, t in moving.items()})
        total, power = self.holding({(): value}), step
        for coefficient in coefficients[: self.order]:
            total += self.holding({key: term * coefficient for key, term in power.terms.items()})
            power *= step
        return total

    def inverse(self) -> "Jet":
        value = 1 / self.value
        return self.through(value, [-value, value, -value], value)

    def exp(self) -> "Jet":
        value = self.arithmetic.call("exp", self.value)
        return self.through(value, [value, value / 2, value / 6])

    def expm1(self) -> "Jet":
        return self.holding({**self.exp().terms, (): self.arithmetic.call("expm1", self.value)})

    def log(self) -> "Jet":
        value = self.arithmetic.call("log", self.value)
        return self.through(value, [1, -1 / 2, 1 / 3], 1 / self.value)

    def log1p(self) -> "Jet":
        value = self.arithmetic.call("log1p", self.value)
        return self.through(value, [1, -1 / 2, 1 / 3], 1 / (1 + self.value))

    def size(self) -> "Jet":
        """The absolute value, with the slopes at 0 of the right-hand side."""
        return self.unless(self.value < 0, -self)


def _repeat(
    step: Callable[[Any, list[Jet]], tuple[Any, list[Jet]]],
    mask: Any,
    state: Sequence[Jet],
    keys: Sequence[Sequence[Key]],
) -> tuple[Any, list[Jet]]:
    """`Arithmetic.repeat` on jets. `keys` lists the terms that each may come to hold."""

    def packed(jets: Sequence[Jet]) -> list[Any]:
        return [jet._term(key) for jet, own in zip(jets, keys, strict=True) for key in own]

    def unpacked(entries: list[Any]) -> list[Jet]:
        rest = iter(entries)
        return [state[0].holding({key: next(rest) for key in own}) for own in keys]

    def flat_step(mask: Any, entries: list[Any]) -> tuple[Any, list[Any]]:
        mask, jets = step(mask, unpacked(entries))
        return mask, packed(jets)

    mask, entries = state[0].arithmetic.repeat(flat_step, mask, packed(state))
    return mask, unpacked(entries)


def _keys_of(jets: Sequence[Jet]) -> list[Key]:
    """Every term that a function of these jets can have."""
    moving = sorted({position for jet in jets for key in jet.terms for position in key})
    orders = range(jets[0].order + 1)
    return [key for order in orders for key in combinations_with_replacement(moving, order)]


def sum_series(
    advance: Callable[[Jet, list[Jet]], list[Jet]], state: list[Jet], total: Jet, wanted: Any
) -> Jet:
    """`total`, plus the first entry of `state = advance(n, state)` for n = 1, 2, ...

    A lane stops once its value and derivatives all stand still, so its result does not depend on
    its neighbours. It is NaN if they never do. Only the `wanted` lanes are worked out.
    """

    def step(active: Any, jets: list[Jet]) -> tuple[Any, list[Jet]]:
        count, total, *state = jets
        term, *others = advance(count, state)
        term = term.where(active, 0.0)
        total += term
        moves = (abs(t) > _TOLERANCE * abs(total.terms[key]) for key, t in term.terms.items())
        active = reduce(or_, moves) & (count.value < _MOST_STEPS)
        return active, [count + 1, total.unless(is_late(count, term), nan), term, *others]

    def is_late(count: Jet, term: Jet) -> Any:
        return (count.value > _MOST_STEPS - 1) & (abs(term.value) > 0)

    keys: list[list[Key]] = [[()], *[_keys_of([total, *state])] * (1 + len(state))]
    return _repeat(step, wanted, [total.lift(1.0), total, *state], keys)[1][1]


def replaced(jet: Jet, mask: Any, rare: Callable[[], Jet]) -> Jet:
    """`jet`, or `rare()` where the mask holds. That is not worked out if it holds nowhere."""

    def once(mask: Any, jets: list[Jet]) -> tuple[Any, list[Jet]]:
        return mask & ~mask, [rare().where(mask, jets[0])]

    return _repeat(once, mask, [jet], [_keys_of([jet])])[1][0]
