"""Tell a potential's value from rounding noise, by a second evaluation: its gradient."""

import numpy as np

from ..._arrays import Array, Floats
from ..._runtime.lanes import WIDTH
from .descent import Evaluate

_STEP = 1e-4
"""In scales: short enough to ignore curvature, and long enough to move a double."""
_SLOPE_ERROR, _VALUE_ERROR, _LEAST_ERROR = 0.02, 1e-11, 1e-3 * _STEP
"""What is allowed: shares of the gradient's terms and of the value, and an amount."""
_SPREAD, _SPOILT = 0.3, 0.7
"""Around a point, in scales, at least this share of the tests must fail: a kink spoils a few."""


def disagrees(evaluate: Evaluate, points: Floats, scales: Floats, *, inside: bool = False) -> Array:
    """Whether the value changes otherwise than the gradient says, along each row of `scales`.

    If the points are known to be `inside` the support, one that lacks a value on a side counts too.
    """
    ahead, behind = points + _STEP * scales, points - _STEP * scales
    values, forces = evaluate(np.vstack([ahead, behind]))
    up, down = np.split(values, 2)
    terms = sum(np.split(forces, 2)) * (ahead - behind) / 2
    allowed = _SLOPE_ERROR * np.abs(terms).sum(axis=1) + _VALUE_ERROR * np.abs(up) + _LEAST_ERROR
    is_lone = inside & ~(np.isfinite(up) & np.isfinite(down))
    return (np.abs(up - down - terms.sum(axis=1)) > allowed) | is_lone


def is_noise(evaluate: Evaluate, x: Floats, scale: Floats, rng: np.random.Generator) -> bool:
    near, along = scale * rng.standard_normal((2, WIDTH // 2, len(x)))
    return bool(disagrees(evaluate, x + _SPREAD * near, along).mean() > _SPOILT)
