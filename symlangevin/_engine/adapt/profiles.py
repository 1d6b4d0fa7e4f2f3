"""Measure the law of each hyperparameter along a line, for a warp to straighten."""

import numpy as np

from ..._arrays import Floats, Ints
from ..._runtime.lanes import WIDTH
from ..maps.warp import Warp
from .descent import Evaluate

_GRID = 1.5 * np.sinh(np.linspace(-3.2, 3.2, WIDTH))
"""Standard deviations: close in the bulk, and out to where a scale's long tail has ended."""
_MOST_WARPED, _STATES = 32, 4


def warp_for(evaluate: Evaluate, hyper: Ints, x: Floats, centre: Floats, scale: Floats) -> Warp:
    """The other hyperparameters stay at the `centre`, and the effects as in some of the states `x`.

    Hyperparameters that are closely tied have little room so, and their warps are nearly straight.
    """
    places = hyper[np.argsort(-scale[hyper], kind="stable")[:_MOST_WARPED]]
    grids = centre[places, None] + scale[places, None] * _GRID
    points = np.repeat(x[:_STATES], WIDTH, axis=0)
    points[:, hyper] = centre[hyper]
    lines = []
    for place, grid in zip(places, grids, strict=True):
        points[:, place] = np.tile(grid, _STATES)
        values, forces = evaluate(points)
        lines.append(np.reshape([values, forces[:, place]], (2, _STATES, WIDTH)).mean(axis=1))
        points[:, place] = centre[place]
    return Warp.of(places, grids, *np.swapaxes(lines, 0, 1))
