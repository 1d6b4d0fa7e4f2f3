"""Propose an affine leap, or its inverse, in each lane. See `chains/leaps.py`."""

from typing import Any, NamedTuple

from numba import njit

from ..._arrays import Floats, Ints
from ..._runtime.lanes import clear, load, plus, spread, store
from ..._runtime.maths import less, log, select, sigmoid
from ..._runtime.products import HELPER, add_product

_LEAST_CHANCE = 0.02
"""Of either direction, wherever a chain is: the Gaussians that advise it are only rough."""


class Leaps(NamedTuple):
    """Leap k has the rank `ranks[k]`, and its numbers begin at `starts[k]`. They are its
    log-Jacobian, trust and odds; its source, target and scale; and its stretch, left and right."""

    numbers: Floats
    starts: Ints
    ranks: Ints
    reduced: Floats
    behind: Floats


@njit(**HELPER)
def _map(leaps: Any, k: int, z: Any, back: Any, out: Any) -> None:
    numbers, reduced, rank, dim = leaps.numbers, leaps.reduced, leaps.ranks[k], z.shape[0]
    source = leaps.starts[k] + 3
    target, scale, stretch = source + dim, source + 2 * dim, source + 3 * dim
    for j in range(dim):
        undone = (load(z, j) - load(numbers, target + j)) * (1.0 / load(numbers, scale + j))
        store(out, j, select(back, undone, load(z, j) - load(numbers, source + j)))
    left, right = stretch + rank, stretch + rank + dim * rank
    clear(reduced, 0, rank)
    add_product(reduced, (0, 1), numbers, (right, dim, 1), out, (0, 1), (rank, dim))
    for r in range(rank):
        factor = load(numbers, stretch + r)
        store(reduced, r, load(reduced, r) * select(back, 1.0 / factor - 1.0, factor - 1.0))
    add_product(out, (0, 1), numbers, (left, rank, 1), reduced, (0, 1), (dim, rank))
    for j in range(dim):
        ahead = load(numbers, target + j) + load(numbers, scale + j) * load(out, j)
        store(out, j, select(back, load(numbers, source + j) + load(out, j), ahead))


@njit(**HELPER)
def _chance_of_back(leaps: Any, k: int, z: Any) -> Any:
    """Near 1 where `z` belongs to the leap's target, and near 0 where it belongs to its source."""
    numbers, start = leaps.numbers, leaps.starts[k]
    score = spread(z, 0.0)
    if load(numbers, start + 1) != 0.0:
        _map(leaps, k, z, spread(z, 1.0), leaps.behind)
        for j in range(z.shape[0]):
            centre = load(numbers, start + 3 + j)
            here, there = load(z, j) - centre, load(leaps.behind, j) - centre
            score = plus(score, (here - there) * (here + there))
        score = 0.5 * score + (load(numbers, start + 2) - load(numbers, start))
    return _LEAST_CHANCE + (1.0 - 2.0 * _LEAST_CHANCE) * sigmoid(score)


@njit(**HELPER)
def propose(leaps: Any, k: int, z: Any, out: Any, exponential: Any) -> Any:
    """Gives the log of the proposal's share of the Metropolis ratio, Jacobian included."""
    chance = _chance_of_back(leaps, k, z)
    back = less(-log(chance), exponential)
    _map(leaps, k, z, back, out)
    again = _chance_of_back(leaps, k, out)
    log_jacobian = load(leaps.numbers, leaps.starts[k])
    ratio = select(back, (1.0 - again) / chance, again / (1.0 - chance))
    return log(ratio) + select(back, -log_jacobian, log_jacobian)
