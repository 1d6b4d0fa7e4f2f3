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

_ROWS_AT_ONCE = 4096
"""Rows of inputs and outputs that are laid out together, and stay in cache."""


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
        (result,) = self.compiled(width).overloads.values()
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))

    def linked_sizes(self, width: int) -> Ints:
        """`sizes`, with whatever holds in this process alone."""
        return self.sizes

    def scratch(self) -> Floats:
        """A work buffer for one call from Python."""
        return rows(self.work_rows)

    def __call__(self, points: Floats, auxiliary: Floats | None = None) -> tuple[Floats, Floats]:
        """Values and outputs at any number of points, one point a row."""
        function, (count, dim) = self.compiled(), points.shape
        if auxiliary is not None:
            points = np.hstack([points, auxiliary])
        taken, given = points.shape[1], 1 + self.size
        blocks = max(1, min(-(-count // WIDTH), _ROWS_AT_ONCE // (taken + given)))
        laid_out = rows(blocks * (taken + given)).reshape(blocks, taken + given, WIDTH)
        by_lane, found = laid_out.transpose(0, 2, 1), np.empty((count, given))
        data = self.reals, self.linked_sizes(WIDTH), self.scratch()
        for first in range(0, count, blocks * WIDTH):
            part = points[first : first + blocks * WIDTH]
            full, rest = divmod(len(part), WIDTH)
            by_lane[:full, :, :taken] = part[: full * WIDTH].reshape(full, WIDTH, taken)
            if rest:  # Spare lanes repeat the last point.
                by_lane[full, :rest, :taken], by_lane[full, rest:, :taken] = part[-rest:], part[-1]
            for block in laid_out[: full + bool(rest)]:
                x, value = block[:dim], block[taken : taken + 1]
                second = x if auxiliary is None else block[dim:taken]
                function(x, second, block[taken + 1 :], value, True, *data)
            found[first : first + len(part)] = by_lane[..., taken:].reshape(-1, given)[: len(part)]
        return found[:, 0].copy(), found[:, 1:].copy()


def prepared(kernel: Kernel | None, width: int) -> tuple[int, Floats, Ints, Floats]:
    """What `run_kernel` takes: an address (0 for no kernel), the data, and a new work buffer."""
    if kernel is None:
        return 0, np.zeros(0), np.zeros(0, np.int64), rows(0, width)
    work = rows(kernel.work_rows, width)
    return kernel.address(width), kernel.reals, kernel.linked_sizes(width), work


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
