"""Bound the Jacobian of a drift or a noise coefficient that is linear plus ridge terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import inf, prod

import numpy as np

from ..._arrays import Array, Floats
from ..._compiler.ir.evaluate import Grid
from ..._compiler.ir.nodes import free_indexes
from ..._compiler.ir.program import Binding, Output
from ..effort import OutOfReach, excuse
from .coefficients import Matrix, Points, chosen, require_finite, scaled, squared_norms, stacked
from .constants import ROUND_UP
from .spectrum import EPS, Outer, floors, norm
from .summands import Block, Gap, blocks_of
from .terms import Site, Term, as_ridge, split


@dataclass(frozen=True)
class Spread:
    """The sum over rows of c u a', where each c lies between `lower` and `upper`.

    u is a row of `targets` (the outputs that the term feeds), and a is a row of `rows`. The
    derivative of c along a is at most `steepness` |a|^2 in size.
    """

    site: Site
    targets: Matrix
    rows: Matrix
    lower: Floats
    upper: Floats
    steepness: Floats


@dataclass
class Jacobian:
    """Spreads, plus a part from radial terms whose norm is at most `radial`."""

    outputs: int
    dim: int
    spreads: list[Spread] = field(default_factory=list)
    radial: float = 0.0
    gaps: list[Gap] = field(default_factory=list)

    @property
    def is_bounded(self) -> bool:
        ends = (end for spread in self.spreads for end in (spread.lower, spread.upper))
        return self.radial < inf and all(np.isfinite(end).all() for end in ends)

    def contraction(self) -> float:
        """A lower bound on the eigenvalues of minus the symmetric part."""
        parts = [outer for spread in self.spreads for outer in _least_pull(spread)]
        rounding = 16 * EPS * sum(map(_finite_size, self.spreads))
        return float(floors(parts, self.dim)[0]) - self.radial - rounding

    def norms(self) -> tuple[float, float]:
        """Bounds on the spectral and Frobenius norms: the centre's, plus the rest's."""
        if not self.is_bounded:
            return inf, inf
        spectral, frobenius = self.radial, self.radial * min(self.outputs, self.dim) ** 0.5
        if self.spreads:
            targets = stacked([spread.targets for spread in self.spreads])
            rows = stacked([spread.rows for spread in self.spreads])
            lower = np.concatenate([spread.lower for spread in self.spreads])
            upper = np.concatenate([spread.upper for spread in self.spreads])
            centre = targets.T @ scaled(rows, lower / 2 + upper / 2)
            centre = centre if isinstance(centre, np.ndarray) else centre.tocsr()
            rest = _norms_within(targets, rows, upper / 2 - lower / 2)
            rounding = _norms_within(targets, rows, np.maximum(-lower, upper))[1]
            rounding *= (len(lower) + 16) * EPS
            spectral += norm(centre) + rest[0] + rounding
            frobenius += float(squared_norms(centre).sum()) ** 0.5 + rest[1] + rounding
        return spectral * ROUND_UP, frobenius * ROUND_UP

    def laplacian(self) -> float:
        """A bound on the sum of f'' |a|^2 u, entry by entry and by Cauchy and Schwarz."""
        if self.radial or any(np.isinf(spread.steepness).any() for spread in self.spreads):
            return inf
        curved = [spread for spread in self.spreads if spread.steepness.any()]
        if not curved:
            return 0.0
        targets = stacked([spread.targets for spread in curved])
        sizes = np.concatenate([s.steepness * squared_norms(s.rows) for s in curved])
        by_entries = float(np.linalg.norm(abs(targets).T @ sizes))
        by_norms = norm(scaled(targets, np.sqrt(sizes))) * float(sizes.sum()) ** 0.5
        return min(by_entries, by_norms) * ROUND_UP


def _finite_size(spread: Spread) -> float:
    ends = np.nan_to_num(np.abs([spread.lower, spread.upper]), posinf=0).max(axis=0)
    return float(ends @ np.sqrt(squared_norms(spread.targets) * squared_norms(spread.rows)))


def _balanced(targets: Matrix, rows: Matrix) -> tuple[Matrix, Matrix]:
    """The same products u a', with u and a of equal length."""
    ratio = np.nan_to_num((squared_norms(rows) / squared_norms(targets)) ** 0.25, nan=1, posinf=1)
    ratio = np.where(ratio > 0, ratio, 1)
    return scaled(targets, ratio), scaled(rows, 1 / ratio)


def _least_pull(spread: Spread) -> Iterator[Outer]:
    """The symmetric part of u a' is (p p' - q q') / 4, with p = u + a and q = u - a."""
    if np.array_equal(spread.lower, spread.upper):
        yield Outer(spread.targets, -spread.lower, spread.rows)
        return
    targets, rows = _balanced(spread.targets, spread.rows)
    for matrix, weights in ((targets + rows, -spread.upper), (targets - rows, spread.lower)):
        yield Outer(matrix, weights / 4).only(squared_norms(matrix) > 0)


def _norms_within(targets: Matrix, rows: Matrix, radii: Floats) -> tuple[float, float]:
    """Bounds on the two norms of the sum of c u a' with |c| <= radius."""
    if not radii.any():
        return 0.0, 0.0
    even = _product_norms(*(scaled(m, np.sqrt(radii)) for m in _balanced(targets, rows)))
    lengths = np.sqrt(squared_norms(targets))
    units = scaled(targets, 1 / np.where(lengths > 0, lengths, 1))
    uneven = _product_norms(units, scaled(rows, radii * lengths))
    return min(even[0], uneven[0]), min(even[1], uneven[1])


def _product_norms(left: Matrix, right: Matrix) -> tuple[float, float]:
    """The two norms of left' D right, for any diagonal D with entries in [-1, 1]."""
    tops = norm(left), norm(right)
    sizes = [float(squared_norms(matrix).sum()) ** 0.5 for matrix in (left, right)]
    return tops[0] * tops[1], min(tops[0] * sizes[1], tops[1] * sizes[0])


def jacobian_of(outputs: Sequence[Output], binding: Binding) -> Jacobian:
    """The Jacobian of outputs laid end to end, each in C order."""
    sizes = [prod(Grid(binding).enter_all(output.ranges).shape) for output in outputs]
    found = Jacobian(sum(sizes), binding.dim)
    for output, first in zip(outputs, np.cumsum([0, *sizes]), strict=False):
        site = Site(output.body, ranges=output.ranges)
        try:
            for term in split(output.body, output.ranges):
                site, read_as = term.site, as_ridge(term) if term.kind == "product" else term
                _add(found, read_as, output, first, binding)
        except Exception as error:
            found.gaps.append(Gap(site, excuse(error)))
            break
    return found


def _add(found: Jacobian, term: Term, output: Output, first: int, binding: Binding) -> None:
    if term.kind not in ("linear", "ridge", "radial"):
        raise OutOfReach("is neither linear nor a function of one affine form or one norm")
    points = Points(term.site, binding)
    entries = first + _positions(points, output)
    if term.kind == "linear":
        keep = points.weight != 0
        rows, weights = chosen(points.matrix(term.site.body), keep), points.weight[keep]
        require_finite(weights, squared_norms(rows))
        targets = _incidence(np.arange(len(weights)), entries[keep], 1.0, found.outputs)
        found.spreads.append(Spread(term.site, targets, rows, weights, weights, 0 * weights))
        return
    for block in blocks_of(term, binding, order=1):
        if term.kind == "ridge":
            found.spreads.append(_ridge(block, points, entries, found.outputs))
        else:
            sharing = np.bincount(entries[np.unique(block.groups)]).max()
            slopes = np.maximum(-block.lower, block.upper)
            found.radial += sharing**0.5 * norm(scaled(block.rows, slopes)) * ROUND_UP


def _positions(points: Points, output: Output) -> Array:
    """The entry of the output that each point adds to."""
    position, grid = np.int64(0), points.grid
    for span, extent in zip(output.ranges, grid.shape[::-1], strict=False):
        position = position * extent + grid.integers(span.index - span.lower)
    return points.flat(position)


def _ridge(block: Block, points: Points, entries: Array, outputs: int) -> Spread:
    """Points that differ only in indexes that the function does not read share one row."""
    term, label = block.term, np.int64(0)
    read = free_indexes(term.site.body).union(*(free_indexes(s.body) for s in term.arguments))
    for span, extent in zip(term.site.ranges, points.grid.shape[::-1], strict=True):
        if span.index in read:
            index = points.grid.integers(span.index)
            label = label * (np.ptp(index) + extent) + index - index.min()
    _, firsts, shared = np.unique(
        points.flat(label)[block.groups], return_index=True, return_inverse=True
    )
    targets = _incidence(shared, entries[block.groups], block.weights, outputs)
    ones = replace(block, weights=np.ones(len(firsts)))
    steepness = ones.weights * block.facts.steepness
    return Spread(term.site, targets, block.rows[firsts], ones.lower, ones.upper, steepness)


def _incidence(rows: Array, columns: Array, values: Floats | float, width: int) -> Matrix:
    from scipy import sparse

    shape = (int(rows.max(initial=-1)) + 1, width)
    matrix = sparse.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)
    return matrix.toarray() if prod(shape) <= 10**5 else matrix
