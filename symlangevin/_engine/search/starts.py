"""Points from which a descent may reach another mode. All but the plain ones are whitened."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._arrays import Array, Floats, Ints
from ..._runtime.lanes import WIDTH
from ..adapt.descent import Evaluate
from ..metrics.base import Metric

_OPERATIONS = 2e7
"""For each kind of scan: a few milliseconds, unless its fewest points take more."""
_LINE_POINTS, _FURTHEST = (24, 512), 3000
"""The fewest and the most on each side of the centre, and how many scales they reach."""
_RANGE_POINTS = (256, 2048)
"""The same for the range of a bounded variable, and for the box of them all."""
_MOST_POINTS = 4096
"""Past this, the lines are chosen by a scan of all the axes at once."""
_MOST_RANGES = 16
_NUMBERS = 8e6
_NEAR = 2.0
_ROLLS, _RETREATS, _AT_REST = 30, 8, 1e-6
HOME = 1.5
"""A point within this many scales of a mode, in every coordinate, is taken to be in its basin."""


def far_starts(dim: int, rng: np.random.Generator) -> Floats:
    """Opposite pairs, from 2 to thousands of scales away in each coordinate."""
    directions = rng.standard_normal((WIDTH // 2, dim))
    directions /= np.sqrt((directions**2).mean(axis=1, keepdims=True))
    z = directions * (2 * 3.0 ** np.arange(WIDTH // 2))[:, None]
    return np.vstack([z, -z])


def plain_starts(centre: Floats, rng: np.random.Generator) -> Floats:
    """Starts that owe nothing to the shape of one mode, which says little of where others lie.

    Half are near the origin, as in other samplers. Half are the centre with its signs changed, all
    or at random: products and squares hardly tell those apart.
    """
    size = (WIDTH // 2, len(centre))
    signs = rng.choice([-1.0, 1.0], size)
    signs[0] = -1
    return np.vstack([signs * centre, rng.uniform(-_NEAR, _NEAR, size)])


def axis_dips(evaluate: Evaluate, metric: Metric, cost: float, rng: np.random.Generator) -> Floats:
    dim = len(metric.centre)
    most = max(1, int(min(_MOST_POINTS, _NUMBERS / dim) / (2 * _LINE_POINTS[0])))
    chosen = np.arange(dim) if dim <= most else _outward_axes(evaluate, metric, rng)[:most]
    return dips_along(evaluate, metric, 1.0 * (chosen[:, None] == np.arange(dim)), cost)


def _outward_axes(evaluate: Evaluate, metric: Metric, rng: np.random.Generator) -> Ints:
    """Move along every axis at once. Those on which the force then points away come first."""
    radii = np.geomspace(1, _FURTHEST, _LINE_POINTS[0])
    z = np.concatenate([radii, -radii])[:, None] * rng.choice([-1.0, 1.0], len(metric.centre))
    pull = np.nan_to_num(metric.pull_back(evaluate(metric.to_x(z))[1]) / z, nan=1.0).min(axis=0)
    return np.argsort(pull, kind="stable")[: np.count_nonzero(pull < 0)]


def dips_along(evaluate: Evaluate, metric: Metric, directions: Floats, cost: float) -> Floats:
    """The lowest dips on lines through the centre: a narrow mode has a small basin."""
    if not len(directions):
        return directions
    count = int(
        np.clip(min(_OPERATIONS / cost, _MOST_POINTS / 2) / (2 * len(directions)), *_LINE_POINTS)
    )
    z = np.vstack([directions, -directions])[:, None] * np.geomspace(1, _FURTHEST, count)[:, None]
    values, forces = evaluate(metric.to_x(z.reshape(-1, z.shape[2])))
    slopes = np.einsum("lkd,lkd->lk", metric.pull_back(forces).reshape(z.shape), z)
    values = values.reshape(-1, count)
    # The potential falls outwards at one point, and no longer at the next.
    is_dip = (slopes[:, :-1] < 0) & ~(slopes[:, 1:] < 0) | _is_lowest(
        np.pad(values, ((0, 0), (1, 0)), "edge")
    )
    return _lowest(z[:, :-1][is_dip], values[:, :-1][is_dip])


def range_dips(
    evaluate: Evaluate,
    metric: Metric,
    bounded: Ints,
    cost: float,
    rng: np.random.Generator,
    before_warp: Callable[[Floats], Floats] = np.asarray,
) -> Floats:
    """The same across the whole range of each bounded variable, and at random in their box.

    `before_warp` gives the coordinates of points that are on the bounded variables' own logit
    scale.
    """
    found = [np.zeros((0, len(metric.centre)))]
    if not len(bounded):
        return found[0]
    affordable = min(_OPERATIONS * WIDTH / cost / len(bounded), _NUMBERS / len(metric.centre))
    count = int(np.clip(affordable, *_RANGE_POINTS))
    grid = special.logit((np.arange(count) + rng.random()) / count)
    grids = before_warp(np.tile(grid[:, None], len(metric.centre)))
    for group in np.array_split(bounded, min(len(bounded), _MOST_RANGES)):
        found.append(_range_dips(evaluate, metric.centre, group, grids[:, group]))
    if len(bounded) > 1:
        x = np.tile(metric.centre, (count, 1))
        x[:, bounded] = rng.permuted(grids[:, bounded].T, axis=1).T
        found.append(_lowest(x, evaluate(x)[0]))
    x = np.vstack(found)
    return metric.to_z(_lowest(x, evaluate(x)[0], 2 * WIDTH) if len(x) else x)


def _range_dips(evaluate: Evaluate, centre: Floats, group: Ints, grid: Floats) -> Floats:
    """A group of variables moves together, and each one's own force shows where it has a dip."""
    x = np.tile(centre, (len(grid), 1))
    x[:, group] = grid
    values, forces = evaluate(x)
    slopes = np.nan_to_num(forces[:, group])
    heights = (
        values[:, None] if len(group) == 1 else np.cumsum(slopes * np.gradient(grid, axis=0), 0)
    )
    own = np.abs(grid - centre[group]).argmin(axis=0)
    heights = heights - np.nan_to_num(heights[own, np.arange(len(group))], posinf=0.0)
    members, places = np.nonzero(_is_lowest(heights.T))
    order = np.argsort(heights[places + 1, members], kind="stable")[:WIDTH]
    dips = np.tile(centre, (len(order), 1))
    dips[np.arange(len(order)), group[members[order]]] = grid[places[order] + 1, members[order]]
    return dips


def _is_lowest(values: Floats) -> Array:
    """Whether each inner point of each row is below both of its neighbours."""
    inner = values[:, 1:-1]
    return (inner < values[:, :-2]) & (inner < values[:, 2:])


def _lowest(points: Floats, values: Floats, count: int = WIDTH) -> Floats:
    return points[np.argsort(values, kind="stable")[:count]]


def roll_in(evaluate: Evaluate, metric: Metric, z: Floats) -> tuple[Floats, Floats]:
    """Gradient descent from many starts at once, with Barzilai and Borwein's step."""
    z = z.copy()
    for _ in range(_RETREATS):
        values, forces = evaluate(metric.to_x(z))
        if np.isfinite(values).all():
            break
        z[~np.isfinite(values)] /= 5
    g, steps = np.nan_to_num(metric.pull_back(forces)), np.full(len(z), 0.5)
    for _ in range(_ROLLS):
        distances = np.abs(z).max(axis=1)
        # A step covers at most a quarter of the way home, so as not to leap over a basin.
        steps = np.minimum(steps, (1 + distances / 4) / np.maximum(np.abs(g).max(axis=1), 1e-300))
        moves = -steps[:, None] * g
        if not ((distances > HOME) & (np.abs(moves).max(axis=1) > _AT_REST)).any():
            break
        trial, forces = evaluate(metric.to_x(z + moves))
        better, turned = trial < values, metric.pull_back(forces) - g
        secant = np.einsum("ij,ij->i", moves, moves) / np.einsum("ij,ij->i", moves, turned)
        steps = np.where(better, np.where(secant > 0, secant, 4 * steps), steps / 4)
        z[better], g[better] = (z + moves)[better], (g + turned)[better]
        values = np.where(better, trial, values)
    return z, values
