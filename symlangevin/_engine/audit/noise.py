"""Keep a potential's rounding errors from passing for mass along a line.

Where large terms cancel, as those of an expanded square do over a small scale, the error of a value
can be hundreds of nats. One that errs downwards looks like a mode, and takes all of its line's
weight. A true value stays as it is when the point moves by a hair, and such an error does not.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array, Floats, Ints
from ..adapt.descent import Evaluate

_HAIR, _NEIGHBOURS = np.finfo(float).eps ** 0.5, 8
"""In scales: too short to feel a slope, and long enough to change every rounding."""
_ROUGH = 0.1
"""Nats. Values that differ by less among neighbours give a mass to within a tenth."""


class Noise:
    """Of lines with a lattice `t` each. `place` gives the points (in x) at some lines and slots.

    `found` marks the points whose values are noise. A line with one peak costs nothing.
    """

    def __init__(
        self, evaluate: Evaluate, place: Callable[[Ints, Ints], Floats], scale: Floats, t: Floats
    ) -> None:
        self._evaluate, self._place, self._scale, self._t = evaluate, place, scale, t
        self.found, self._tried = np.zeros((2, *t.shape), bool)
        self._room = np.zeros((2, *t.shape))
        """How far below and above its value each log density may be."""

    def removed(self, logs: Floats, values: Floats, negligible: float) -> Floats:
        """The log weights, from those that the potential's `values` gave.

        Noise does not show that there is no mass, either. So the density is taken to go on falling
        as it last did, or to stay level, as far as each value's noise leaves room for that.
        """
        t, cell = self._t, np.log(np.hypot(1, self._t))
        middle, heights = t.shape[1] // 2, logs - cell
        self._try(
            _outer_peaks(heights, t) & (logs + 2 * cell > logs[:, [middle]] + negligible), values
        )
        if not self.found.any():
            return logs
        logs = logs.copy()
        for outwards, side in ((-1, np.arange(middle)[::-1]), (1, np.arange(middle, t.shape[1]))):
            is_spoilt = self.found[:, side].any(axis=1, keepdims=True)
            self._try(is_spoilt & np.isin(np.arange(t.shape[1]), side) & np.isfinite(logs), values)
            for line in np.flatnonzero(is_spoilt):
                lost = side[self.found[line, side]]
                last, before = lost[0] - outwards, lost[0] - 2 * outwards
                height, away = heights[line], np.abs(t[line] - t[line, last])
                fall = np.fmax((height[before] - height[last]) / away[before], 0)
                least, most = height[lost] + self._room[:, line, lost]
                guess = np.fmin(np.fmax(height[last] - fall * away[lost], least), most)
                logs[line, lost] = cell[line, lost] + guess
        return logs

    def _try(self, wanted: Array, values: Floats) -> None:
        line, k = np.nonzero(wanted & ~self._tried)
        if not len(line):
            return
        moves = np.random.default_rng(0).standard_normal((_NEIGHBOURS, len(self._scale)))
        points, own = self._place(line, k), values[line, k]
        near = np.array([self._evaluate(points + _HAIR * self._scale * m)[0] for m in moves])
        rises = np.where(np.isfinite(near), near - own, 0)
        lowest, highest = rises.min(axis=0, initial=0), rises.max(axis=0, initial=0)
        spread = highest - lowest
        self._tried[line, k], self.found[line, k] = True, spread > _ROUGH
        self._room[:, line, k] = -highest - spread, spread - lowest


def _outer_peaks(heights: Floats, t: Floats) -> Array:
    """Each line's local maxima, but for the one nearest its middle."""
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    is_peak = (heights > padded[:, :-2]) & (heights >= padded[:, 2:])
    is_peak[np.arange(len(t)), np.where(is_peak, np.abs(t), np.inf).argmin(axis=1)] = False
    return is_peak
