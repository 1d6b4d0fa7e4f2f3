"""Apply a warp in every lane, and pull a force back through it. See `maps/warp.py`."""

from typing import Any

from numba import njit

from ..._runtime.lanes import load, rows_of, spread, store
from ..._runtime.maths import log, sigmoid, softplus
from ..._runtime.products import HELPER

CENTRE, WIDTH, OFFSET, SLOPE, TURNS = range(5)
"""The columns of a warp's numbers. From the last on, there is one for each knot."""
KNOTS, SHARPNESS = 7, 2.5
"""The knots lie a width apart, about the centre. These are part of the checkpoint format."""


@njit(**HELPER)
def apply(places: Any, numbers: Any, x: Any, slopes: Any) -> Any:
    """In place. Keeps the first two derivatives in `slopes`, and gives the log-Jacobian."""
    total = spread(x, 0.0)
    for k in range(places.shape[0]):
        own = rows_of(numbers, k * (TURNS + KNOTS), TURNS + KNOTS)
        t = (load(x, places[k]) - load(own, CENTRE)) * (1.0 / load(own, WIDTH))
        rise, slope, bend = load(own, SLOPE) * t, spread(x, load(own, SLOPE)), spread(x, 0.0)
        for knot in range(KNOTS):
            past, turn = SHARPNESS * (t - (knot - KNOTS // 2)), load(own, TURNS + knot)
            share = sigmoid(past)
            rise = rise + (turn / SHARPNESS) * softplus(past)
            slope, bend = slope + turn * share, bend + turn * share * (1.0 - share)
        store(x, places[k], load(own, OFFSET) + load(own, WIDTH) * rise)
        store(slopes, 2 * k, slope)
        store(slopes, 2 * k + 1, bend * (SHARPNESS / load(own, WIDTH)))
        total = total + log(slope)
    return total


@njit(**HELPER)
def pull_back(places: Any, slopes: Any, force: Any) -> None:
    """In place, with the log-Jacobian's share."""
    for k in range(places.shape[0]):
        slope, bend = load(slopes, 2 * k), load(slopes, 2 * k + 1)
        store(force, places[k], load(force, places[k]) * slope - bend / slope)
