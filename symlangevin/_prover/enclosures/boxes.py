"""Facts about a smooth function of two or three affine forms, from its interval Hessian."""

from collections.abc import Mapping
from functools import reduce
from itertools import combinations_with_replacement, permutations, product
from math import inf
from operator import add

import numpy as np
import sympy as sp

from ..._arrays import Floats
from ..effort import OutOfReach, remembered
from ..structure.forms import argument
from .enclose import Boxes, derivative
from .facts import Facts
from .intervals import Interval, point
from .pieces import is_smooth, with_values

Derivatives = dict[tuple[int, ...], sp.Expr]

_COARSE = np.array([1.0])
_FINE = {
    2: np.concatenate([np.arange(1, 25) / 8, [3.5, 4, 5, 6, 8, 16, 64]]),
    3: np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 16]),
}
_UNBOUNDED = "couples several unknowns, and no finite bound on its curvature was found"


@remembered(256)
def facts_of_several(
    profile: sp.Expr, count: int, box: tuple[tuple[float, float], ...]
) -> Facts | str:
    """Bounds on the Hessian's eigenvalues and on the third derivative's Frobenius norm."""
    try:
        expr, parameters = with_values(profile, box)
        if not is_smooth(expr):
            raise OutOfReach("couples several unknowns and has breaks")
        return _facts(expr, count, parameters)
    except OutOfReach as error:
        return str(error)


def _facts(expr: sp.Expr, count: int, parameters: Mapping[sp.Expr, Interval]) -> Facts:
    hessian = _next_order(_next_order({(): expr}, count), count)
    # The unbounded cells of a coarse grid show at once whether a fine one is worth its cost.
    for edges in (_COARSE, _FINE[count]):
        cells = _grid(edges, count, parameters)
        lower, upper = _gershgorin(cells, hessian, count)
        if np.any(cells(expr).is_undefined) or not (lower > -inf and upper < inf):
            raise OutOfReach(_UNBOUNDED)
    squares = [
        point(len(set(permutations(axes)))) * cells(third).power(sp.S(2))
        for axes, third in _next_order(hessian, count).items()
    ]
    steepness = float(np.max(reduce(add, squares).power(sp.S.Half).hi))
    return Facts(lower, upper, steepness if steepness < inf else inf, marks=(0, 1.5, -1.5))


def _next_order(derivatives: Derivatives, count: int) -> Derivatives:
    order = len(next(iter(derivatives))) + 1
    return {
        axes: derivative(derivatives[axes[:-1]], argument(axes[-1]))
        for axes in combinations_with_replacement(range(count), order)
    }


def _grid(positive: Floats, count: int, parameters: Mapping[sp.Expr, Interval]) -> Boxes:
    """Boxes that cover the whole space, with each argument along an array axis of its own."""
    edges = np.concatenate([[-inf], -positive[::-1], [0], positive, [inf]])
    leaves = dict(parameters)
    for axis in range(count):
        shape = (-1, *(1,) * axis)
        leaves[argument(axis)] = Interval(edges[:-1].reshape(shape), edges[1:].reshape(shape))
    return Boxes(leaves)


def _gershgorin(cells: Boxes, hessian: Derivatives, count: int) -> tuple[float, float]:
    discs = {row: cells(hessian[row, row]) for row in range(count)}
    for row, column in product(range(count), repeat=2):
        if row != column:
            radius = cells(hessian[min(row, column), max(row, column)]).magnitude
            discs[row] += Interval(-radius, radius)
    lower = np.min([np.min(disc.lo) for disc in discs.values()])
    return float(lower), float(np.max([np.max(disc.hi) for disc in discs.values()]))
