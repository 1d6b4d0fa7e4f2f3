"""Prove convexity in some unknowns, for every value of the rest, by the rules of composition."""

from collections import defaultdict

import numpy as np
import sympy as sp

from ..._arrays import Array
from ..._compiler.ir.functions import (
    Absolute,
    Exp,
    Expm1,
    Larger,
    Log1p,
    LogAddExp,
    LogCosh,
    LogGamma,
    LogNdtr,
    Softplus,
)
from ..._compiler.ir.nodes import Loop
from ..._compiler.ir.program import Binding
from ..._compiler.outline.parts import Place, Splitter, Summand, is_choice_by_data
from ..effort import OutOfReach, tick
from .signs import span_of
from .spectrum import Outer, floors
from .summands import blocks_of, constant_hessian
from .terms import Site, Term, classify

CONVEX, CONCAVE = 1, -1
_INCREASING = {
    **dict.fromkeys((Exp, Expm1, Softplus, LogAddExp, Larger), CONVEX),
    **dict.fromkeys((sp.log, Log1p, LogNdtr), CONCAVE),
}
_CONVEX_OF_A_FORM = Absolute, LogCosh, sp.cosh, LogGamma


class Composition:
    """`given` marks the unknowns that are held."""

    def __init__(self, binding: Binding, given: Array) -> None:
        self._splitter = Splitter(binding, given)

    def obstacles(self, potential: sp.Expr) -> list[Summand]:
        """The terms that are not shown to be convex. A quadratic form is judged as a whole."""
        summands = list(self._splitter.summands_of(potential))
        found = [summand for summand in summands if not self.is_convex(summand)]
        products: dict[sp.Expr, list[Summand]] = defaultdict(list)
        for summand in summands if any(map(self._is_product, found)) else ():
            if self._is_product(summand):
                products[summand.weight].append(summand)
        for weight, group in products.items():
            is_needed = not weight.free_symbols and any(summand in found for summand in group)
            if is_needed and self._is_definite(group):
                found = [summand for summand in found if summand not in group]
        return found

    def is_convex(self, summand: Summand) -> bool:
        whole = summand.data * summand.weight, summand.body
        return self._is_weighted(*whole, summand.place, CONVEX) or self._has_convex_profile(summand)

    def _signs(self, expr: sp.Expr, place: Place) -> tuple[bool, bool]:
        """Whether it may be below 0, and whether above, at a point that counts."""
        (low, high), live = span_of(expr, self._splitter.grid(place)), self._splitter.live(place)
        return bool(np.any(live & ~np.greater_equal(low, 0))), bool(
            np.any(live & ~np.less_equal(high, 0))
        )

    def _is_weighted(self, weight: sp.Expr, expr: sp.Expr, place: Place, side: int) -> bool:
        if self._splitter.is_form(expr, place):
            return True
        sides = zip(self._signs(weight, place), (-side, side), strict=True)
        return all(self._bends(expr, place, way) for is_possible, way in sides if is_possible)

    def _bends(self, expr: sp.Expr, place: Place, side: int) -> bool:
        """Whether `expr` is convex, or concave, as `side` says."""
        tick()
        splitter = self._splitter
        if splitter.is_form(expr, place):
            return True
        if expr.is_Add:
            return all(self._bends(term, place, side) for term in expr.args)
        if isinstance(expr, Loop):
            return self._bends(*place.within(expr)[::-1], side)
        if is_choice_by_data(expr):
            return all(self._bends(part, inner, side) for inner, part in place.sides(expr))
        if expr.is_Mul:
            data, weight, moving = splitter.factors(expr, place)
            return len(moving) == 1 and self._is_weighted(data * weight, moving[0], place, side)
        if side == CONVEX and self._is_convex_of_a_form(expr, place):
            return True
        if isinstance(expr, sp.log | Log1p) and side == CONVEX:
            return self._is_log_convex(expr.args[0], place)
        is_alike = _INCREASING.get(type(expr)) == side
        return is_alike and all(self._bends(arg, place, side) for arg in expr.args)

    def _is_convex_of_a_form(self, expr: sp.Expr, place: Place) -> bool:
        if expr.is_Pow and expr.exp.is_number and expr.exp >= 1:
            if (
                expr.exp.is_Integer
                and expr.exp % 2 == 0
                and self._splitter.is_form(expr.base, place)
            ):
                return True
            return not self._signs(expr.base, place)[0] and self._bends(expr.base, place, CONVEX)
        return isinstance(expr, _CONVEX_OF_A_FORM) and self._splitter.is_form(expr.args[0], place)

    def _is_log_convex(self, expr: sp.Expr, place: Place) -> bool:
        """Sums and products keep that, which is why a softmax is convex."""
        if not self._splitter.moves(expr, place):
            return not self._signs(expr, place)[0]
        if isinstance(expr, Loop):
            return self._is_log_convex(*place.within(expr)[::-1])
        if isinstance(expr, Exp):
            return self._bends(expr.args[0], place, CONVEX)
        return (expr.is_Add or expr.is_Mul) and all(
            self._is_log_convex(a, place) for a in expr.args
        )

    def _as_term(self, summand: Summand) -> Term | None:
        """For the bounds on profiles, which hold in all the unknowns, if its weight is positive."""
        place = summand.place
        if self._signs(summand.weight, place)[0]:
            return None
        return classify(Site(summand.body, summand.data, place.ranges, place.guards))

    def _is_product(self, summand: Summand) -> bool:
        term = self._as_term(summand)
        return term is not None and term.kind == "product"

    def _has_convex_profile(self, summand: Summand) -> bool:
        term = self._as_term(summand)
        if term is None or term.kind in ("product", "other"):
            return False
        try:
            return all(
                (block.lower >= 0).all() for block in blocks_of(term, self._splitter.binding)
            )
        except OutOfReach:
            return False

    def _is_definite(self, group: list[Summand]) -> bool:
        """In the unknowns that it reads: rounding would hide the zeros of the others."""
        terms = filter(None, map(self._as_term, group))
        parts = [constant_hessian(term, self._splitter.binding) for term in terms]
        used = np.flatnonzero(
            sum(abs(part.rows).sum(axis=0) + abs(part.right).sum(axis=0) for part in parts)
        )
        parts = [
            Outer(p.rows[:, used], p.weights, None if p.others is None else p.others[:, used])
            for p in parts
        ]
        return bool(floors(parts, len(used))[0] >= 0)
