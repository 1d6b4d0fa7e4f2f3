"""Find low points of a potential, whatever its scales.

A kernel gives sixteen values for the price of one, so each line search is a single call over
sixteen step lengths. That also shrugs off the overflows that end SciPy's line searches.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH

Evaluate = Callable[[Floats], tuple[Floats, Floats]]
FAR = 1e50
"""A path that gets this far from the origin is running away."""

_LENGTHS = 2.0 ** np.array([-12, -9, -7, -5, -4, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 5, 8])
"""Fine around the quasi-Newton step, and coarse far from it."""
_LAST_RESORT = 2.0**-20
_PAIRS_KEPT = 10
_SLOW_GAIN, _SLOW_STEPS = 1e-3, 3
"""So many steps in a row that each gain less end a descent: a thousandth of a nat is nothing."""
_POLISHING_STEPS, _POLISHING_GAIN = 300, 1e-9
_MOST_RESCALING, _AFTER_OVERFLOW, _RETREAT = np.log(100.0), np.log(4.0), 16
"""How far a scale may move in a round, and after an overflow; and how far that draws it back."""
_SETTLED = 0.3
"""Scales need only be right to within this logarithm. The pilot refines them."""


@dataclass(frozen=True, eq=False)
class Spot:
    x: Floats
    value: float
    force: Floats


def spot_at(evaluate: Evaluate, x: Floats) -> Spot:
    values, forces = evaluate(x[None])
    return Spot(x, float(values[0]), forces[0])


def coordinate_scales(
    evaluate: Evaluate, spot: Spot, scale: Floats, rng: np.random.Generator, rounds: int = 16
) -> Floats:
    """Scales such that a move of one scale in every coordinate changes each scaled force by 1.

    Finite moves, unlike a Hessian, give a sensible answer at a kink or a flat-bottomed minimum.
    """
    signs = rng.integers(0, 2, (WIDTH // 2, len(scale))) * 2.0 - 1
    signs = np.vstack([signs, -signs])
    most = np.full(len(scale), _MOST_RESCALING)
    last, safe = np.zeros(len(scale)), scale
    for _ in range(rounds):
        values, forces = evaluate(spot.x + scale * signs)
        if not np.isfinite(values).all():
            scale, most = scale / _RETREAT, np.minimum(most, _AFTER_OVERFLOW)
            continue
        safe = scale
        change = np.abs(scale * (forces - spot.force)).mean(axis=0)
        update = -0.5 * np.log(np.maximum(change, 1e-300))
        most = np.where(update * last < 0, np.minimum(most, np.abs(last)) / 2 + 0.05, most)
        last = np.clip(update, -most, most)
        scale = scale * np.exp(last)
        if np.abs(update).max() < _SETTLED:
            return scale
    return np.minimum(scale, safe)


def descend(
    evaluate: Evaluate, spot: Spot, scale: Floats, iterations: int, least_gain: float = _SLOW_GAIN
) -> tuple[Spot, bool]:
    """L-BFGS in scaled coordinates. Also says whether it came to rest."""
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_PAIRS_KEPT)
    slow = 0
    for _ in range(iterations):
        direction = -_inverse_hessian_times(pairs, scale * spot.force)
        if not pairs:
            direction /= max(1.0, float(np.abs(direction).max()))
        found = line_search(evaluate, spot, scale * direction)
        if found is None:
            if not pairs:
                return spot, True
            pairs.clear()
            continue
        moved, turned = (found.x - spot.x) / scale, scale * (found.force - spot.force)
        if moved @ turned > 1e-12 * math.sqrt(moved @ moved) * math.sqrt(turned @ turned):
            pairs.append((moved, turned))
        slow = slow + 1 if spot.value - found.value < least_gain else 0
        spot = found
        if slow == _SLOW_STEPS or not np.abs(spot.x).max() < FAR or spot.value == -np.inf:
            return spot, True
    return spot, False


def polished(evaluate: Evaluate, spot: Spot, scale: Floats) -> Spot:
    """To the very bottom. Along a curved valley, each usual descent stops at another point."""
    return descend(evaluate, spot, scale, _POLISHING_STEPS, _POLISHING_GAIN)[0]


def line_search(evaluate: Evaluate, spot: Spot, direction: Floats) -> Spot | None:
    """Minus infinity beyond a rise is no fall, but a difference that has rounded to 0 in a log."""
    for shrink in (1.0, _LAST_RESORT):
        points = spot.x + (shrink * _LENGTHS)[:, None] * direction
        values, forces = evaluate(points)
        if values.min() == -np.inf:
            is_beyond = np.maximum.accumulate(values) > spot.value
            values = np.where(is_beyond & (values == -np.inf), np.inf, values)
        best = values.argmin()
        if values[best] < spot.value:
            return Spot(points[best].copy(), float(values[best]), forces[best].copy())
    return None


def _inverse_hessian_times(pairs: deque[tuple[Floats, Floats]], vector: Floats) -> Floats:
    """Each of the two loops of the usual recursion is a triangular solve."""
    if not pairs:
        return vector
    moves, turns = np.swapaxes(pairs, 0, 1)
    products = moves @ turns.T
    weights = linalg.blas.dtrsv(products, moves @ vector)
    vector = (vector - weights @ turns) * (products[-1, -1] / (turns[-1] @ turns[-1]))
    gaps = weights * products.diagonal() - turns @ vector
    return vector + linalg.blas.dtrsv(products, gaps, trans=1) @ moves
