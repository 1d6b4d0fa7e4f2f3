"""Split an expression into terms of known structure. Nothing here looks at the data's values."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import sympy as sp

from ..._compiler.ir.functions import (
    Equal,
    Exp,
    Larger,
    Less,
    Log1p,
    LogAddExp,
    Select,
    Shift,
    Softplus,
    require_known,
)
from ..._compiler.ir.nodes import Loop, rewrite, varies
from ..._compiler.ir.program import Range
from ..effort import remembered, tick
from ..enclosures.facts import standard_form
from .forms import (
    Combination,
    NotAFunction,
    T,
    argument,
    combination,
    data_and_rest,
    directions,
    is_affine,
    is_squares,
    profile_of,
    tidy,
)

_ZERO, _ONE = sp.S.Zero, sp.S.One
_MOST_ARGUMENTS = 3

Kind = Literal["linear", "product", "ridge", "radial", "logsumexp", "several", "other"]


@dataclass(frozen=True)
class Site:
    """`weight * body`, summed over the points of `ranges` where every guard holds."""

    body: sp.Expr
    weight: sp.Expr = _ONE
    ranges: tuple[Range, ...] = ()
    guards: tuple[sp.Expr, ...] = ()

    def holding(self, body: sp.Expr) -> "Site":
        """Another body at the same points, with weight 1."""
        return replace(self, body=body, weight=_ONE)


@dataclass(frozen=True)
class Term:
    """A site whose body is `factor * profile(scale * z)`, with z made of affine `arguments`.

    - "ridge": z is the one argument.
    - "radial": z is the root of the weighted sum of the arguments' squares.
    - "several": z is the vector of the arguments.

    A "product" is that of its two arguments, and a "logsumexp" is the log of the weighted sum of
    their exponentials. A ridge that joins several terms keeps them as `parts`. A ridge taken out
    of a larger body stands for it only where the data in `nonnegative` are so.
    """

    kind: Kind
    site: Site
    arguments: tuple[Site, ...] = ()
    profile: sp.Expr = _ZERO
    parameters: tuple[sp.Expr, ...] = ()
    factor: sp.Expr = _ONE
    scale: sp.Expr = _ONE
    parts: tuple["Term", ...] = ()
    nonnegative: tuple[sp.Expr, ...] = ()


@remembered(128)
def split(expr: sp.Expr, ranges: tuple[Range, ...] = ()) -> tuple[Term, ...]:
    """The terms of `expr`, whose free indexes run over `ranges`. Constants are dropped."""
    sites = _summands(Site(rewrite(expr, _normalise), ranges=ranges))
    moving = (site for site in sites if varies(site.body))
    terms = [term for site in moving for term in _two_exponentials(site) or [classify(site)]]
    return tuple(_join_ridges(terms))


def _normalise(node: sp.Expr) -> sp.Expr:
    """Drop rescalings, and make functions of two arguments read their difference."""
    tick()
    require_known(node, "The check")
    if isinstance(node, Shift):
        return _ZERO
    if not varies(node):
        return node
    if isinstance(node, Less | Equal):
        return node.func(0, node.args[1] - node.args[0])
    if isinstance(node, Larger):
        base, other = sorted(node.args, key=varies)
        return base + Larger(0, other - base)
    return node


def _summands(site: Site) -> Iterator[Site]:
    """Open sums, loops, data weights and data conditions, down to bodies that are none of them."""
    tick()
    body = site.body
    weight, moving = data_and_rest(body)
    if is_affine(body):
        yield site
    elif body.is_Add:
        for term in body.args:
            yield from _summands(replace(site, body=term))
    elif weight != 1:
        yield from _summands(replace(site, body=sp.Mul(*moving), weight=site.weight * weight))
    elif isinstance(body, Loop):
        index = sp.Symbol(f"r{len(site.ranges)}")
        ranges = (*site.ranges, Range(index, "", *body.limits))
        inner = body.body.xreplace({body.index: index})
        yield from _summands(replace(site, body=inner, ranges=ranges))
    elif isinstance(body, Select) and not varies(body.args[0]):
        condition, then, otherwise = body.args
        for side, guard in ((then, condition), (otherwise, Equal(condition, 0))):
            yield from _summands(replace(site, body=side, guards=(*site.guards, guard)))
    elif isinstance(body, LogAddExp) and all(map(is_affine, body.args)):
        first, second = body.args
        yield from _summands(replace(site, body=first + Softplus(second - first)))
    else:
        yield site


def classify(site: Site) -> Term:
    if is_affine(site.body):
        return Term("linear", site, (site.holding(site.body),))
    for recognise in (_product, _ridge, _logsumexp, _radial, _several):
        try:
            return recognise(site)
        except NotAFunction:
            continue
    return Term("other", site)


def _two_exponentials(site: Site) -> list[Term]:
    """log(p exp(a) + q exp(b)) is a + softplus(b - a + log(q / p)), plus a constant."""
    try:
        pair = _logsumexp(site).arguments if isinstance(site.body, sp.log | Log1p) else ()
    except NotAFunction:
        return []
    if len(pair) != 2 or any((s.ranges, s.guards) != (site.ranges, site.guards) for s in pair):
        return []
    first, second = pair
    if any(s.weight.is_number and not s.weight.is_positive for s in pair):
        return []
    gap = second.body - first.body + sp.log(second.weight) - sp.log(first.weight)
    weights = (first.weight, second.weight)
    ridge = Term("ridge", site, (site.holding(gap),), Softplus(T), nonnegative=weights)
    return [classify(replace(site, body=first.body)), ridge]


def _product(site: Site) -> Term:
    body = site.body
    factors = (body.base,) * 2 if body.is_Pow and body.exp == 2 else sp.Mul.make_args(body)
    if len(factors) != 2 or not all(map(is_affine, factors)):
        raise NotAFunction
    return Term("product", site, tuple(map(site.holding, factors)))


def as_ridge(term: Term) -> Term:
    """A product as a ridge term, if its two factors are proportional."""
    try:
        return _ridge(term.site)
    except NotAFunction:
        return term


def _of_forms(kind: Kind, site: Site, bases: Sequence[Combination]) -> Term:
    stand_ins = [argument(k) for k in range(len(bases))]
    profile, parameters = profile_of(site.body, is_affine, bases, stand_ins)
    arguments = tuple(site.holding(base.expression()) for base in bases)
    return Term(kind, site, arguments, profile, parameters)


def _ridge(site: Site) -> Term:
    bases = directions(site.body, is_affine)
    if len(bases) != 1:
        raise NotAFunction
    return _standardised(_of_forms("ridge", site, bases))


def _several(site: Site) -> Term:
    bases = directions(site.body, is_affine)
    if not 1 < len(bases) <= _MOST_ARGUMENTS:
        raise NotAFunction
    return _of_forms("several", site, bases)


def _radial(site: Site) -> Term:
    bases = directions(site.body, is_squares)
    if len(bases) != 1 or not bases[0].atoms:
        raise NotAFunction
    atoms = bases[0].atoms
    sign = -1 if next(iter(atoms.values())).could_extract_minus_sign() else 1
    base = Combination(atoms if len(atoms) > 1 else dict.fromkeys(atoms, sp.S(sign))).times(sign)
    profile, parameters = profile_of(site.body, is_squares, [base], [T**2])
    squares = [s for s in _summands(site.holding(base.expression())) if varies(s.body)]
    arguments = tuple(replace(square, body=square.body.base) for square in squares)
    return _standardised(Term("radial", site, arguments, profile, parameters))


def _standardised(term: Term) -> Term:
    """Move parameters that only stretch the profile out of it."""
    found = standard_form(term.profile, term.parameters)
    if found is None:
        return term
    profile, factor, scale = found
    return replace(term, profile=profile, parameters=(), factor=factor, scale=scale)


def _logsumexp(site: Site) -> Term:
    return Term("logsumexp", site, tuple(_exponents(site.holding(site.body), _ZERO)))


def _exponents(site: Site, shift: sp.Expr) -> Iterator[Site]:
    """Write weight * exp(body + shift) as a sum of weighted exponentials of affine forms."""
    body = site.body
    curved = [term for term in sp.Add.make_args(body) if not is_affine(term)]
    if not curved:
        yield replace(site, body=body + shift)
    elif body.is_Add and len(curved) == 1:
        yield from _exponents(replace(site, body=curved[0]), shift + (body - curved[0]))
    elif isinstance(body, LogAddExp | Softplus):
        for side in (*body.args, _ZERO)[:2]:
            yield from _exponents(replace(site, body=side), shift)
    elif isinstance(body, sp.log | Log1p):
        total = body.args[0] + int(isinstance(body, Log1p))
        for summand in _summands(replace(site, body=total)):
            weight, factors = data_and_rest(summand.body)
            if not all(isinstance(factor, Exp) for factor in factors):
                raise NotAFunction
            exponent = sp.Add(*(factor.args[0] for factor in factors))
            inner = replace(summand, body=exponent, weight=summand.weight * weight)
            yield from _exponents(inner, shift)
    else:
        raise NotAFunction


def _join_ridges(terms: Sequence[Term]) -> Iterator[Term]:
    """Different functions of one form are bounded together: their extremes may not coincide."""
    groups: dict[Any, list[Term]] = defaultdict(list)
    for term in terms:
        if term.kind == "ridge" and not term.nonnegative:
            groups[term.site.ranges, term.site.guards, _direction(term)].append(term)
        else:
            yield term
    for group in groups.values():
        yield from _joined(group)


def _direction(term: Term) -> frozenset[tuple[sp.Expr, sp.Expr]]:
    atoms = combination(term.arguments[0].body).atoms
    first = atoms[min(atoms, key=sp.default_sort_key)]
    return frozenset((atom, tidy(c / first)) for atom, c in atoms.items())


def _joined(group: Sequence[Term]) -> Sequence[Term]:
    if len(group) == 1 or _is_one_function(group):
        return group
    total = sp.Add(*(term.site.weight * term.site.body for term in group))
    try:
        return [replace(_ridge(group[0].site.holding(total)), parts=tuple(group))]
    except NotAFunction:
        return group


def _is_one_function(group: Sequence[Term]) -> bool:
    """Whether the terms are f(t) and f(-t), as in a likelihood for two classes."""
    forms = {combination(term.arguments[0].body).expression() for term in group}
    mirrored = combination(-group[0].arguments[0].body).expression()
    return len({term.profile for term in group}) == 1 and len(forms - {mirrored}) == 1
