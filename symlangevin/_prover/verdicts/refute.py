"""Exact refutations from the structure: kinks, unbounded growth and flat directions.

Each needs every term to be bounded, since a term that is not might cancel the flaw.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import fsum, inf

import numpy as np

from ..._arrays import Array, Floats
from ..enclosures.facts import Break
from ..structure.coefficients import Matrix, chosen, counts, dense, is_dense, row_of, scaled
from ..structure.summands import Block, Structure
from ..structure.terms import Site

_FAR = 30.0
_TRIES = 4


@dataclass(frozen=True)
class Flaw:
    """A term that breaks a condition at `point`.

    For a break, `order` is that of the derivative, and `sign` that of its jump (NaN if infinite).
    """

    site: Site
    point: Floats
    order: int | None = None
    sign: float = 1.0


def point_at(block: Block, row: int, place: float) -> Floats:
    """The point nearest the origin at which a row's argument equals `place`."""
    step = (place - block.offsets[row]) / block.squared_norms[row]
    return row_of(block.rows, row) * step + 0.0


def landmarks(structure: Structure) -> Iterator[Floats]:
    """Points at which the rows that bend down most, or else matter most, are at their extremes."""
    blocks = sorted(structure.blocks, key=lambda block: (block.lower * block.squared_norms).min())
    for block in blocks[:_TRIES]:
        row = int(np.argmax(abs(block.weights) * block.squared_norms))
        for place in block.facts.marks:
            yield point_at(block, row, place)
            yield _all_at(block, place)


def _all_at(block: Block, place: float) -> Floats:
    """The point, along the rows' joint direction, that brings all their arguments nearest."""
    gaps = place - block.offsets
    direction = block.rows.T @ (gaps / block.squared_norms)
    image = block.rows @ direction
    return direction * (image @ gaps) / max(image @ image, np.finfo(float).tiny)


def first_break(structure: Structure) -> Flaw | None:
    """The lowest-order jump of a derivative that no other row can cancel."""
    rough = [block for block in structure.blocks if block.facts.breaks]
    if not all(map(_has_located_breaks, rough)):
        return None
    candidates = [(block, jump) for block in rough for jump in block.facts.breaks]
    for block, jump in sorted(candidates, key=lambda pair: pair[1].order)[: 4 * _TRIES]:
        for row in range(min(len(block.weights), _TRIES)):
            point = point_at(block, row, jump.place)
            signs = _jump_signs(rough, point, row_of(block.rows, row), jump)
            if len(signs) == 1 or (len(signs) and abs(signs.sum()) == len(signs)):
                return Flaw(block.term.site, point, jump.order, signs[0])
    return None


def _has_located_breaks(block: Block) -> bool:
    if block.term.kind == "ridge":
        return True
    return not block.offsets.any() and all(jump.place == 0 for jump in block.facts.breaks)


def _jump_signs(blocks: list[Block], point: Floats, direction: Floats, lead: Break) -> Floats:
    """Along a line through `point`, the sign of each row's jump there; NaN if it is unclear."""
    signs = [np.zeros(0)]
    for block in blocks:
        slopes, arguments = block.rows @ direction, block.rows @ point + block.offsets
        blur = 1e-9 * (abs(block.rows) @ abs(point) + abs(block.offsets))
        for jump in block.facts.breaks:
            if jump.order <= lead.order:
                here = (slopes != 0) & (abs(arguments - jump.place) <= blur)
                turned = np.sign(slopes[here]) ** (jump.order + 1)
                size = jump.jump if jump.order == lead.order else np.nan
                signs.append(np.sign(block.weights[here] * size) * turned)
    return np.concatenate(signs)


def unbounded_growth(structure: Structure) -> Flaw | None:
    """A row whose curvature grows without limit, where no other row can offset that."""
    falling = sum(int(np.isinf(block.lower).sum()) for block in structure.blocks)
    rising = sum(int(np.isinf(block.upper).sum()) for block in structure.blocks)
    wild = [b for b in structure.blocks if np.isinf(b.lower).any() or np.isinf(b.upper).any()]
    is_alone = len(wild) == 1 and _is_separable(wild[0].rows)
    if falling and rising and not is_alone:
        return None
    for block in wild:
        if block.facts.grows:
            row = int(np.argmax(block.squared_norms))
            point = point_at(block, row, _FAR * block.facts.grows[-1])
            return Flaw(block.term.site, point)
    return None


def _is_separable(rows: Matrix) -> bool:
    """Whether no two rows read the same unknown."""
    return bool(((rows != 0).T @ np.ones(rows.shape[0])).max() <= 1)


def flat_direction(structure: Structure) -> tuple[Floats, Floats] | None:
    """A point and a direction along which the curvature is 0, or tends to 0 further out."""
    for direction in _unheld_directions(structure):
        moved = [(block, _moves(block.rows, direction)) for block in structure.blocks]
        moved = [(block, rows) for block, rows in moved if rows.any()]
        centres = [point_at(block, int(np.argmax(rows)), 0) for block, rows in moved[:1]]
        for point in (np.zeros(structure.dim), *centres):
            if all(_is_flat_at(block, rows, point) for block, rows in moved):
                return point, direction
        for end in (inf, -inf):
            ends = ((b, np.sign(b.rows @ direction)[rows] * end) for b, rows in moved)
            if all(np.isin(places, block.facts.flat).all() for block, places in ends):
                return direction * np.sign(end) * _FAR + 0.0, direction
    return None


def _is_flat_at(block: Block, moved: Array, point: Floats) -> bool:
    arguments = block.rows @ point + block.offsets
    relevant = arguments[moved] if block.term.kind == "ridge" else arguments
    return 0 in block.facts.flat and not relevant.any()


def _unheld_directions(structure: Structure) -> Iterator[Floats]:
    """Directions, with entries -1, 0 and 1, along which the constant parts are exactly flat."""
    parts = [outer for _, outer in structure.constant]
    ones = np.ones(structure.dim)
    held = sum((part.magnitude_times(ones) for part in parts), np.zeros(structure.dim))
    for position in islice(np.flatnonzero(held == 0), _TRIES):
        yield 1.0 * (np.arange(structure.dim) == position)
    guesses = [ones]
    if parts and all(is_dense(part.rows) for part in parts) and structure.dim <= 200:
        vector = np.linalg.eigh(sum(dense(part.product()) for part in parts))[1][:, 0]
        guesses.append(np.rint(vector / abs(vector).max()))
    for guess in guesses:
        if not any((_moves(p.rows, guess) & _moves(p.right, guess)).any() for p in parts):
            yield guess


def _moves(rows: Matrix, direction: Floats) -> Array:
    """Which rows' arguments change along a direction. A sum of three or more is made exactly."""
    moves = rows @ direction != 0
    terms = scaled(rows.T, direction).T
    terms = terms if is_dense(terms) else terms.tocsr()
    doubtful = ~moves & (counts(terms) > 2)
    if doubtful.any():
        rest = chosen(terms, doubtful)
        entries = rest if is_dense(rest) else np.split(rest.data, rest.indptr[1:-1])
        moves[doubtful] = [fsum(row) != 0 for row in entries]
    return moves
