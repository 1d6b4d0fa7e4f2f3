"""Egéa and Panloup's multilevel pathwise average.

Write A(h) for the time average of f along a path with the step h, after a warm-up. With steps that
halve from h[0], the estimate of the mean of f is

    A(h[0])  +  sum for r = 1 to R of  A(h[r]) - A(h[r - 1])

Each difference comes from a pair of paths of its own, which share their noise and are compared at
the coarse path's times. The expectations telescope, so the bias is that of the finest step alone.
The pair stays close, so a difference varies little, and the costly fine levels can be short.

The arrays here have a row for each level, and a column for each quantity.
"""

import numpy as np

from ..._arrays import Floats
from ..dynamics.base import Dynamics


def decay(dynamics: Dynamics) -> int:
    """The factor by which the corrections fall from one level to the next."""
    return int(2**dynamics.weak_order)


def variance_decay(dynamics: Dynamics) -> int:
    """The factor by which their variances per unit time fall, at best."""
    return int(4**dynamics.strong_order)


def weights(count: int, dynamics: Dynamics, *, extrapolates: bool) -> Floats:
    """All 1 in the paper. To extrapolate, the last level also stands for those left out."""
    found = np.ones(count)
    if extrapolates:
        found[-1] += left_out(dynamics)
    return found


def estimate(weights: Floats, averages: Floats) -> Floats:
    return weights @ averages


def standard_error(weights: Floats, variances: Floats, counts: Floats) -> Floats:
    """The levels are independent. `variances` are per recorded step, and `counts` those steps."""
    return np.sqrt(weights**2 / counts @ variances)


def bias(averages: Floats, dynamics: Dynamics) -> Floats:
    """All that the levels leave out, judged by the last two corrections; NaN with none.

    Once that has been extrapolated, it still bounds the bias at order 1 while each correction is
    at most two thirds of the one before.
    """
    if len(averages) == 1:
        return np.full_like(averages[0], np.nan)
    recent = np.abs(averages[:0:-1][:2])
    last = np.max([size / decay(dynamics) ** age for age, size in enumerate(recent)], axis=0)
    return left_out(dynamics) * last


def left_out(dynamics: Dynamics) -> float:
    """The sum of all the later corrections, as a multiple of the last."""
    return 1 / (decay(dynamics) - 1)
