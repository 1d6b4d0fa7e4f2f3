"""Put the data into each term: its rows, their weights, and the facts about its profile."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf

import numpy as np
import sympy as sp

from ..._arrays import Array, Floats
from ..._compiler.ir.program import Binding
from ..effort import OutOfReach, excuse, tick
from ..enclosures.facts import Facts, tabulated
from .coefficients import (
    Matrix,
    Points,
    chosen,
    counts,
    require_finite,
    scaled,
    squared_norms,
    stacked,
)
from .spectrum import Outer, norm
from .terms import Site, Term, split

_MOST_PROFILES = 8
_HULLS = 4

Box = tuple[tuple[float, float], ...]
"""A range of values for each parameter of a profile."""


@dataclass(frozen=True, eq=False)
class Block:
    """Rows a whose term has its Hessian between the sums of `lower` a a' and `upper` a a'.

    Each row's argument is a.x plus its offset. Rows of one `group` feed one call of the profile.
    """

    term: Term
    facts: Facts
    rows: Matrix
    weights: Floats
    groups: Array
    find_offsets: Callable[[], Floats]

    @cached_property
    def offsets(self) -> Floats:
        return self.find_offsets()

    @cached_property
    def lower(self) -> Floats:
        return self.weights * np.where(self.weights > 0, self.facts.lower, self.facts.upper)

    @cached_property
    def upper(self) -> Floats:
        return self.weights * np.where(self.weights > 0, self.facts.upper, self.facts.lower)

    @cached_property
    def squared_norms(self) -> Floats:
        return squared_norms(self.rows)

    def group_norms(self) -> tuple[Floats, Array, Floats]:
        """For each group's matrix: |weight|, and its squared Frobenius and spectral norms."""
        weights = np.zeros(self.groups.max() + 1)
        weights[self.groups] = abs(self.weights)
        traces = np.bincount(self.groups, self.squared_norms)
        return weights, traces, np.minimum(traces, norm(self.rows) ** 2)


@dataclass(frozen=True)
class Gap:
    """A term without bounds, and why."""

    site: Site
    why: str


@dataclass
class Structure:
    """A potential's Hessian: constant parts, bounded blocks, and gaps."""

    dim: int
    constant: list[tuple[Term, Outer]] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)


def structure_of(potential: sp.Expr, binding: Binding) -> Structure:
    """Bound each term of a potential. What cannot be bounded becomes a gap."""
    found = Structure(binding.dim)
    try:
        terms = split(potential)
    except Exception as error:
        found.gaps.append(Gap(Site(potential), excuse(error)))
        return found
    # One gap rules out a proof, so the terms that are likeliest to leave one come first.
    for term in sorted(terms, key=lambda term: (term.kind != "other", term.kind != "several")):
        try:
            if term.kind == "product":
                found.constant.append((term, constant_hessian(term, binding)))
            elif term.kind != "linear":
                found.blocks.extend(blocks_of(term, binding))
        except Exception as error:
            found.gaps.append(Gap(term.site, excuse(error)))
            break
    return found


def constant_hessian(term: Term, binding: Binding) -> Outer:
    points = Points(term.site, binding)
    left, right = (argument.body for argument in term.arguments)
    others = None if left == right else points.matrix(right)
    outer = Outer(points.matrix(left), 2 * points.weight, others).only(points.weight != 0)
    require_finite(outer.weights, squared_norms(outer.rows), squared_norms(outer.right))
    return outer


def blocks_of(term: Term, binding: Binding, order: int = 2) -> list[Block]:
    """A term's blocks, with facts about the derivative of this `order`."""
    if not term.parts:
        return list(_blocks(term, binding, order))
    try:
        joint = list(_blocks(term, binding, order))
    except OutOfReach:
        joint = None
    if joint is not None and not _infinite_sides(joint):
        return joint
    try:
        apart = [block for part in term.parts for block in _blocks(part, binding, order)]
    except OutOfReach:
        if joint is None:
            raise
        return joint
    return apart if joint is None or _infinite_sides(apart) < _infinite_sides(joint) else joint


def _infinite_sides(blocks: Sequence[Block]) -> int:
    sides = [[np.isinf(b.lower).any(), np.isinf(b.upper).any()] for b in blocks]
    steep = any(block.facts.steepness == inf for block in blocks)
    return 2 * int(np.any(sides, axis=0).sum()) + steep


def _blocks(term: Term, binding: Binding, order: int) -> Iterator[Block]:
    points = Points(term.site, binding)
    if not points.weight.any():
        return
    if term.kind == "other":
        raise OutOfReach("couples several unknowns in a way that no rule covers")
    weights = np.where(points.weight != 0, points.weight * points.at_origin(term.factor), 0)
    require_finite(weights)
    for data in term.nonnegative:
        _require_nonnegative(points.at_origin(data)[weights != 0])
    cases = [
        (_facts(term, box, order), members)
        for box, members in _parameter_boxes(term, points, weights != 0)
    ]
    rows, groups, offsets = _arguments(term, points, binding)
    reads = counts(rows) > 0
    if term.kind == "radial" and not reads.all():
        reads |= offsets() != 0  # Such a row still keeps the radius away from 0.
    for facts, members in cases:
        keep = members[groups] & reads
        if keep.any():
            kept = groups[keep]
            block = Block(term, facts, chosen(rows, keep), weights[kept], kept, _of(offsets, keep))
            require_finite(block.squared_norms)
            yield _located(block)


def _require_nonnegative(weights: Floats) -> None:
    if not (weights >= 0).all():
        raise OutOfReach("has a negative weight inside its sum")


def _of(offsets: Callable[[], Floats], keep: Array) -> Callable[[], Floats]:
    return lambda: offsets()[keep]


def _located(block: Block) -> Block:
    """Keep the facts that refute only where a row's argument locates them."""
    if block.term.kind == "radial" and block.offsets.any():
        return replace(block, facts=replace(block.facts, grows=(), flat=()))
    return block


def _arguments(
    term: Term, outer: Points, binding: Binding
) -> tuple[Matrix, Array, Callable[[], Floats]]:
    """The rows of all a term's arguments, the outer point of each, and their offsets."""
    scale = outer.at_origin(term.scale)
    matrices, groups, sources = [], [], []
    for site in term.arguments:
        points = Points(site, binding)
        group = np.arange(points.size) % outer.size
        inner = np.where(outer.weight[group] != 0, points.weight, 0)
        _require_nonnegative(inner)
        stretch = np.sqrt(inner) * scale[group] if term.kind != "logsumexp" else np.sign(inner)
        matrix = points.matrix(site.body)
        keep = inner != 0
        matrices.append(chosen(matrix if (stretch == 1).all() else scaled(matrix, stretch), keep))
        groups.append(group[keep])
        sources.append((points, site.body, stretch, keep))

    def offsets() -> Floats:
        return np.concatenate([(p.at_origin(form) * s)[keep] for p, form, s, keep in sources])

    return stacked(matrices), np.concatenate(groups), offsets


def _parameter_boxes(term: Term, points: Points, live: Array) -> Iterator[tuple[Box, Array]]:
    """The distinct values of the parameters, or a few boxes around many, and who has each."""
    if not term.parameters:
        yield (), live
        return
    values = np.column_stack([points.at_origin(data) for data in term.parameters])[live]
    values = np.where(np.isfinite(values), values, inf)
    if (values == values[:1]).all():
        distinct, labels = values[:1], np.zeros(len(values), int)
    else:
        distinct, labels = np.unique(values, axis=0, return_inverse=True)
    if len(distinct) > _MOST_PROFILES:
        if term.parts:
            raise OutOfReach("has too many shapes to bound as one")
        require_finite(distinct)
        labels = labels * _HULLS // len(distinct)
    for label in np.unique(labels):
        members = np.zeros(points.size, bool)
        members[live] = labels.ravel() == label
        inside = values[labels.ravel() == label]
        yield tuple(zip(inside.min(0).tolist(), inside.max(0).tolist(), strict=True)), members


def _facts(term: Term, box: Box, order: int) -> Facts:
    tick()
    if term.kind == "logsumexp":
        return Facts(0, 1 / 2, 2)
    known = tabulated(term.profile) if order == 2 else None
    if known is not None:
        return known
    # These two need python-flint, which most models never have to import.
    if term.kind == "several":
        from ..enclosures.boxes import facts_of_several

        found = facts_of_several(term.profile, len(term.arguments), box)
    else:
        from ..enclosures.profiles import facts_of

        found = facts_of(term.profile, box, order)
    if isinstance(found, str):
        raise OutOfReach(found)
    return found
