"""Sum out the Kronecker deltas that differentiating by an array's entry leaves in loops."""

from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from .functions import Equal, Less, Select
from .nodes import Extent, Fold, Loop, Node, Whole, free_indexes, height
from .program import Range

_Wrap = Callable[[sp.Expr], sp.Expr]
_Inside = Callable[[sp.Expr, Sequence[Range]], sp.Expr]


class Contraction:
    """`size` writes an expression of sizes in one set of symbols, so that two can be compared."""

    def __init__(self, size: Callable[[sp.Expr], sp.Expr]) -> None:
        self._size = size

    def everywhere(self, expr: sp.Expr, ranges: Sequence[Range]) -> sp.Expr:
        """`expr`, whose free indexes run over `ranges`, with fewer deltas and loops."""
        if isinstance(expr, Fold):
            body, index = expr.open()
            span = Range(index, "", *expr.limits)
            body = self.everywhere(body, [*ranges, span])
            if not isinstance(expr, Loop):
                return expr.over(body, index, *expr.limits)
            return _summed(body, span, ranges, lambda at, known: self._inside(at, span, known))
        if isinstance(expr, Node) or not height(expr):
            return expr
        return expr.func(*(self.everywhere(arg, ranges) for arg in expr.args))

    @staticmethod
    def over_axis(expr: sp.Expr, span: Range) -> sp.Expr:
        """The sum over a whole axis, whose index meets only valid indexes of that axis."""
        return _summed(expr, span, (), lambda at, known: sp.S.One)

    def _inside(self, at: sp.Expr, span: Range, known: Sequence[Range]) -> sp.Expr:
        """The condition that `at` lies in `span`, less what the known ranges settle."""
        ends = ((span.lower, at), (at, span.upper))
        return sp.Mul(*(1 - Less(b, a) for a, b in ends if not self._never_negative(b - a, known)))

    def _never_negative(self, gap: sp.Expr, known: Sequence[Range]) -> bool:
        for span in reversed(known):
            slope = gap.coeff(span.index)
            if slope.is_Number and span.index not in free_indexes(gap - slope * span.index):
                gap = gap.xreplace({span.index: span.lower if slope > 0 else span.upper})
        if free_indexes(gap):
            return False
        size = self._size(gap)
        return bool(size.is_Number and size >= 0)


def _summed(body: sp.Expr, span: Range, ranges: Sequence[Range], inside: _Inside) -> sp.Expr:
    index, kept, taken = span.index, [], []
    for part, wrap in _parts(body, index, lambda expr: expr):
        if isinstance(part, Equal) and (at := _solve(part, index)) is not None:
            taken.append(Select(inside(at, ranges), wrap(sp.S.One).xreplace({index: at}), 0))
        elif isinstance(part, Loop) and _has_delta(part, index):
            inner_body, inner = part.open()
            known = [*ranges, Range(inner, "", *part.limits)]
            swapped = _summed(wrap(inner_body), span, known, inside)
            taken.append(Loop.over(swapped, inner, *part.limits))
        else:
            kept.append(wrap(part))
    return sp.Add(*taken, Loop.over(sp.Add(*kept), index, span.lower, span.upper))


def _parts(expr: sp.Expr, index: sp.Symbol, wrap: _Wrap) -> Iterator[tuple[sp.Expr, _Wrap]]:
    """Pairs whose wrapped parts add up to `wrap(expr)`. Each wrap is linear."""
    if not _has_delta(expr, index) or isinstance(expr, Equal | Loop):
        yield expr, wrap
    elif expr.is_Add:
        plain = [term for term in expr.args if not _has_delta(term, index)]
        yield sp.Add(*plain), wrap
        for term in expr.args:
            if term not in plain:
                yield from _parts(term, index, wrap)
    elif isinstance(expr, Select):
        holds, then, otherwise = expr.args
        yield from _parts(then, index, lambda part: wrap(Select(holds, part, 0)))
        yield from _parts(otherwise, index, lambda part: wrap(Select(holds, 0, part)))
    else:
        bases = (f.base if f.is_Pow else f for f in sp.Mul.make_args(expr) if _has_delta(f, index))
        chosen = min(bases, key=lambda base: (height(base), not isinstance(base, Equal)))
        rest = expr / chosen
        yield from _parts(chosen, index, lambda part: wrap(rest * part))


def _has_delta(expr: sp.Expr, index: sp.Symbol) -> bool:
    """Whether multiplying `expr` out gives a term with a delta that fixes `index`."""
    if index not in free_indexes(expr):
        return False
    if isinstance(expr, Equal):
        return _solve(expr, index) is not None
    if isinstance(expr, Loop):
        return index not in free_indexes(sp.Tuple(*expr.limits)) and _has_delta(expr.body, index)
    if expr.is_Pow:
        return bool(expr.exp.is_Integer and expr.exp > 0) and _has_delta(expr.base, index)
    if isinstance(expr, Select):
        return any(_has_delta(side, index) for side in expr.args[1:])
    return (expr.is_Add or expr.is_Mul) and any(_has_delta(arg, index) for arg in expr.args)


def _solve(delta: Equal, index: sp.Symbol) -> sp.Expr | None:
    """The one whole value of `index` at which the delta is 1, if its form shows it."""
    gap = delta.args[0] - delta.args[1]
    for slope in (1, -1):
        rest = gap - slope * index
        if index not in free_indexes(rest) and _is_whole(rest):
            return -slope * rest
    return None


def _is_whole(expr: sp.Expr) -> bool:
    if expr.is_Add or expr.is_Mul:
        return all(map(_is_whole, expr.args))
    return bool(expr.is_Integer or expr.is_Symbol or isinstance(expr, Whole | Extent)) and (
        not height(expr)
    )
