"""The paper's estimator to the letter: plain Euler, one path a level, and a fixed schedule."""

import numpy as np

from .._arrays import Floats
from .._plan import Plan, steps_within
from ..errors import ModelError
from .assess import Assessment
from .frame import Frame
from .job import Job, Scheme
from .kernels.noise import new_stream
from .run import Run
from .tally import Track
from .target import Target
from .tuning import LEVELS, Tuning
from .units import Block, Kind, Level

_FEWEST_BATCHES, _MOST_BATCHES = 4, 32


def fixed_run(target: Target, plan: Plan, start: Floats, seed: int, spent: int) -> Run:
    origin = target.origin(start[None])
    job = Job(target, Frame.identity(target.dim), Scheme(speed=plan.sigma2), origin)
    relaxation = max(plan.warmup / 2, plan.steps[0])
    tuning = Tuning(job, start[None], np.zeros(target.count), 0.0, relaxation, plan.steps[0])
    tracks = [_track(target, plan, start, r, seed) for r in range(len(plan.steps))]
    return Run(seed, tuning, spent, tracks, keys_used=len(tracks))


def _track(target: Target, plan: Plan, start: Floats, r: int, seed: int) -> Track:
    """The path is cut into batches, long beside the warm-up where it can be, for an error bar."""
    kind: Kind = "coupled" if r else "plain"
    stride, horizon = plan.steps[max(r - 1, 0)], plan.horizons[r]
    warmup, goal = steps_within(plan.warmup, stride), steps_within(horizon, stride)
    if goal <= warmup:
        raise ModelError(
            f"Level {r} of the plan has no step between the warm-up ({plan.warmup:g}) and its "
            f"horizon ({horizon:g}). Use a smaller eps, a longer horizon or a shorter step."
        )
    wanted = (goal - warmup) // max(3 * warmup, 8)
    batches = min(max(wanted, _FEWEST_BATCHES), _MOST_BATCHES, goal - warmup)
    level = Level(kind, plan.steps[r], warmup, batch=(goal - warmup) // batches)
    paths = np.array([start] * (2 if r else 1))
    block = Block.start(paths, new_stream(seed, LEVELS, r, 0), target.count, batches, goal)
    return Track(level, r, [block])


class Fixed:
    """The policy of a fixed schedule: one round."""

    remaining = 0.0

    def decide(self, state: Assessment | None) -> bool:
        return False
