"""Refuse a run that would take more than an hour. This is the only use of measured speed."""

import math

from ...errors import BudgetError
from ..state import Run
from .worker import Worker

HOUR = 3600.0
WORTH_TIMING = 1e10
"""Operations. Less takes seconds, on any machine."""
_TRIAL_STEPS = 256
_SAFE_SHARE = 0.7
"""The eps that is suggested aims at this share of an hour."""


def seconds_per_gradient(run: Run) -> float:
    """From the levels' own work or, before any, from one trial unit that is thrown away."""
    blocks = [block for track in run.all_tracks for block in track.blocks]
    if not any(block.gradients for block in blocks):
        track = run.tracks[-1]
        trial = track.blocks[0].with_goal(min(track.blocks[0].goal, _TRIAL_STEPS))
        blocks = [Worker(run.tuning.sampler).run(track.level, trial)]
    return sum(block.seconds for block in blocks) / sum(block.gradients for block in blocks)


def refuse_over_an_hour(
    seconds: float, gradients: float, eps: float, *, order: int = 2, instead: str = ""
) -> None:
    """`order` is the power of 1 / eps by which the cost grows."""
    if seconds <= HOUR:
        return
    fits = eps * (seconds / (_SAFE_SHARE * HOUR)) ** (1 / order)
    unit = 10.0 ** (math.floor(math.log10(fits)) - 1)
    raise BudgetError(
        f"eps = {eps:g} needs about {gradients:.2g} gradients, or {_duration(seconds)} here. "
        f"{instead}{'Or ask' if instead else 'Ask'} for eps = {math.ceil(fits / unit) * unit:.2g}, "
        "which would fit in an hour, or set max_seconds (with a checkpoint) to run anyway."
    )


def _duration(seconds: float) -> str:
    hours = seconds / HOUR
    if hours < 48:
        return f"{hours:.1f} hours"
    return f"{hours / 24:.0f} days" if hours < 24 * 730 else f"{hours / 8766:.2g} years"
