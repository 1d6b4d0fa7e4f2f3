"""The paper's estimator to the letter: plain Euler, one path a level, and a fixed schedule."""

import numpy as np

from ..._arrays import Floats
from ..._plan import Plan, steps_within
from ..._runtime.noise import new_stream
from ...errors import ModelError
from ..dynamics.overdamped import Overdamped
from ..metrics.spectral import Spectral
from ..sampler import Sampler
from ..state import Run
from ..streams import LEVELS
from ..target import Target
from ..tuning import Tuning
from .levels import Block, Kind, Level, Track

_FEWEST_BATCHES, _MOST_BATCHES = 4, 32
_WARMUPS_PER_BATCH, _SHORTEST_BATCH = 3, 8
"""Batches this long, in warm-ups and in steps, are near enough to independent."""


def fixed_run(target: Target, plan: Plan, start: Floats, seed: int, spent: int) -> Run:
    origin = target.origin(start[None])
    dynamics = Overdamped.euler(target.has_density, speed=plan.sigma2)
    sampler = Sampler(target, Spectral.identity(target.dim), dynamics, origin)
    relaxation = max(plan.warmup / 2, plan.steps[0])
    if target.traits.is_convex:  # A warm-up that was cut short says less than the proof does.
        relaxation = max(relaxation, 1 / (plan.sigma2 * target.traits.least_curvature))
    tuning = Tuning(sampler, start[None], np.zeros(target.count), 0.0, relaxation, plan.steps[0])
    tracks = tuple(_track(target, plan, start, r, seed) for r in range(len(plan.steps)))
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
    wanted = (goal - warmup) // max(_WARMUPS_PER_BATCH * warmup, _SHORTEST_BATCH)
    batches = min(max(wanted, _FEWEST_BATCHES), _MOST_BATCHES, goal - warmup)
    level = Level(kind, plan.steps[r], warmup, batch=(goal - warmup) // batches)
    paths = np.array([start] * level.path_count)
    block = Block.start(paths, new_stream(seed, LEVELS, r, 0), target.count, batches, goal)
    return Track(level, r, [block])
