"""Prove what the ranges of a tensor's parts do not show: that ordered probabilities are positive,
say, or that shares add up to 1.

The proofs are interval arithmetic on the general entry, with a few exact rewritings of sums. A
short axis is taken entry by entry.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product
from math import isqrt, prod

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.relational import Relational

from .._compiler.ir.growth import tree_size
from .._compiler.lower.markers import cases, expit, wall
from .._compiler.transforms.kinds import CORRELATION_FACTOR, PACKED_FACTOR
from . import spans
from .declarations import Unknown
from .ledger import Ledger, number
from .spans import ANY, EITHER, FALSE, POSITIVE, TRUE, Span
from .tensors import Indexes, Margin

_LONGEST_AXIS, _MOST_ENTRIES, _LARGEST_SUM, _DEEPEST = 36, 100, 2000, 4
"""What is worth the time: an axis to take entry by entry, those entries in all, the parts of a sum
to rewrite, and the rewritings of one sum in a row."""
_CALLS = {
    sp.exp: "Exp",
    sp.log: "Log",
    log1p: "Log1p",
    expm1: "Expm1",
    expit: "Sigmoid",
    sp.erf: "Erf",
    sp.erfc: "Erfc",
    sp.tanh: "Tanh",
    sp.sinh: "Sinh",
    sp.cosh: "Cosh",
    sp.sin: "Sin",
    sp.cos: "Cos",
    sp.atan: "ArcTan",
    sp.asinh: "ArcSinh",
    sp.sign: "Sign",
    sp.Abs: "Abs",
    sp.Max: "Maximum",
    sp.Min: "Minimum",
    sp.Mul: "Mul",
    sp.Pow: "Pow",
    sp.loggamma: "GammaLn",
    sp.gamma: "Gamma",
    sp.And: "AND",
    sp.Or: "OR",
    sp.Not: "Invert",
}
_TOTALS: dict[object, int] = {("simplex", 1): 1, ("sum_to_zero", 1): 0, (CORRELATION_FACTOR, 2): 1}
"""Of a power of the entries along a constrained variable's last axis."""
_RELATIONS = {"<": "LT", ">": "GT", "<=": "LE", ">=": "GE", "==": "EQ", "!=": "NEQ"}
_SLOPES = {**dict.fromkeys([sp.exp, expit, sp.erf, sp.tanh, sp.atan, sp.sinh], 1), sp.erfc: -1}
"""Of the functions that rise or fall strictly on the whole line."""


class Prover:
    def __init__(self, ledger: Ledger, unknowns: Sequence[Unknown]) -> None:
        """`unknowns` may still grow."""
        self._ledger, self._unknowns = ledger, unknowns
        self._span, self._opened = cache(self._find_span), cache(self._open)
        self._data = cache(lambda symbol: spans.of_array(ledger.data[symbol]))
        self._indexes = cache(lambda axis: ledger.index("at"))

    def span_of(self, expr: sp.Expr) -> Span:
        return self._span(expr, 0)

    def _unknown(self, symbol: sp.Basic) -> Unknown | None:
        return next((unknown for unknown in self._unknowns if unknown.symbol == symbol), None)

    def proves(self, margin: Margin, walls: Sequence[Margin] = ()) -> bool:
        """Wherever the `walls` are met."""
        tensor = margin.tensor
        for at in self._places(tensor.shape, ()):
            entry = tensor.number(at)
            if margin.is_met_by(self._span(entry, 0)):
                return True
            if any(self._follows(margin, entry, wall, at) for wall in walls):
                return True
        short = [axis for axis, length in enumerate(tensor.shape) if length <= _LONGEST_AXIS]
        while prod(tensor.shape[axis] for axis in short) > _MOST_ENTRIES:
            short.pop(0)
        return all(
            margin.is_met_by(self._span(self._opened(tensor.number(at)), 0))
            for at in self._places(tensor.shape, short)
        )

    def _places(self, shape: Sequence[int], short: Sequence[int]) -> Iterator[Indexes]:
        """The index of a long axis is a symbol, counted from the last as in broadcasting."""
        return product(
            *(
                map(sp.S, range(length)) if axis in short else [self._indexes(len(shape) - axis)]
                for axis, length in enumerate(shape)
            )
        )

    def _follows(self, margin: Margin, entry: sp.Expr, wall: Margin, at: Indexes) -> bool:
        """Whether the margin is never under a wall's."""
        lengths = zip(wall.tensor.shape[::-1], margin.tensor.shape[::-1], strict=False)
        if margin.need == "finite" or any(own not in (1, length) for own, length in lengths):
            return False
        extra = wall.tensor.shape[: max(len(wall.tensor.shape) - len(at), 0)]
        gap = entry - wall.tensor.number((*(sp.S.Zero for _ in extra), *at))
        known = POSITIVE if wall.need == "positive" else spans.NONNEGATIVE
        return margin.is_met_by(spans.add(self._span(gap, 0), known))

    def _open(self, expr: sp.Basic) -> sp.Basic:
        """With short sums written out, and the data and choices at literal indexes resolved."""
        if not expr.args or expr.is_Matrix:
            return self._ledger.concrete(expr) if expr.is_Symbol else expr
        if isinstance(expr, sp.Indexed):
            at, array = tuple(map(self._opened, expr.indices)), self._ledger.data.get(expr.base)
            is_literal = array is not None and all(
                k.is_Integer and 0 <= k < n for k, n in zip(at, array.shape, strict=True)
            )
            return (
                number(array[tuple(map(int, at))])
                if array is not None and is_literal
                else expr.base[at]
            )
        if isinstance(expr, sp.Sum | sp.Product):
            *inner, (index, first, last) = expr.limits
            first, last = self._opened(first), self._opened(last)
            if not (first.is_Integer and last.is_Integer and last - first < _LONGEST_AXIS):
                return expr
            body = expr.func(expr.function, *inner) if inner else expr.function
            terms = (self._opened(body.xreplace({index: sp.S(k)})) for k in range(first, last + 1))
            return (sp.Add if isinstance(expr, sp.Sum) else sp.Mul)(*terms)
        if isinstance(expr, cases) and (test := self._opened(expr.args[0])) in (sp.true, sp.false):
            return self._opened(expr.args[1 if test else 2])
        args = [*map(self._opened, expr.args)]
        if isinstance(expr, log1p):
            return sp.log(1 + args[0])
        if expr.is_Pow and args[1].is_even and args[0].could_extract_minus_sign():
            return (-args[0]) ** args[1]
        if isinstance(expr, sp.erf | sp.erfc):
            found = sp.erf(_distributed(args[0]))
            return found if isinstance(expr, sp.erf) else 1 - found
        if isinstance(expr, Relational | sp.Abs | sp.Max | sp.Min | sp.loggamma):
            return expr.func(*args, evaluate=all(arg.is_Number for arg in args))
        return expr.func(*args)

    def _find_span(self, expr: sp.Basic, depth: int) -> Span:
        if expr in (sp.true, sp.false):
            return TRUE if expr else FALSE
        if isinstance(expr, sp.Expr) and expr.is_number:
            return spans.exactly(float(expr)) if expr.is_real else ANY
        if isinstance(expr, sp.Symbol | sp.Indexed):
            return self._read(expr)
        if expr.is_Add and not expr.is_Matrix:
            return self._sum(expr, depth)
        if isinstance(expr, Relational):
            left, right = (self._span(side, 0) for side in expr.args)
            gap = self._span(expr.lhs - expr.rhs, 0)
            sides = (gap, FALSE) if left.is_finite and right.is_finite else (left, right)
            return spans.RULES[_RELATIONS[expr.rel_op]](*sides)
        if isinstance(expr, cases):
            test, then, otherwise = (self._span(arg, 0) for arg in expr.args)
            if test in (TRUE, FALSE):
                return then if test == TRUE else otherwise
            return spans.hull(then, otherwise)
        if isinstance(expr, sp.Sum | sp.Product):
            return self._fold(expr)
        if isinstance(expr, wall):
            return FALSE if self._span(expr.args[0], 0).is_nonnegative else ANY
        if type(expr) not in _CALLS:
            return ANY if isinstance(expr, sp.Expr) else EITHER
        return spans.RULES[_CALLS[type(expr)]](*(self._span(arg, 0) for arg in expr.args))

    def _fold(self, fold: sp.Basic) -> Span:
        found = self._span(fold.function, 0)
        if isinstance(fold, sp.Product):
            return spans.multiplied(found)
        for _, first, last in fold.limits:
            count = self._span(last - first + 1, 0)
            found = spans.repeated(found, max(count.low[0], 0), min(count.high[0], 2.0**63))
        return found

    def _read(self, read: sp.Expr) -> Span:
        base = read.base if isinstance(read, sp.Indexed) else read
        if base in self._ledger.data:
            return self._data(base)
        if isinstance(base, sp.Dummy):  # The distance from a bound.
            return POSITIVE
        found = self._ledger.spans.get(base, spans.NONNEGATIVE if base.is_integer else ANY)
        unknown, at = self._unknown(base), getattr(read, "indices", ())
        if unknown is not None and all(k.is_Integer for k in at) and _is_diagonal(unknown, at):
            return spans.both(found, POSITIVE)
        return found

    def _sum(self, total: sp.Expr, depth: int) -> Span:
        found = spans.add(*(self._span(term, 0) for term in total.args))
        if found.is_finite and (edges := [t for t in total.args if isinstance(t, wall)]):
            return self._span(total - sp.Add(*edges), depth)
        if not found.is_finite or depth == _DEEPEST or tree_size(total) > _LARGEST_SUM:
            return found
        for other in self._alternatives(total, depth + 1) if found.has_zero else ():
            found = spans.both(found, other)
            if found.point is not None or not found.has_zero:
                break
        return found

    def _alternatives(self, total: sp.Expr, depth: int) -> Iterator[Span]:
        """Ranges of the same sum, from other ways to write it."""
        terms = [term.as_coeff_Mul() for term in total.args]
        for (a, one), (b, other) in combinations(terms, 2) if len(terms) <= _LONGEST_AXIS else ():
            is_odd = a == b and isinstance(other, sp.erf | sp.tanh)  # SymPy takes a sign out.
            turned = other.func(-other.args[0], evaluate=False) if is_odd else other
            if (is_odd or a == -b) and (sign := self._sign_of_gap(one, turned)) is not None:
                rest = self._span(total - a * one - b * other, depth)
                yield spans.add(spans.multiply(spans.exactly(float(a)), sign), rest)
        factors = {factor for term in total.args for factor in sp.Mul.make_args(term)}
        for factor in (
            sorted(factors, key=sp.default_sort_key) if len(factors) <= _MOST_ENTRIES else ()
        ):
            if factor.is_Pow and factor.exp == -1 and not self._span(factor.base, 0).has_zero:
                cleared = _distributed(sp.Add(*(term / factor for term in total.args)))
                yield spans.multiply(self._span(cleared, depth), self._span(factor, 0))
                return
            for same in self._substitutes(factor):
                yield self._span(_distributed(total.xreplace({factor: same})), depth)

    def _sign_of_gap(self, one: sp.Expr, other: sp.Expr) -> Span | None:
        """A range of `one - other`, if they are one rising function at two places."""
        if type(one) is type(other) and type(one) in _SLOPES:
            gap = _SLOPES[type(one)] * _distributed(one.args[0] - other.args[0])
            found = self._span(sp.factor_terms(gap), 0)
        elif isinstance(one, sp.Indexed) and isinstance(other, sp.Indexed):
            unknown = self._unknown(one.base)
            is_same_row = one.base == other.base and one.indices[:-1] == other.indices[:-1]
            if unknown is None or unknown.constraint != "ordered" or not is_same_row:
                return None
            found = self._span(one.indices[-1] - other.indices[-1], 0)
        else:
            return None
        return spans.multiply(spans.RULES["Sign"](found), POSITIVE)

    def _substitutes(self, factor: sp.Expr) -> Iterator[sp.Expr]:
        """What an unknown's constraint, or a bound that is no plain number, says that it is."""
        read, power = factor.args if factor.is_Pow else (factor, 1)
        unknown = self._unknown(getattr(read, "base", read))
        at: Indexes = getattr(read, "indices", ())
        if unknown is None:
            return
        total = _TOTALS.get((unknown.constraint, power))
        if total is not None and at[-1] == 0 and unknown.shape[-1] <= _LONGEST_AXIS:
            others = (unknown.symbol[(*at[:-1], k)] for k in range(1, unknown.shape[-1]))
            yield total - sp.Add(*(other**power for other in others))
        for sign, end in zip((1, -1), unknown.ends, strict=True):
            if end is not None and end.span.point is None and power == 1:
                bound = end.number(at)
                yield from (b + sign * sp.Dummy() for b in {bound, self._opened(bound)})


def _is_diagonal(unknown: Unknown, at: Indexes) -> bool:
    """Whether this is an entry of a Cholesky factor's diagonal."""
    if unknown.constraint == PACKED_FACTOR:
        return isqrt(8 * int(at[0]) + 9) ** 2 == 8 * at[0] + 9
    return unknown.constraint == CORRELATION_FACTOR and at[0] == at[1]


def _distributed(total: sp.Expr) -> sp.Expr:
    """With the brackets of each term multiplied out, but none inside a function or a power."""
    terms = []
    for term in sp.Add.make_args(total):
        factors = [sp.Add.make_args(factor) for factor in sp.Mul.make_args(term)]
        is_short = prod(map(len, factors)) <= _MOST_ENTRIES
        terms += [sp.Mul(*choice) for choice in product(*factors)] if is_short else [term]
    return sp.Add(*terms)
