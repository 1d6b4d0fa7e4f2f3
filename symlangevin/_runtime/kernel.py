"""A generated kernel with its data: all that the engine knows of a model."""

from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._arrays import Floats, Ints
from .cache import compile_source
from .lanes import WIDTH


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
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + prod(shape)].reshape(shape)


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

    def __call__(self, points: Floats, auxiliary: Floats | None = None) -> tuple[Floats, Floats]:
        """Values and outputs at any number of points, one point a row."""
        function, count = self.compiled(), len(points)
        dim = points.shape[1]
        end = dim + self.size
        buffer = rows(end + 1 + self.work_rows)
        x, out, value, work = (
            buffer[:dim],
            buffer[dim:end],
            buffer[end : end + 1],
            buffer[end + 1 :],
        )
        second = x if auxiliary is None else rows(auxiliary.shape[1])
        values, outputs = np.empty(count), np.empty((count, self.size))
        for first in range(0, count, WIDTH):
            part, used = slice(first, first + WIDTH), min(WIDTH, count - first)
            x[:, :used], x[:, used:] = points[part].T, points[first, :, None]
            if auxiliary is not None:
                second[:, :used] = auxiliary[part].T
            function(x, second, out, value, True, self.reals, self.sizes, work)
            values[part], outputs[part] = value[0, :used], out[:, :used].T
        return values, outputs


def prepared(kernel: Kernel | None, width: int) -> tuple[int, Floats, Ints, Floats]:
    """What `run_kernel` takes: an address (0 for no kernel), the data, and a new work buffer."""
    if kernel is None:
        return 0, np.zeros(0), np.zeros(0, np.int64), rows(0, width)
    (result,) = kernel.compiled(width).overloads.values()
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return address, kernel.reals, kernel.sizes, rows(kernel.work_rows, width)


@cache
def _compiled(source: str, width: int) -> Any:
    return compile_source(source, signature(width))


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
