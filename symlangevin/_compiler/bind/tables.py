"""Fill the table of a sum over rows, with as few weighted rows as give the same sum."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

import numpy as np
from scipy import linalg

from ..._arrays import Array, Floats
from ..._blas import one_blas_thread
from ..ir.evaluate import Grid
from ..ir.nodes import Datum
from ..ir.program import Binding, Output
from ..limits import count_points
from ..passes.row_sums import RowSum, Tabled

_AT_ONCE = 1 << 18
_SPARE_ENTRIES = 2e7
_WIDEST_SUMMARY = 1000
"""A summary costs as many gradients as half its columns, and must stay small beside a fit."""


def fit_in_memory(sums: Sequence[RowSum], binding: Binding) -> bool:
    """A column such as y[t - k] has far more entries than the data that it comes from."""
    entries = sum(count_points(c.ranges, binding) for found in sums for c in found.columns)
    return entries <= 4 * int(binding.data_starts[-1]) + _SPARE_ENTRIES


def with_tables(tabled: Tabled, binding: Binding) -> Binding:
    """Data that the potential no longer reads are left out, so a kernel does not carry them."""
    kept = [a if k in tabled.slots_read else np.zeros(0) for k, a in enumerate(binding.arrays)]
    filled = [array for found in tabled.sums for array in _fill(found, binding)]
    return replace(binding, arrays=(*kept, *filled))


def _fill(found: RowSum, binding: Binding) -> list[Floats]:
    """The columns, and then the weights."""
    columns = [_column(column, binding) for column in found.columns]
    flat = [column.reshape(len(column), prod(column.shape[1:])) for column in columns]
    count, width = len(flat[0]), sum(part.shape[1] for part in flat)
    is_tall = 0 < width <= _WIDEST_SUMMARY and count > 2 * (width + 1)
    is_safe = found.is_quadratic and is_tall and (not found.has_products or _overlap(flat))
    shorter = _same_moments(flat) if is_safe else None
    flat, weights = shorter or _distinct(flat) or (flat, np.ones(count))
    pairs = zip(flat, columns, strict=True)
    return [*(part.reshape(len(weights), *column.shape[1:]) for part, column in pairs), weights]


def _column(column: Output, binding: Binding) -> Floats:
    grid, (rows, *axes), body = Grid(binding), column.ranges, column.body
    shape = tuple(max(int(grid.integers(span.length)), 0) for span in column.ranges)
    positions = tuple(span.offset for span in column.ranges)
    is_plain = isinstance(body, Datum) and body.indexes == positions
    if is_plain and binding.arrays[body.slot].shape == shape:
        return binding.arrays[body.slot]
    values = np.empty(shape)
    for part in _slices(shape[0], prod(shape[1:])):
        some = replace(rows, lower=rows.lower + part.start, upper=rows.lower + part.stop - 1)
        values[part] = grid.output(replace(column, ranges=(some, *axes)))
    return values


def _slices(count: int, width: int) -> Iterator[slice]:
    step = max(_AT_ONCE // max(width, 1), min(4 * width, 4 * _WIDEST_SUMMARY))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def _pieces(flat: Sequence[Floats]) -> Iterator[Floats]:
    """The columns side by side, some rows at a time."""
    for part in _slices(len(flat[0]), sum(column.shape[1] for column in flat)):
        yield np.hstack([column[part] for column in flat])


def _overlap(flat: Sequence[Floats]) -> bool:
    """Whether a summary would keep the digits of the columns' products.

    Its rounding goes by the columns' norms, which a mask beside huge fill values would swamp.
    """
    with np.errstate(all="ignore"), one_blas_thread():
        gram = np.asarray(sum(size.T @ size for size in map(np.abs, _pieces(flat))))
        norms = np.sqrt(np.diag(gram))
        return bool(np.isfinite(gram).all() and (gram >= 1e-4 * np.outer(norms, norms)).all())


def _same_moments(flat: Sequence[Floats]) -> tuple[list[Floats], Floats] | None:
    """A simplex with the rows' mean and covariance, over which any quadratic has the same sum.

    It comes from a QR factor of the centred rows. Sums of squares would lose twice the digits.
    """
    count = len(flat[0])
    with np.errstate(all="ignore"), one_blas_thread():
        mean = np.asarray(sum(piece.sum(axis=0) for piece in _pieces(flat))) / count
        mean += sum((piece - mean).sum(axis=0) for piece in _pieces(flat)) / count
        if not np.isfinite(mean).all():
            return None
        factor, corners = np.zeros((0, len(mean))), len(mean) + 1
        for piece in _pieces(flat):
            factor = np.asarray(np.linalg.qr(np.vstack([factor, piece - mean]), mode="r"))
        points = mean + np.sqrt(corners / count) * linalg.helmert(corners).T @ factor
    cuts = np.cumsum([column.shape[1] for column in flat])[:-1]
    return np.split(points, cuts, axis=1), np.full(corners, count / corners)


def _distinct(flat: Sequence[Floats]) -> tuple[list[Floats], Floats] | None:
    """Each different row once, with its count. A hash finds the repeats, and their bits confirm."""
    hashes = np.concatenate([np.zeros(0, np.uint64), *map(_hash_rows, _pieces(flat))])
    _, first, inverse, counts = np.unique(hashes, True, True, True)
    if len(first) >= 0.95 * len(hashes):
        return None
    if any((bits[first[inverse]] != bits).any() for bits in (c.view(np.uint64) for c in flat)):
        return None
    order = np.argsort(first)
    return [column[first[order]] for column in flat], counts[order].astype(float)


def _hash_rows(piece: Floats) -> Array:
    salts = np.random.SeedSequence(0).generate_state(piece.shape[1], np.uint64)
    mixed = piece.view(np.uint64) + salts
    for shift in (32, 29):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= salts | np.uint64(1)
    return mixed.sum(axis=1)
