"""Find as few weighted rows as give the same sum. A table's columns are each (row, entry)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from ..._arrays import Array, Floats, Ints
from ..._blas import one_blas_thread
from ..passes.moments import Moments

_AT_ONCE = 1 << 18
_WIDEST_SUMMARY = 1000
"""A summary costs as many gradients as half its columns, and must stay small beside a fit."""
_WORTHWHILE = 0.95
"""The share of the rows that a shorter table may keep."""

Table = tuple[list[Floats], Floats]
"""Columns, and a weight for each row."""


def shortened(columns: list[Floats], weights: Floats, moments: Moments) -> Table:
    with np.errstate(all="ignore"), one_blas_thread():
        summary = _summary(columns, weights, moments) if moments.degree and len(weights) else None
    if summary is not None and (moments.degree == 1 or not any(moments.keys)):
        return summary
    tables = filter(None, [summary, _distinct(columns, weights), (columns, weights)])
    return min(tables, key=lambda table: len(table[1]))


def slices(count: int, width: int) -> Iterator[slice]:
    step = max(_AT_ONCE // max(width, 1), min(4 * width, 4 * _WIDEST_SUMMARY))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def _pieces(columns: Sequence[Floats]) -> Iterator[Floats]:
    """The columns side by side, some rows at a time."""
    for part in slices(len(columns[0]), sum(column.shape[1] for column in columns)):
        yield np.hstack([column[part] for column in columns])


def _summary(columns: list[Floats], weights: Floats, moments: Moments) -> Table | None:
    """For each group of rows with the same keys, a few with the same moments."""
    keys = [column for column, is_key in zip(columns, moments.keys, strict=True) if is_key]
    keys = [column for column in keys if (column != column[0]).any()]
    groups = _groups(keys, len(weights))
    if groups is None or not (weights >= 0).all():
        return None
    first, labels = groups
    free = [
        k
        for k, column in enumerate(columns)
        if not (moments.keys[k] or (keys and (column[first[labels]] == column).all()))
    ]
    rest = [columns[k] for k in free] or [np.zeros((len(weights), 0))]
    width = sum(column.shape[1] for column in rest)
    corners = width + 1 if moments.degree == 2 else 1
    sizes, totals = np.bincount(labels), np.bincount(labels, weights)
    is_tall = (sizes > corners * (1 if keys else 2)) & (totals > 0)
    kept, tall = np.flatnonzero(~is_tall[labels]), np.flatnonzero(is_tall)
    if len(kept) + corners * len(tall) >= _WORTHWHILE * len(weights) or width > _WIDEST_SUMMARY:
        return None
    if moments.has_products and not _overlap(rest):
        return None
    points = np.empty((len(tall), corners, width))
    for some, pieces in _stacks(rest, weights / totals[labels], labels, tall):
        points[some] = _same_moments(pieces, corners)
    if not np.isfinite(points).all():
        return None
    table = [column[np.r_[first[tall].repeat(corners), kept]] for column in columns]
    cuts = np.cumsum([column.shape[1] for column in rest])[:-1]
    parts = np.split(points.reshape(len(tall) * corners, width), cuts, axis=1)
    for k, part in zip(free, parts, strict=False):
        table[k][: len(part)] = part
    return table, np.r_[totals[tall].repeat(corners) / corners, weights[kept]]


class _Stack:
    """Groups that are about equally long. `rows` is (group, row), padded with -1.

    It gives their shares (group, row, 1) and their values (group, row, entry), some rows at a time.
    """

    def __init__(self, columns: Sequence[Floats], shares: Floats, rows: Ints) -> None:
        self._columns, self._shares, self._rows = columns, shares, rows

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        width = sum(column.shape[1] for column in self._columns)
        for part in slices(self._rows.shape[1], width):
            rows = self._rows[:, part]
            shares = np.where(rows < 0, 0.0, self._shares[rows])[..., None]
            yield shares, np.concatenate([column[rows] for column in self._columns], axis=2)


def _stacks(
    columns: Sequence[Floats], shares: Floats, labels: Ints, groups: Ints
) -> Iterator[tuple[Ints, _Stack]]:
    """Each with the places of its own among `groups`."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    starts, classes = np.cumsum(sizes) - sizes, np.log2(sizes[groups]).astype(int)
    for size_class in np.unique(classes):
        some = np.flatnonzero(classes == size_class)
        start, size = starts[groups[some], None], sizes[groups[some], None]
        steps = np.arange(size.max())
        rows = np.where(steps < size, order[start + np.minimum(steps, size - 1)], -1)
        yield some, _Stack(columns, shares, rows)


def _same_moments(stack: _Stack, corners: int) -> Floats:
    """(group, corner, entry): the mean, or a simplex with the rows' mean and covariance.

    That comes from a QR factor of the centred rows. Sums of squares would lose twice the digits.
    """
    mean = np.zeros((1, 1, 1))
    for _ in range(2):
        mean = mean + sum(shares.swapaxes(1, 2) @ (values - mean) for shares, values in stack)
    if corners == 1 or not np.isfinite(mean).all():
        return mean
    factor = mean[:, :0]
    for shares, values in stack:
        rows = np.concatenate([factor, np.sqrt(shares) * (values - mean)], axis=1)
        factor = np.asarray(np.linalg.qr(rows, mode="r"))
    return mean + np.sqrt(corners) * linalg.helmert(corners).T @ factor


def _overlap(columns: Sequence[Floats]) -> bool:
    """Whether a summary would keep the digits of the columns' products.

    Its rounding goes by the columns' norms, which a mask beside huge fill values would swamp.
    """
    gram = np.asarray(sum(np.abs(piece).T @ np.abs(piece) for piece in _pieces(columns)))
    norms = np.sqrt(np.diag(gram))
    return bool(np.isfinite(gram).all() and (gram >= 1e-4 * np.outer(norms, norms)).all())


def _distinct(columns: list[Floats], weights: Floats) -> Table | None:
    """Each different row once."""
    if (groups := _groups(columns, len(weights))) is None:
        return None
    first, labels = groups
    return [column[first] for column in columns], np.bincount(labels, weights).astype(float)


def _groups(columns: Sequence[Floats], count: int) -> tuple[Ints, Ints] | None:
    """The first row of each kind, in order, and each row's kind. `None` if few rows repeat.

    A hash finds the repeats, and their bits confirm them.
    """
    if not (columns and count):
        return (np.zeros(1, np.int64), np.zeros(count, np.int64)) if count else None
    hashes = np.concatenate([_hash_rows(piece) for piece in _pieces(columns)])
    _, first, labels = np.unique(hashes, True, True)
    if len(first) >= _WORTHWHILE * count:
        return None
    if any((bits[first[labels]] != bits).any() for bits in (c.view(np.uint64) for c in columns)):
        return None
    order = np.argsort(first)
    return first[order], np.argsort(order)[labels]


def _hash_rows(piece: Floats) -> Array:
    salts = np.random.SeedSequence(0).generate_state(piece.shape[1], np.uint64)
    mixed = piece.view(np.uint64) + salts
    for shift in (32, 29):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= salts | np.uint64(1)
    return mixed.sum(axis=1)
