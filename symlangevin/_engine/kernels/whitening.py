"""The product of a metric's factor with a vector, in every lane."""

from typing import Any, NamedTuple

from numba import njit

from ..._arrays import Floats
from ..._runtime.lanes import clear, load, store
from ..._runtime.products import HELPER, add_product

LOW_RANK, DENSE = range(2)


class Factor(NamedTuple):
    """A square matrix: `left` (DENSE), or I + left @ right (LOW_RANK). Both are flattened."""

    kind: int
    rank: int
    left: Floats
    right: Floats


@njit(**HELPER)
def multiply(factor: Any, source: Any, out: Any, scratch: Any) -> None:
    """`scratch` has a row for each of the factor's rank."""
    dim, rank = source.shape[0], factor.rank
    if factor.kind == DENSE:
        clear(out, 0, dim)
        add_product(out, (0, 1), factor.left, (0, dim, 1), source, (0, 1), (dim, dim))
        return
    for j in range(dim):
        store(out, j, load(source, j))
    if rank:
        clear(scratch, 0, rank)
        add_product(scratch, (0, 1), factor.right, (0, dim, 1), source, (0, 1), (rank, dim))
        add_product(out, (0, 1), factor.left, (0, rank, 1), scratch, (0, 1), (dim, rank))
