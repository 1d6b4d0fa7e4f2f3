"""Split a potential into weighted functions of forms that are affine in the effects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Array, Ints
from ..ir.definitions import definition_of
from ..ir.evaluate import Grid
from ..ir.functions import Absolute, Equal, Exp, Select, Shift
from ..ir.nodes import (
    FLAT,
    Computed,
    Fold,
    Loop,
    Prod,
    Staged,
    Unknown,
    free_indexes,
    rewrite,
    varies,
)
from ..ir.program import Binding, Range
from ..passes.stable import is_positive

_MOST_FORMS = 24
"""Of one function. A short inner sum, as over a few categories, is written out."""


class NoOutline(Exception):
    """The formula has a part that an outline cannot describe, or is too large for one."""


@dataclass(frozen=True)
class Place:
    """Inside these loops, where these conditions on the data hold."""

    ranges: tuple[Range, ...] = ()
    guards: tuple[sp.Expr, ...] = ()

    def within(self, fold: Fold) -> tuple["Place", sp.Expr]:
        """The place inside a loop, and its body there. Equal loops give equal places."""
        span = Range(sp.Symbol(f"r{len(self.ranges)}"), "", *fold.limits)
        body = fold.body.xreplace({fold.index: span.index})
        return replace(self, ranges=(*self.ranges, span)), body

    def sides(self, choice: Select) -> Iterator[tuple["Place", sp.Expr]]:
        condition, then, otherwise = choice.args
        for guard, side in ((condition, then), (Equal(condition, 0), otherwise)):
            yield replace(self, guards=(*self.guards, guard)), side


@dataclass(frozen=True)
class Part:
    """`weight` times `body`, at each point of `place`. In the body, `Staged(k)` is form k."""

    place: Place
    weight: sp.Expr
    body: sp.Expr
    forms: tuple[sp.Expr, ...]
    degree: int | None


@dataclass(frozen=True)
class Summand:
    """`data` * `weight` * `body`. The weight is the factor that holds hyperparameters alone."""

    place: Place
    data: sp.Expr
    weight: sp.Expr
    body: sp.Expr


class Splitter:
    """A read that is of a hyperparameter at only some of its points counts as an effect's."""

    def __init__(self, binding: Binding, hyper: Array) -> None:
        self.binding, self.hyper = binding, hyper
        self._grids: dict[tuple[Range, ...], Grid] = {}
        self._moves: dict[tuple[sp.Expr, tuple[Range, ...]], bool] = {}

    def grid(self, place: Place) -> Grid:
        if place.ranges not in self._grids:
            self._grids[place.ranges] = Grid(self.binding).enter_all(place.ranges)
        return self._grids[place.ranges]

    def live(self, place: Place) -> Any:
        """Which points of the place's grid count."""
        grid = self.grid(place)
        return reduce(lambda live, guard: live & (grid.value(guard) != 0), place.guards, grid.live)

    def positions(self, expr: sp.Expr, place: Place) -> Iterator[Ints]:
        """Those of each read of an effect in `expr`."""
        if isinstance(expr, Unknown) and self.moves(expr, place):
            yield np.unique(self.grid(place).positions(expr))
        elif isinstance(expr, Computed) and self.moves(expr, place):
            yield inputs_of(expr, self.binding)
        elif isinstance(expr, Fold):
            yield from self.positions(*place.within(expr)[::-1])
        elif self.moves(expr, place):
            for arg in expr.args:
                yield from self.positions(arg, place)

    def moves(self, expr: sp.Expr, place: Place) -> bool:
        """Whether `expr` holds an effect."""
        if not varies(expr) or not self.hyper.any():
            return varies(expr)
        if (key := (expr, place.ranges)) not in self._moves:
            if isinstance(expr, Unknown):
                self._moves[key] = not self.hyper[self.grid(place).positions(expr)].all()
            elif isinstance(expr, Computed):
                self._moves[key] = not self.hyper[inputs_of(expr, self.binding)].all()
            elif isinstance(expr, Fold):
                self._moves[key] = self.moves(*place.within(expr)[::-1])
            else:
                self._moves[key] = any(self.moves(arg, place) for arg in expr.args)
        return self._moves[key]

    def is_form(self, expr: sp.Expr, place: Place) -> bool:
        """Whether `expr` is affine in the effects."""
        if isinstance(expr, Unknown) or not self.moves(expr, place):
            return True
        if isinstance(expr, Loop):
            return self.is_form(*place.within(expr)[::-1])
        if expr.is_Mul and sum(self.moves(arg, place) for arg in expr.args) > 1:
            return False
        is_linear = expr.is_Add or expr.is_Mul or is_choice_by_data(expr)
        return is_linear and all(self.is_form(arg, place) for arg in expr.args)

    def factors(self, expr: sp.Expr, place: Place) -> tuple[sp.Expr, sp.Expr, list[sp.Expr]]:
        """Those of data, those of hyperparameters, and those that hold effects."""
        every = sp.Mul.make_args(expr)
        still = [factor for factor in every if not self.moves(factor, place)]
        return (
            sp.Mul(*(factor for factor in still if not varies(factor))),
            sp.Mul(*filter(varies, still)),
            [factor for factor in every if factor not in still],
        )

    def summands_of(self, potential: sp.Expr) -> Iterator[Summand]:
        """Open sums, loops, weights and conditions on the data. What holds no effect is dropped."""
        if potential.has(Shift):
            potential = rewrite(
                potential, lambda node: sp.S.Zero if isinstance(node, Shift) else node
            )
        return self._summands(Summand(Place(), sp.S.One, sp.S.One, potential))

    def _summands(self, whole: Summand) -> Iterator[Summand]:
        place, body = whole.place, whole.body
        if not self.moves(body, place):
            return
        data, weight, moving = self.factors(body, place)
        inner: list[tuple[Place, sp.Expr]] = []
        if sp.Mul(*moving) != body:
            whole = replace(whole, data=whole.data * data, weight=whole.weight * weight)
            inner = [(place, sp.Mul(*moving))]
        elif body.is_Add:
            inner = [(place, term) for term in body.args]
        elif isinstance(body, Loop):
            inner = [place.within(body)]
        elif is_choice_by_data(body):
            inner = list(place.sides(body))
        else:
            yield whole
        for place, body in inner:
            yield from self._summands(replace(whole, place=place, body=body))

    def parts(self, potential: sp.Expr) -> list[Part]:
        """Functions that share a form are one part, since their curvatures may cancel."""
        exact, fitted = list[Part](), list[Part]()
        for summand in self.summands_of(potential):
            part = self._part(summand)
            if not part.degree:
                kin = [other for other in fitted if _are_kin(other, part)]
                fitted = [other for other in fitted if other not in kin]
                part = reduce(_merged, kin, part)
            (exact if part.degree else fitted).append(part)
        return exact + fitted

    def _part(self, summand: Summand) -> Part:
        place, weight, body = summand.place, summand.weight, summand.body
        if self.is_form(body, place):
            return Part(place, weight, summand.data * Staged(0), (body,), 1)
        if scaled := self._scaled_form(weight, body, place):
            weight, body = sp.S.One, scaled
        forms: list[sp.Expr] = []
        body = self._over_forms(body, place, forms)
        is_product = body.is_Mul and all(isinstance(arg, Staged) for arg in body.args)
        is_quadratic = body == Staged(0) ** 2 or (is_product and len(forms) == 2)
        return Part(place, weight, summand.data * body, tuple(forms), 2 if is_quadratic else None)

    def _scaled_form(self, weight: sp.Expr, body: sp.Expr, place: Place) -> sp.Expr | None:
        """weight * |form| ** k, as |root * form| ** k: a function of the scaled effects alone."""
        base, power = body.args if body.is_Pow else (body, sp.S.One)
        form = base.args[0] if isinstance(base, Absolute) else base
        is_even = power.is_number and (form is not base or (power.is_Integer and power % 2 == 0))
        if weight == 1 or not (is_even and _has_root(weight) and self.is_form(form, place)):
            return None
        form = _Whole(_root(weight, power) * form)
        return (Absolute(form) if isinstance(base, Absolute) else form) ** power

    def _over_forms(self, expr: sp.Expr, place: Place, forms: list[sp.Expr]) -> sp.Expr:
        """`expr`, with a `Staged` for each largest form. New ones are added to `forms`."""
        if not self.moves(expr, place):
            return expr
        if isinstance(expr, _Whole) or self.is_form(expr, place):
            return _stand_in(expr.args[0] if isinstance(expr, _Whole) else expr, forms)
        if isinstance(expr, Computed):
            raise NoOutline
        args = list(expr.args)
        if isinstance(expr, Fold):
            return self._written_out(expr, place, forms)
        if expr.is_Add:
            affine = [arg for arg in args if self.is_form(arg, place)]
            args = [sp.Add(*affine), *(arg for arg in args if arg not in affine)]
        elif expr.is_Mul:
            data, weight, moving = self.factors(expr, place)
            if scaled := self._scaled_form(weight, sp.Mul(*moving), place):
                args = [data, scaled]
        return expr.func(*(self._over_forms(arg, place, forms) for arg in args))

    def _written_out(self, fold: Fold, place: Place, forms: list[sp.Expr]) -> sp.Expr:
        first, last = (self.grid(place).integers(limit) for limit in fold.limits)
        if np.ptp(first) or np.ptp(last) or not isinstance(fold, Loop | Prod):
            raise NoOutline
        values = range(int(np.max(first)), int(np.max(last)) + 1)
        bodies = (fold.body.xreplace({fold.index: sp.S(value)}) for value in values)
        if len(values) > _MOST_FORMS:
            raise NoOutline
        join = sp.Add if isinstance(fold, Loop) else sp.Mul
        return join(*(self._over_forms(body, place, forms) for body in bodies))


class _Whole(sp.Function):
    """A form that SymPy is not to take apart again."""


def inputs_of(read: Computed, binding: Binding) -> Ints:
    """The positions of the unknowns that a definition may read: its variables, whole, unless it
    names their entries by number."""
    found = [np.zeros(0, np.int64)]
    for unknown in definition_of(read).inputs:
        if not free_indexes(unknown):
            found.append(np.ravel(Grid(binding).positions(unknown)))
        elif unknown.slot == FLAT:
            found.append(np.arange(binding.dim))
        else:
            found.append(np.arange(*binding.starts[unknown.slot : unknown.slot + 2]))
    return np.unique(np.concatenate(found))


def is_choice_by_data(expr: sp.Expr) -> bool:
    return isinstance(expr, Select) and not varies(expr.args[0])


def _has_root(weight: sp.Expr) -> bool:
    """Whether its form shows that it is never negative. Any other stays a weight."""
    factors = sp.Mul.make_args(weight)
    return all(
        is_positive(f) or (f.is_Pow and f.exp.is_Integer and f.exp % 2 == 0) for f in factors
    )


def _root(weight: sp.Expr, power: sp.Expr) -> sp.Expr:
    def of(factor: sp.Expr) -> sp.Expr:
        if isinstance(factor, Exp):
            return Exp(factor.args[0] / power)
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        if isinstance(base, Exp):
            return Exp(base.args[0] * exponent / power)
        return (base if is_positive(base) else Absolute(base)) ** (exponent / power)

    return sp.Mul(*map(of, sp.Mul.make_args(weight)))


def _stand_in(form: sp.Expr, forms: list[sp.Expr]) -> sp.Expr:
    if form not in forms and -form in forms:
        return -Staged(forms.index(-form))
    if form not in forms:
        forms.append(form)
    if len(forms) > _MOST_FORMS:
        raise NoOutline
    return Staged(forms.index(form))


def _are_kin(one: Part, other: Part) -> bool:
    shares = any(form in other.forms or -form in other.forms for form in one.forms)
    return shares and (one.place, one.weight) == (other.place, other.weight)


def _merged(one: Part, other: Part) -> Part:
    forms = list(one.forms)
    swaps = {Staged(k): _stand_in(form, forms) for k, form in enumerate(other.forms)}
    return replace(one, body=one.body + other.body.xreplace(swaps), forms=tuple(forms))
