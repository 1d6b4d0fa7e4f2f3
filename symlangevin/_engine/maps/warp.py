"""A warp: for each of some hyperparameters, a rising function that makes its law nearly normal.

The logarithm of a scale has a long tail on one side and a wall on the other, and no one step suits
both. A warp's slope passes smoothly from one value to the next at each knot, and is constant beyond
them. So the tails keep their kind, and about its centre a warp changes nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..._arrays import Floats, Ints
from ..kernels.warps import CENTRE, KNOTS, OFFSET, SHARPNESS, SLOPE, TURNS, WIDTH

_SCORES = np.linspace(-3.75, 3.75, 31)
"""The normal quantiles that are matched: past them a default run has no draw."""
_GENTLEST, _STEEPEST = 0.1, 10.0
"""Slopes, as multiples of that over the middle half of the law."""
_FINER, _TABLE = 8, np.r_[-1e9, np.linspace(-8, 8, 257), 1e9]


@dataclass(frozen=True, eq=False)
class Warp:
    """Of the unknowns at `places`, each with a row of `numbers`. Points are rows too."""

    places: Ints
    numbers: Floats

    @classmethod
    def none(cls) -> "Warp":
        return cls(np.zeros(0, np.int64), np.zeros((0, TURNS + KNOTS)))

    @classmethod
    def of(cls, places: Ints, grids: Floats, potentials: Floats, slopes: Floats) -> "Warp":
        """From each one's own potential, and its slope, on a grid that covers its mass.

        One whose potential is undefined there is left out.
        """
        rows = [_fitted(*parts) for parts in zip(grids, potentials, slopes, strict=True)]
        numbers = np.reshape([row for row in rows if row is not None], (-1, TURNS + KNOTS))
        return cls(places[[row is not None for row in rows]], numbers)

    def back(self, points: Floats) -> Floats:
        """From the hyperparameters themselves, to within a thousandth of a width or so."""
        found = points.copy()
        for place, row in zip(self.places, self.numbers, strict=True):
            values = row[OFFSET] + row[WIDTH] * _ramps(_TABLE) @ row[SLOPE:]
            found[:, place] = np.interp(points[:, place], values, row[CENTRE] + row[WIDTH] * _TABLE)
        return found


def _ramps(t: Floats) -> Floats:
    """On a last axis: t itself, and a smooth hinge at each knot."""
    past = SHARPNESS * (t[..., None] - (np.arange(KNOTS) - KNOTS // 2))
    return np.concatenate([t[..., None], np.logaddexp(0, past) / SHARPNESS], axis=-1)


def _fitted(grid: Floats, potential: Floats, slope: Floats) -> Floats | None:
    if (quantiles := _quantiles(grid, potential, slope)) is None:
        return None
    centre, (low, high) = quantiles[len(_SCORES) // 2], np.interp([-0.67, 0.67], _SCORES, quantiles)
    width = (high - low) / 1.34
    # With the slopes between the knots as its unknowns, the fit keeps the warp rising.
    turns = np.eye(KNOTS + 1) - np.eye(KNOTS + 1, k=-1)
    design, rises = np.diff(_ramps(_SCORES), axis=0) @ turns, np.diff(quantiles) / width
    rises = np.clip(rises / design.sum(axis=1), _GENTLEST, _STEEPEST) * design.sum(axis=1)
    weights = np.exp(-((_SCORES[1:] + _SCORES[:-1]) ** 2) / 32) / rises
    above, _ = optimize.nnls(
        design * weights[:, None], (rises - _GENTLEST * design.sum(axis=1)) * weights
    )
    slopes = turns @ (_GENTLEST + above)
    return np.r_[centre, width, centre - width * _ramps(np.zeros(())) @ slopes, slopes]


def _quantiles(grid: Floats, potential: Floats, slope: Floats) -> Floats | None:
    """At `_SCORES`. Between the grid's points the potential is a cubic, within what they allow."""
    usable = np.isfinite(potential) & np.isfinite(slope)
    if not usable[len(grid) // 3 : -len(grid) // 3].all():
        return None
    grid, potential, slope = grid[usable], potential[usable], slope[usable]
    gaps, rises, s = np.diff(grid)[:, None], np.diff(potential)[:, None], np.arange(_FINER) / _FINER
    left, right = slope[:-1, None] * gaps - rises, slope[1:, None] * gaps - rises
    cubic = potential[:-1, None] + rises * s + s * (1 - s) * (left * (1 - s) - right * s)
    floor = np.minimum(potential[:-1], potential[1:])[:, None] - 1
    fine, logs = (grid[:-1, None] + gaps * s).ravel(), -np.maximum(cubic, floor).ravel()
    density = np.exp(logs - logs.max())
    mass = np.r_[0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]))]
    scores = special.ndtri(np.clip(mass / mass[-1], 1e-15, 1 - 1e-15))
    quantiles = np.interp(_SCORES, scores, fine)
    return quantiles if (np.diff(quantiles) > 0).all() else None
