"""Share work between levels, as Giles does, and turn it into blocks with goals."""

import math
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..._runtime.noise import new_stream
from ..state import Run
from ..streams import LEVELS
from ..target import Goal
from ..tuning import Tuning
from .levels import Block, Kind, Level, Track

_WORST_QUANTITIES, _BISECTIONS = 2048, 10
"""The shares are found for this many quantities, to a thousandth."""
_WARMUP = (2, 10)
"""The least and the most relaxation times. Replicas start from the pilot's states."""
_FIRST_RUN = {"plain": 24, "adjusted": 24, "coupled": 5}
"""Relaxation times for each replica: enough for their spread to give a variance."""
_FLAWED_SHORTER = 4
"""A run that cannot converge is only to give rough estimates."""
_FREE_OPERATIONS, _MOST_FREE_GROWTH = 6e6, 12
"""About what Python spends on a unit. A longer first run costs no time, and sees more."""
_FEWEST_BLOCKS, _MOST_BLOCKS = 2, 256
_BLOCKS_BY_WORK = ((1e6, 4), (1e7, 8), (3e9, _MOST_BLOCKS))
"""(Operations for each block, up to so many). The first few are for the error bar's sake, and
the rest for a cluster's."""
_BLOCKS_BY_WARMUP = ((8, 8), (30, _MOST_BLOCKS))
"""(Warm-ups that each replica must record, up to so many blocks)."""
_BLOCK_BYTES = 32e6
"""The most memory that one level's blocks take, beyond the fewest."""


def optimal_counts(variances: Floats, costs: Floats, done: Floats, budget: float) -> Floats:
    """The cheapest counts, no less than `done`, at which no quantity's variance passes `budget`.

    `variances` is (level, quantity), in units of the squared tolerance.
    """
    variances = variances[
        :, np.argsort(-(variances / done[:, None]).sum(axis=0))[:_WORST_QUANTITIES]
    ]
    shape = np.sqrt(variances.max(axis=1) / costs) + 1e-100

    def worst(counts: Floats) -> float:
        return float(((1 / counts) @ variances).max())

    if worst(done) <= budget:
        return done
    low, high = 0.0, worst(shape) / budget
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if worst(np.maximum(done, middle * shape)) > budget else (low, middle)
        )
    return np.maximum(done, high * shape)


def new_track(run: Run, kind: Kind, step: float, goal: Goal) -> tuple[Run, Track]:
    """A level with its first, shortest run set as its goal; and the run, with its key used up."""
    tuning, sampler = run.tuning, run.tuning.sampler
    sd = np.sqrt(tuning.variance[sampler.target.claimed].max())
    digits = math.log(max(1.0, (1 if goal.relative else sd) / goal.eps))
    if kind == "adjusted":
        level = Level(kind, step, 0, trajectory=sampler.adjusted.gradients_per_step)
        relaxation = tuning.correlation_steps / 2
    else:
        level = Level(kind, step, 0)
        relaxation = tuning.relaxation / level.stride
    # Most of a start's effect cancels between coupled paths.
    lifetimes = min(_WARMUP[0] + digits / (4 if kind == "coupled" else 2), _WARMUP[1])
    track = Track(replace(level, warmup=math.ceil(relaxation * lifetimes)), run.keys_used, [])
    shortest = _FEWEST_BLOCKS * WIDTH * relaxation * _FIRST_RUN[kind]
    if tuning.flaws:
        shortest /= _FLAWED_SHORTER
    free = _FREE_OPERATIONS / (sampler.cost * level.gradients_per_step)
    track = extended(run, track, max(shortest, min(free, _MOST_FREE_GROWTH * shortest)))
    return replace(run, keys_used=run.keys_used + 1), track


def least_gradients(tuning: Tuning) -> float:
    """Of the first runs of three levels, which take 1, 3 and 6 gradients for the same time."""
    plain, coupled = (_FIRST_RUN[kind] + 2 * _WARMUP[0] for kind in ("plain", "coupled"))
    return _FEWEST_BLOCKS * WIDTH * (plain + 9 * coupled) * tuning.relaxation / tuning.top_step


def least_gradients_below(level: Level) -> float:
    """A generous guess at the first run of the next finer level, whose warm-up is twice as long."""
    return _FEWEST_BLOCKS * WIDTH * level.gradients_per_step * 3 * (2 * level.warmup)


def extended(run: Run, track: Track, count: float) -> Track:
    """The level, with goals at which it will have recorded `count` steps."""
    blocks = max(len(track.blocks), _block_count(run, track.level, count))
    goal = track.level.warmup + math.ceil(count / (blocks * WIDTH))
    old = [block.with_goal(max(block.goal, goal)) for block in track.blocks]
    new = [new_block(run, track, number, goal) for number in range(len(old), blocks)]
    return replace(track, blocks=old + new)


def _block_count(run: Run, level: Level, count: float) -> int:
    """More blocks give a steadier error bar and fill more cores, but each has its own warm-up.

    The count depends on the model alone, never on the cores at hand.
    """
    sampler, target = run.tuning.sampler, run.tuning.sampler.target
    operations = count * level.gradients_per_step * sampler.cost
    by_work = max(min(operations / each, most) for each, most in _BLOCKS_BY_WORK)
    by_warmup = max(
        min(count / (WIDTH * each * level.warmup), most) for each, most in _BLOCKS_BY_WARMUP
    )
    numbers = 2 * sampler.dynamics.state_size(target.dim) + 3 * target.count
    by_memory = _BLOCK_BYTES / (8 * WIDTH * numbers)
    return max(_FEWEST_BLOCKS, 2 * int(min(by_work, by_warmup, by_memory) / 2))


def new_block(run: Run, track: Track, number: int, goal: int) -> Block:
    pool, sampler = run.tuning.pool, run.tuning.sampler
    starts = pool[((track.key * _FEWEST_BLOCKS + number) * WIDTH + np.arange(WIDTH)) % len(pool)].T
    stream = new_stream(run.seed, LEVELS, track.key, number)
    if track.level.kind != "adjusted":
        starts = sampler.dynamics.start(starts, np.random.default_rng(stream.ravel()))
    paths = np.array([starts] * track.level.path_count)
    return Block.start(paths, stream, sampler.target.count, WIDTH, goal)
