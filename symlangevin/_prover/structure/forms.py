"""Find the affine forms, or the sums of squares, that an expression is a function of.

A profile is what is left when they are taken out: an expression in `argument(k)` and
`parameter(k)` alone, which stand for the forms and for expressions in the data.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import prod

import sympy as sp

from ..._compiler.ir.functions import Select
from ..._compiler.ir.nodes import Datum, Fold, Loop, Unknown, Varying, free_indexes, varies, walk
from ..effort import tick

Member = Callable[[sp.Expr], bool]
_MOST_MONOMIALS = 64
_ZERO, _ONE = sp.S.Zero, sp.S.One


def argument(position: int = 0) -> sp.Expr:
    return Unknown(position)


def parameter(position: int) -> sp.Expr:
    return Datum(position)


T = argument()


def data_and_rest(expr: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """The product of the factors that do not vary, and the factors that do."""
    factors = sp.Mul.make_args(expr)
    return sp.Mul(*(f for f in factors if not varies(f))), [f for f in factors if varies(f)]


def _is_combination(expr: sp.Expr, member: Member) -> bool:
    """Whether `expr` combines members linearly, with weights from the data."""
    if not varies(expr):
        return True
    if expr.is_Add:
        return all(map(member, expr.args))
    if expr.is_Mul:
        moving = [factor for factor in expr.args if varies(factor)]
        return len(moving) == 1 and member(moving[0])
    if isinstance(expr, Select):
        return not varies(expr.args[0]) and all(map(member, expr.args[1:]))
    return isinstance(expr, Loop) and member(expr.body)


@lru_cache(maxsize=1 << 14)
def is_affine(expr: sp.Expr) -> bool:
    return isinstance(expr, Unknown) or _is_combination(expr, is_affine)


@lru_cache(maxsize=1 << 14)
def is_squares(expr: sp.Expr) -> bool:
    """Whether `expr` is a constant plus a weighted sum of squares of affine forms."""
    is_square = expr.is_Pow and expr.exp == 2 and is_affine(expr.base)
    return is_square or _is_combination(expr, is_squares)


@dataclass(frozen=True)
class Combination:
    """`constant` plus the sum of each atom times its coefficient."""

    atoms: dict[sp.Expr, sp.Expr]
    constant: sp.Expr = _ZERO

    def times(self, factor: sp.Expr) -> "Combination":
        return Combination({a: factor * c for a, c in self.atoms.items()}, factor * self.constant)

    def expression(self) -> sp.Expr:
        return sp.Add(self.constant, *(c * atom for atom, c in self.atoms.items()))

    def over(self, base: "Combination") -> sp.Expr | None:
        """The factor that takes the atoms of `base` to these, if there is one."""
        if self.atoms.keys() != base.atoms.keys():
            return None
        ratios = {_ONE if c == base.atoms[a] else c / base.atoms[a] for a, c in self.atoms.items()}
        return tidy(ratios.pop()) if len(ratios) == 1 else None


def tidy(number: sp.Expr) -> sp.Expr:
    """A float that is a small multiple of one half, as that fraction."""
    is_half = number.is_Float and abs(number) < 2**30 and (2 * number - int(2 * number)).is_zero
    return sp.Rational(int(2 * number), 2) if is_half else number


@lru_cache(maxsize=1 << 12)
def combination(expr: sp.Expr) -> Combination:
    """An affine form, or a sum of squares, with its brackets multiplied out."""
    if not varies(expr):
        return Combination({}, expr)
    if expr.is_Add:
        return _total([combination(term) for term in expr.args])
    if expr.is_Mul:
        weight, (rest,) = data_and_rest(expr)
        return combination(rest).times(weight)
    if isinstance(expr, Select):
        return _selected(expr.args[0], *map(combination, expr.args[1:]))
    return _summed(expr) if isinstance(expr, Loop) else Combination({expr: _ONE})


def _total(parts: Sequence[Combination]) -> Combination:
    atoms: dict[sp.Expr, sp.Expr] = defaultdict(lambda: _ZERO)
    for part in parts:
        for atom, coefficient in part.atoms.items():
            atoms[atom] += coefficient
    return Combination(dict(atoms), sp.Add(*(part.constant for part in parts)))


def _selected(condition: sp.Expr, then: Combination, otherwise: Combination) -> Combination:
    atoms = [Select(condition, c * atom, 0) for atom, c in then.atoms.items()]
    atoms += [Select(condition, 0, c * atom) for atom, c in otherwise.atoms.items()]
    constant = Select(condition, then.constant, otherwise.constant)
    return Combination(dict.fromkeys(atoms, _ONE), constant)


def _summed(loop: Loop) -> Combination:
    body, index = loop.open()
    inner = combination(body)
    parts = [Combination({}, Loop.over(inner.constant, index, *loop.limits))]
    for atom, coefficient in inner.atoms.items():
        factors = sp.Mul.make_args(coefficient)
        inside = sp.Mul(*(f for f in factors if index in free_indexes(f)))
        outside = sp.Mul(*(f for f in factors if index not in free_indexes(f)))
        parts.append(Combination({Loop.over(inside * atom, index, *loop.limits): outside}))
    return _total(parts)


class NotAFunction(Exception):
    """The expression reads the unknowns other than through the forms sought."""


def _substitute(
    expr: sp.Expr,
    member: Member,
    on_form: Callable[[sp.Expr], sp.Expr],
    on_data: Callable[[sp.Expr], sp.Expr],
) -> sp.Expr:
    """Replace each largest member of `expr`, and each largest expression in the data."""
    done: dict[sp.Expr, sp.Expr] = {}

    def visit(node: sp.Expr) -> sp.Expr:
        if node not in done:
            tick()
            done[node] = replace(node)
        return done[node]

    def replace(node: sp.Expr) -> sp.Expr:
        if not varies(node):
            return on_data(node)
        if member(node):
            return on_form(node)
        if isinstance(node, Fold | Varying):
            raise NotAFunction
        if node.is_Add:
            members = sp.Add(*filter(member, node.args))
            return sp.Add(visit(members), *(visit(a) for a in node.args if not member(a)))
        if node.is_Mul:
            weight, rest = data_and_rest(node)
            return sp.Mul(visit(weight), *map(visit, rest))
        return node.func(*map(visit, node.args))

    return visit(expr)


def directions(expr: sp.Expr, member: Member) -> list[Combination]:
    """The forms that `expr` reads: the simplest one from each set of proportional forms."""
    forms: list[sp.Expr] = []

    def note(form: sp.Expr) -> sp.Expr:
        forms.append(form)
        return form

    _substitute(expr, member, note, lambda data: data)
    bases: list[Combination] = []
    for form in sorted(forms, key=lambda form: sum(1 for _ in walk(form))):
        tick()
        if all(combination(form).over(base) is None for base in bases):
            bases.append(combination(form))
    return bases


def _difference(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """`first - second`, with shared terms cancelled here, where it is exact, not in doubles."""
    left, right = _monomials(first), _monomials(second)
    expanded = sp.Add(*left, *(-term for term in right))
    return expanded if len(sp.Add.make_args(expanded)) < len(left + right) else first - second


def _monomials(expr: sp.Expr) -> list[sp.Expr]:
    tick()
    if expr.is_Add:
        return [term for arg in expr.args for term in _monomials(arg)]
    factors = [_monomials(arg) for arg in expr.args] if expr.is_Mul else []
    if factors and prod(map(len, factors)) <= _MOST_MONOMIALS:
        return [sp.Mul(*choice) for choice in product(*factors)]
    return [] if expr == 0 else [expr]


def profile_of(
    expr: sp.Expr, member: Member, bases: Sequence[Combination], stand_ins: Sequence[sp.Expr]
) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    """`expr` with a stand-in for each base, and what its parameters stand for."""
    parameters: dict[sp.Expr, sp.Expr] = {}

    def on_data(data: sp.Expr) -> sp.Expr:
        if data.is_number:
            return tidy(data)
        return parameters.setdefault(data, parameter(len(parameters)))

    def on_form(form: sp.Expr) -> sp.Expr:
        whole = combination(form)
        for base, stand_in in zip(bases, stand_ins, strict=True):
            scale = whole.over(base)
            if scale is not None:
                offset = _difference(whole.constant, scale * base.constant)
                return on_data(scale) * stand_in + on_data(offset)
        raise NotAFunction

    return _substitute(expr, member, on_form, on_data), tuple(parameters)
