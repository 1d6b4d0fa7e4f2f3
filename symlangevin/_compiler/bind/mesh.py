"""The steps of an ODE's solver, as tables: Dormand and Prince's method of order 5 (1980).

Row q of the stages says how to reach the state at stage q from that at stage `FIRST`, and when that
state's rates are taken. The row of the ends says at which stage each output time is reached.
"""

from typing import Literal

import numpy as np

from ..._arrays import Floats, Ints
from ..ir.evaluate import Grid
from ..ir.program import Binding, Choices, Mesh, Output

TABLES: tuple[Literal["stages"], Literal["ends"]] = ("stages", "ends")
FIRST, INTERVAL, NEXT_INTERVAL, ELAPSED, WEIGHTS = range(5)
"""Columns. The weights are those of the rates from stage `FIRST` on, and `ELAPSED` is the time so
far, both as shares of the interval."""
_TABLEAU = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
STAGES = len(_TABLEAU)
_INSIDE = 1e-10
_NODES = np.array([_INSIDE, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1 - _INSIDE])
"""The first and last keep just inside the step, so that a rate may switch at an output time."""


def steps_between(slot: Mesh, binding: Binding, choices: Choices) -> Ints:
    """Half the steps go by the lengths of the intervals, and half evenly: outputs tend to be close
    together where the solution moves fast."""
    gaps = Grid(binding).output(Output("", slot.gap, slot.ranges))
    longest = np.abs(gaps).reshape(-1, gaps.shape[-1] or 1).max(axis=0, initial=1e-300)
    shares = (longest / longest.mean() + 1) / 2
    return np.ceil(choices.steps * shares - 1e-9).astype(np.int64).clip(1) << choices.halvings


def table(slot: Mesh, binding: Binding, choices: Choices) -> Floats:
    counts = steps_between(slot, binding, choices)
    if slot.table == "ends":
        return np.cumsum(STAGES * counts, dtype=np.float64)
    intervals = np.repeat(np.arange(len(counts)), STAGES * counts)
    steps, stages = np.divmod(np.arange(len(intervals)), STAGES)
    within = steps - (np.cumsum(counts) - counts)[intervals]
    rows = np.zeros((len(steps) + 1, WEIGHTS + STAGES))
    rows[1:, FIRST], rows[1:, INTERVAL] = STAGES * steps, intervals
    rows[1:, WEIGHTS:] = _TABLEAU[stages] / counts[intervals, None]
    rows[:-1, NEXT_INTERVAL] = intervals
    rows[:-1, ELAPSED] = (within + _NODES[stages]) / counts[intervals]
    return rows
