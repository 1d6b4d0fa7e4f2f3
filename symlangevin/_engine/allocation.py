"""Share work between levels, as Giles does, and turn it into blocks with goals."""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._codegen.lanes import WIDTH
from .kernels.noise import new_stream
from .run import Run
from .tally import Track
from .target import Goal
from .tuning import LEVELS
from .units import Block, Kind, Level

_FEWEST_BLOCKS, _MOST_BLOCKS = 2, 256
_FREE_OPERATIONS = 6e6
"""About what Python spends on a unit. A longer first run costs no time, and sees more."""
_BLOCK_BYTES = 32e6
"""The most memory that one level's blocks take, beyond the fewest."""


def optimal_counts(variances: Floats, costs: Floats, done: Floats, budget: float) -> Floats:
    """The cheapest counts, no less than `done`, at which no quantity's variance passes `budget`.

    `variances` is (level, quantity), in units of the squared tolerance.
    """
    variances = variances[:, np.argsort(-(variances / done[:, None]).sum(axis=0))[:2048]]
    shape = np.sqrt(variances.max(axis=1) / costs) + 1e-100

    def worst(counts: Floats) -> float:
        return float(((1 / counts) @ variances).max())

    if worst(done) <= budget:
        return done
    low, high = 0.0, worst(shape) / budget
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if worst(np.maximum(done, middle * shape)) > budget else (low, middle)
        )
    return np.maximum(done, high * shape)


def new_track(run: Run, kind: Kind, step: float, goal: Goal) -> Track:
    """A level with its first, shortest run set as its goal."""
    tuning = run.tuning
    sd = np.sqrt(tuning.variance[tuning.job.target.claimed].max())
    digits = math.log(max(1.0, (1 if goal.relative else sd) / goal.eps))
    level = Level(kind, step, 0)
    relaxation = tuning.memory / 2 if kind == "adjusted" else tuning.relaxation / level.stride
    # Most of a start's effect cancels between coupled paths.
    lifetimes = min(2 + digits / (4 if kind == "coupled" else 2), 10)
    level = replace(level, warmup=math.ceil(relaxation * lifetimes))
    track = Track(level, run.keys_used)
    run.keys_used += 1
    shortest = _FEWEST_BLOCKS * WIDTH * relaxation * (5 if kind == "coupled" else 24)
    free = _FREE_OPERATIONS / (tuning.job.cost * level.gradients_per_step)
    extend(run, track, max(shortest, min(free, 12 * shortest)))
    return track


def extend(run: Run, track: Track, count: float) -> None:
    """Set goals at which the level will have recorded `count` steps."""
    blocks = max(len(track.blocks), _block_count(run, track.level, count))
    goal = track.level.warmup + math.ceil(count / (blocks * WIDTH))
    track.blocks = [block.with_goal(max(block.goal, goal)) for block in track.blocks]
    track.blocks += [_new_block(run, track, k, goal) for k in range(len(track.blocks), blocks)]


def _block_count(run: Run, level: Level, count: float) -> int:
    """More blocks give a steadier error bar and fill more cores, but each has its own warm-up.

    The count depends on the job alone, never on the cores at hand.
    """
    job = run.tuning.job
    operations = count * level.gradients_per_step * job.cost
    by_work = max(min(operations / 1e6, 4), min(operations / 1e7, 8), operations / 3e9)
    by_warmup = max(min(count / (WIDTH * 8 * level.warmup), 8), count / (WIDTH * 30 * level.warmup))
    by_memory = _BLOCK_BYTES / (8 * WIDTH * (2 * job.target.dim + 3 * job.target.count))
    return max(_FEWEST_BLOCKS, 2 * int(min(by_work, by_warmup, by_memory, _MOST_BLOCKS) / 2))


def _new_block(run: Run, track: Track, number: int, goal: int) -> Block:
    pool = run.tuning.pool
    starts = pool[((track.key * _FEWEST_BLOCKS + number) * WIDTH + np.arange(WIDTH)) % len(pool)].T
    paths = np.array([starts] * (2 if track.level.kind == "coupled" else 1))
    stream = new_stream(run.seed, LEVELS, track.key, number)
    return Block.start(paths, stream, run.tuning.job.target.count, WIDTH, goal)
