"""Join a kernel's source to the data of one binding, and count what it will cost."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..._runtime.kernel import Kernel
from ..._runtime.lanes import WIDTH
from ...errors import ModelError
from ..ir.evaluate import Grid
from ..ir.nodes import Fold, Read, varies
from ..ir.program import Binding, Output, Range
from .source import Source

_FUNCTION_COST = 15
"""Operations in an exponential, a logarithm or the like."""
MAX_WORK_ROWS = 30_000_000


def link(
    source: Source, work: Sequence[Output], binding: Binding, size: int, passes: int
) -> Kernel:
    """The kernel has `size` outputs, and makes so many `passes` over the loops of `work`."""
    grid = Grid(binding)
    work_rows = float(grid.value(source.work_rows))
    if work_rows > MAX_WORK_ROWS:
        raise ModelError(
            f"The model's inner sums and shared terms have {work_rows:.3g} intermediate results to "
            f"keep, at {8 * WIDTH} bytes each in every thread; the limit is {MAX_WORK_ROWS:,}. "
            "Use fewer rows, or sum the data up beforehand."
        )
    reals = np.concatenate([np.zeros(0), *(array.ravel() for array in binding.arrays)])
    sizes = np.array([grid.integers(expr) for expr in source.sizes], np.int64)
    cost = size + passes * sum(_cost(part.body, part.ranges, grid) for part in work)
    return Kernel(source.text, reals, sizes, int(work_rows), size, cost)


def _cost(body: sp.Expr, ranges: Sequence[Range], grid: Grid) -> float:
    """Operations in `body` over `ranges`. Each loop is judged at the middle of the outer ones."""
    if ranges:
        span = ranges[0]
        first, last = (int(np.max(grid.integers(end))) for end in (span.lower, span.upper))
        middle = sp.S((first + last) // 2)
        inner = grid.enter(span.index, middle, middle)
        return max(last - first + 1, 1) * _cost(body, ranges[1:], inner)
    total, seen, stack = 1.0, set(), [body]
    while stack:
        node = stack.pop()
        if node in seen or not varies(node):
            continue
        seen.add(node)
        if isinstance(node, Fold):
            total += _cost(node.body, [Range(node.index, "", *node.limits)], grid)
        elif not isinstance(node, Read):
            total += _FUNCTION_COST if node.is_Function else len(node.args) - 1
            stack.extend(node.args)
    return total
