"""The symbols that a translation makes up, with their data and their definitions.

Lengths are symbols too, so that the kernel serves data of any size.
"""

from collections.abc import Callable, Collection, Sequence
from itertools import count

import numpy as np
import sympy as sp

from .._arrays import Array
from .._compiler.lower.markers import cases
from .spans import ANY, Span

_LONGEST_LITERAL, _LONGEST_WRITTEN_OUT = 4, 8
HUGE = 1e300
"""Stands in for infinity, as in the log of a weight of 0. See `holes.py`."""


class Ledger:
    """`spans` has the range of each array that is no datum. `domains` has a wall for each
    logarithm, root or the like whose argument `span_of` does not show to be in its domain. New
    names begin with `prefix`."""

    def __init__(self, taken: Collection[str], *, is_trusting: bool = False) -> None:
        self.is_trusting = is_trusting
        self.data: dict[sp.Basic, Array] = {}
        self.where: dict[sp.Basic, sp.Expr] = {}
        self.matrices: dict[object, sp.MatrixExpr] = {}
        self.spans: dict[sp.Basic, Span] = {}
        self.domains: set[sp.Expr] = set()
        self.span_of: Callable[[sp.Expr], Span] = lambda expr: ANY
        self.prefix = ""
        self._taken, self._sizes = set(taken), dict[int, sp.Expr]()
        self._last: dict[str, int] = {}

    def name(self, wish: str) -> str:
        stem = self.prefix + wish.replace("/", "|")
        for number in count(self._last.get(stem, 1)):
            if (name := f"{stem}{number if number > 1 else ''}") not in self._taken:
                self._taken.add(name)
                self._last[stem] = number
                return name
        raise AssertionError

    def index(self, wish: str = "i") -> sp.Symbol:
        return sp.Symbol(self.name(wish), integer=True)

    def size(self, length: int) -> sp.Expr:
        if length <= _LONGEST_LITERAL:
            return sp.S(length)
        if length not in self._sizes:
            self._sizes[length] = self.index("n")
            self.data[self._sizes[length]] = np.array(length)
        return self._sizes[length]

    def array(self, name: str, shape: Sequence[int]) -> sp.Basic:
        if not shape:
            return sp.Symbol(name, real=True)
        return sp.IndexedBase(name, shape=tuple(map(self.size, shape)), real=True)

    def defined(self, wish: str, shape: Sequence[int], span: Span) -> sp.Basic:
        """An array that `where` is about to define."""
        array = self.array(self.name(wish), shape)
        self.spans[array] = span
        return array

    def concrete(self, expr: sp.Basic) -> sp.Basic:
        """With the lengths as numbers, if that leaves no symbol."""
        lengths = {symbol: sp.S(length) for length, symbol in self._sizes.items()}
        return expr.xreplace(lengths) if expr.free_symbols <= lengths.keys() else expr

    def fold(self, term: Callable[[sp.Expr], sp.Expr], length: int, kind: type = sp.Sum) -> sp.Expr:
        """A sum or a product. A short one that picks its terms by its index is written out."""
        join, index = sp.Add if kind is sp.Sum else sp.Mul, self.index()
        if length <= 1:
            return join(*(term(sp.S(k)) for k in range(length)))
        body, size = term(index), self.size(length)
        if index not in body.free_symbols:
            return size * body if kind is sp.Sum else body**size
        if length <= _LONGEST_WRITTEN_OUT and self._picks(body, index):
            return join(*(term(sp.S(k)) for k in range(length)))
        return kind(body, (index, 0, size - 1))

    def _picks(self, body: sp.Expr, index: sp.Symbol) -> bool:
        tests = (node.args[0].free_symbols for node in body.atoms(cases))
        indexes = ({s for s in symbols if s.is_Symbol and s.is_integer} for symbols in tests)
        return any(own - set(self._sizes.values()) == {index} for own in indexes)

    def reader(
        self, array: Array, name: str = "", *, is_data: bool = False
    ) -> Callable[[Sequence[sp.Expr]], sp.Expr]:
        """The general entry of an array. An axis along which it is constant takes no index."""
        axes, short = _varying(array)
        is_finite = bool(np.isfinite(short).all())
        short = short if is_finite else np.nan_to_num(short, posinf=HUGE, neginf=-HUGE)
        bound: list[sp.Basic] = []

        def read(indexes: Sequence[sp.Expr]) -> sp.Expr:
            own = [indexes[axis] for axis in axes]
            places = zip(own, short.shape, strict=True)
            if not is_data and all(k.is_Integer and 0 <= k < length for k, length in places):
                return number(short[tuple(map(int, own))])
            bound[:] = bound or [self._bound(short, name or "data")]
            return bound[0][tuple(own)] if own else bound[0]

        return read

    def positions(self, array: Array, extent: int) -> Callable[[Sequence[sp.Expr]], sp.Expr]:
        """The same for indexes into an axis of this extent: a formula, if they step evenly."""
        if not array.size:
            return lambda at: sp.S.Zero
        axes, short = _varying(array)
        first = int(short.flat[0])
        steps = [int(np.take(short, 1, axis).flat[0]) - first for axis in range(short.ndim)]
        grids = np.ix_(*(k * np.arange(n) for k, n in zip(steps, short.shape, strict=True)))
        if np.any(short != first + sum(grids)):
            return self.reader(array, "index")
        is_from_end = extent > _LONGEST_WRITTEN_OUT and extent - first <= _LONGEST_LITERAL
        start = self.size(extent) - (extent - first) if is_from_end else sp.S(first)
        return lambda at: start + sum(k * at[axis] for k, axis in zip(steps, axes, strict=True))

    def _bound(self, array: Array, wish: str) -> sp.Basic:
        for symbol, other in self.data.items():
            if array.ndim and np.array_equal(array, other):
                return symbol
        symbol = self.array(self.name(wish), array.shape)
        self.data[symbol] = array
        return symbol


def number(value: float) -> sp.Expr:
    """Exact where it is a half or a whole, or the root of 2 in a normal tail, to cancel."""
    value = float(value)
    for root in (sp.sqrt(2), 1 / sp.sqrt(2)):
        if abs(abs(value) / float(root) - 1) < 3e-16:
            return root if value > 0 else -root
    is_simple = abs(value) < 2**31 and (2 * value).is_integer()
    return sp.Rational(int(2 * value), 2) if is_simple else sp.Float(value)


def _varying(array: Array) -> tuple[list[int], Array]:
    """The axes along which it changes, and the array on those alone."""
    axes: list[int] = []
    for axis in reversed(range(array.ndim)):
        first = np.take(array, [0], axis)
        is_still = not array.strides[axis] or (
            (np.take(array, [-1], axis) == first).all() and (array == first).all()
        )
        if is_still:
            array = first.squeeze(axis)
        else:
            axes.insert(0, axis)
    return axes, array
