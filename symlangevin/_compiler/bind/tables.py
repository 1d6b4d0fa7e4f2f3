"""Fill the tables of the sums over rows."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from ..._arrays import Floats
from ..ir.evaluate import Grid
from ..ir.nodes import Datum
from ..ir.program import Binding, Output
from ..limits import count_points
from ..passes.row_sums import RowSum, Tabled
from .summaries import shortened, slices

_SPARE_ENTRIES = 2e7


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
    moments = found.moments()
    if not moments.degree:
        moments = found.moments([bool((column == column[:1]).all()) for column in flat])
    flat, weights = shortened(flat, _column(found.weight, binding), moments)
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
    for part in slices(shape[0], prod(shape[1:])):
        some = replace(rows, lower=rows.lower + part.start, upper=rows.lower + part.stop - 1)
        values[part] = grid.output(replace(column, ranges=(some, *axes)))
    return values
