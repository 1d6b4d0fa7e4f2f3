"""A generated kernel with its data: all that the engine knows of a model."""

import threading
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any

import numpy as np
from numba import types, uintp
from numba.core import cgutils
from numba.extending import intrinsic

from .._arrays import Floats, Ints
from .cache import compile_function, compile_source
from .lanes import WIDTH, rows_of

OPERATIONS_PER_CALL = 8e8
"""A call returns after about a tenth of a second, since Ctrl-C arrives only between calls."""
_TILE = 128
"""Rows of a block that stay in the first cache."""
_KEPT_ROWS = 4096


def rows_type(width: int) -> Any:
    return types.Array(types.float64, 1 if width == 1 else 2, "C")


@cache
def signature(width: int) -> Any:
    """kernel(x, auxiliary, out, value, want_value, reals, sizes, work)"""
    rows = rows_type(width)
    return types.void(
        rows, rows, rows, rows, types.bool_, types.float64[::1], types.int64[::1], rows
    )


def rows(count: int, width: int = WIDTH) -> Floats:
    """Zeroed rows, aligned to the cache line."""
    shape = (count,) if width == 1 else (count, width)
    raw = np.zeros(prod(shape) + 8)
    skip = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[skip : skip + prod(shape)].reshape(shape)


class _Blocks(threading.local):
    """Each thread's room for one block of inputs and outputs. Only a small one is kept."""

    def __init__(self) -> None:
        self._kept = rows(_KEPT_ROWS)

    def of(self, count: int) -> Floats:
        return self._kept if count <= _KEPT_ROWS else rows(count)


_blocks = _Blocks()


@dataclass(frozen=True, eq=False)
class Kernel:
    """Maps a vector x to `size` outputs; a gradient kernel also gives the value.

    `cost` is a rough count of operations for one replica. Tuning uses it in place of a clock.
    """

    source: str
    reals: Floats
    sizes: Ints
    work_rows: int
    size: int
    cost: float

    def compiled(self, width: int = WIDTH) -> Any:
        return _compiled(self.source, width)

    def address(self, width: int) -> int:
        return _address(self.source, width)

    def linked_sizes(self, width: int) -> Ints:
        """`sizes`, with whatever holds in this process alone."""
        return self.sizes

    def scratch(self) -> Floats:
        """A work buffer for one call from Python."""
        return rows(self.work_rows)

    def __call__(self, points: Floats, auxiliary: Floats | None = None) -> tuple[Floats, Floats]:
        """Values and outputs at any number of points, one point a row."""
        count, inputs = len(points), np.ascontiguousarray(points, float)
        if auxiliary is not None:
            inputs = np.hstack([inputs, auxiliary])
        values, outputs = np.empty(count), np.empty((count, self.size))
        block = _blocks.of(inputs.shape[1] + 1 + self.size)
        work = self.scratch() if self.work_rows else block
        call = self.address(WIDTH), self.reals, self.linked_sizes(WIDTH), work
        most = WIDTH * max(1, int(OPERATIONS_PER_CALL / (WIDTH * (self.cost + 1))))
        for first in range(0, count, most):
            part = slice(first, first + most)
            _over_points()(*call, block, points.shape[1], inputs[part], values[part], outputs[part])
        return values, outputs


def prepared(kernel: Kernel | None, width: int) -> tuple[int, Floats, Ints, Floats]:
    """What `run_kernel` takes: an address (0 for no kernel), the data, and a new work buffer."""
    if kernel is None:
        return 0, np.zeros(0), np.zeros(0, np.int64), rows(0, width)
    work = rows(kernel.work_rows, width)
    return kernel.address(width), kernel.reals, kernel.linked_sizes(width), work


@cache
def _compiled(source: str, width: int) -> Any:
    return compile_source(source, signature(width))


@cache
def _address(source: str, width: int) -> int:
    (result,) = _compiled(source, width).overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@cache
def _over_points() -> Any:
    table, (*_, reals, sizes, _) = rows_type(WIDTH), signature(WIDTH).args
    kinds = types.intp, reals, sizes, table, table, types.intp, table.copy(readonly=True)
    return compile_function(over_points, (*kinds, reals, table))


def over_points(
    address: int,
    reals: Any,
    sizes: Any,
    work: Any,
    block: Any,
    dim: int,
    inputs: Any,
    values: Any,
    outputs: Any,
) -> None:
    """Lay each block of points out in lanes, and back. Spare lanes repeat the last point."""
    count, taken, given = inputs.shape[0], inputs.shape[1], outputs.shape[1]
    x, value, out = (
        rows_of(block, 0, dim),
        rows_of(block, taken, 1),
        rows_of(block, taken + 1, given),
    )
    second = x if taken == dim else rows_of(block, dim, taken - dim)
    for first in range(0, count, WIDTH):
        last = count - first - 1 if count - first < WIDTH else WIDTH - 1
        for j in range(taken):
            for lane in range(WIDTH):
                block[j, lane] = inputs[uintp(first + (lane if lane < last else last)), j]
        run_kernel((address, reals, sizes, work), x, second, out, value, True)
        for lane in range(last + 1):
            values[first + lane] = value[0, lane]
        for start in range(0, given, _TILE):
            for lane in range(last + 1):
                for j in range(start, start + _TILE if start + _TILE < given else given):
                    outputs[uintp(first + lane), uintp(j)] = out[uintp(j), lane]


@intrinsic
def run_kernel(typing: Any, call: Any, x: Any, second: Any, out: Any, value: Any, want: Any) -> Any:
    """Call a prepared kernel from another: by address, so the caller serves every model."""
    kinds = signature(1 if x.ndim == 1 else WIDTH).args

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address, *buffers = cgutils.unpack_tuple(builder, args[0])
        convention = context.call_conv
        kind = convention.get_function_type(types.none, kinds)
        function = builder.inttoptr(address, kind.as_pointer())
        status, _ = convention.call_function(
            builder, function, types.none, kinds, [*args[1:], *buffers]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(call, x, second, out, value, types.bool_), lower
