"""Conditional whitening: Q and b follow the hyperparameters, and are factored for each gradient."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._runtime.kernel import Kernel
from ..._runtime.wrapper import Wrapper
from ..kernels import maps
from ..kernels.maps import DEGREES, FIELDS
from .base import ROUGHER, Map, jitter_of
from .pattern import Pattern
from .warp import Warp

_MOST_POLYNOMIALS = 200
"""Each needs some five states of the pilot to fit."""
_UPDATE, _COLUMN = 8.0, 150.0
"""The operations of a generated kernel that take as long as a product added to a row in memory, and
as a column's root, logarithm and share of the vectors."""
_WARP = 600.0


@dataclass(frozen=True, eq=False)
class ConditionalMap(Map):
    """Q, the dense rows and b are a table, whose entries are sums over the values of a tape.

    `steps` and `constants` are the tape. Entry k is the sum, from `first_terms[k]` up to
    `first_terms[k + 1]`, of `coefficients` times the values that `monomials` name.

    Each of `pairs` is (i, p, j, q), for the control variate of u_i^p u_j^q along hyperparameter i.
    `frames` has the centre and the scale from which each u is measured. All that is in terms of
    the hyperparameters themselves, which the `warp` gives.
    """

    pattern: Pattern
    hyper: Ints
    steps: Ints
    constants: Floats
    first_terms: Ints
    monomials: Ints
    coefficients: Floats
    frames: Floats
    pairs: Ints
    warp: Warp

    def with_polynomials(self, centre: Floats, scale: Floats, most: float) -> "ConditionalMap":
        """At most so many, about this point. The higher cross terms are the first to go."""
        count, most = len(self.hyper), min(most, _MOST_POLYNOMIALS)
        pairs = [(i, p, i, 0) for p in range(FIELDS) for i in range(count)]
        for degree in range(1, DEGREES):
            if len(pairs) + degree * count * (count - 1) <= most:
                couples = permutations(range(count), 2)
                pairs += [(i, degree - q, j, q) for i, j in couples for q in range(1, degree + 1)]
        pairs.sort(key=_degree)
        frames = np.column_stack([centre, scale])[self.hyper]
        return replace(self, frames=frames, pairs=np.array(pairs[: int(most)], int).reshape(-1, 4))

    def before_warp(self, points: Floats) -> Floats:
        return self.warp.back(points)

    def unwarped(self) -> "ConditionalMap":
        return replace(self, warp=Warp.none())

    def rougher(self) -> "ConditionalMap":
        """With `ROUGHER` times the jitter."""
        growth = np.ones(len(self.first_terms) - 1)
        growth[self.pattern.starts[:-1]] += (ROUGHER - 1) * jitter_of(self.pattern)
        return replace(
            self, coefficients=self.coefficients * growth.repeat(np.diff(self.first_terms))
        )

    @cached_property
    def polynomials(self) -> tuple[int, ...]:
        degrees = np.array([*map(_degree, self.pairs.tolist())])
        return tuple(sorted({int(np.sum(degrees <= degree)) for degree in range(DEGREES)}))

    def wrap(self, force: Kernel) -> Wrapper:
        pattern, dim, table = self.pattern, force.size, len(self.first_terms) - 1
        rank, length = (table - len(pattern.places)) // dim - 1, len(self.steps)
        integers = (
            *(pattern.starts, pattern.places, pattern.updates),
            *(self.steps, self.first_terms, self.monomials),
            self.hyper[: len(self.frames)],
            FIELDS * self.pairs[:, ::2] + self.pairs[:, 1::2],
            pattern.shared,
            self.warp.places,
        )
        spaces = (
            *(dim, 1, table - dim, dim, len(self.pairs)),
            *(table, length, length, dim if rank else 0, dim, rank, 2 * FIELDS * len(self.frames)),
            *(dim, 2 * len(self.warp.places)),
        )
        cost = cost_of(pattern, rank, len(self.monomials) + 4 * length + len(self.pairs))
        cost += _WARP * len(self.warp.places)
        arrays = (
            integers,
            (self.constants, self.coefficients, self.frames, self.warp.numbers),
            spaces,
        )
        return Wrapper.of(maps.conditional, force, arrays, cost)


def _degree(pair: Any) -> int:
    """The exponential counts as a square."""
    return 2 if pair[1] == DEGREES else int(pair[1] + pair[3])


def cost_of(pattern: Pattern, rank: int, terms: int) -> float:
    """The operations that it adds to a gradient."""
    entries, size = len(pattern.places), len(pattern.order)
    updates = (
        pattern.operations + 2 * pattern.lone_operations + (10 + 3 * rank) * entries + 2 * terms
    )
    return _UPDATE * updates + (_COLUMN + 20 * _UPDATE * rank) * size
