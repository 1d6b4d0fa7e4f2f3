"""The back end's driver: expressions and a binding in, a `Kernel` out."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from .._symbolic.evaluate import Grid
from .._symbolic.nodes import Fold, Read, varies
from .._symbolic.program import Binding, Output, Range
from ..errors import ModelError
from . import tables
from .kernel import Kernel
from .lanes import WIDTH
from .layout import volume
from .rows import over_tables
from .source import Source, array_source, gradient_source
from .staging import Product

_gradient_source = lru_cache(maxsize=128)(gradient_source)
_array_source = lru_cache(maxsize=128)(array_source)
_FUNCTION_COST = 15
MAX_WORK_ROWS = 30_000_000


def gradient_kernel(potential: sp.Expr, binding: Binding) -> Kernel:
    tabled = over_tables(potential, len(binding.arrays))
    if tabled is not None and tables.fit_in_memory(tabled.sums, binding):
        potential, binding = tabled.potential, tables.with_tables(tabled, binding)
    return _bind(_gradient_source(potential), binding, binding.dim, passes=2)


def array_kernel(outputs: Sequence[Output], binding: Binding) -> Kernel:
    size = sum(int(Grid(binding).integers(volume(output.ranges))) for output in outputs)
    return _bind(_array_source(tuple(outputs)), binding, size, passes=1)


def _bind(source: Source, binding: Binding, size: int, passes: int) -> Kernel:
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
    cost = size + passes * _source_cost(source, grid)
    return Kernel(source.text, reals, sizes, int(work_rows), size, cost)


def _source_cost(source: Source, grid: Grid) -> float:
    total = 0.0
    for part in source.parts:
        if isinstance(part, Product):
            total += _cost(sp.S.One, [*part.ranges, part.inner], grid)
        else:
            total += _cost(part.body, part.ranges, grid)
    return total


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
