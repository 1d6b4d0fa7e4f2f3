"""The work unit: a pure function that takes one block of replicas some steps further.

Threads, executors, checkpoints and Ctrl-C all rest on it. A block carries its own random stream,
and where its work is cut into units depends on the model alone, so it ends with the same bits
wherever and whenever its units ran.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from .._arrays import Array, Floats
from .._codegen.lanes import WIDTH
from .job import Job
from .kernels.adjusted import STREAK, STUCK
from .steppers import Adjusted, Unadjusted, cycle, steps_per_call

Kind = Literal["plain", "coupled", "adjusted"]


@dataclass(frozen=True)
class Level:
    """`step` is the fine step. Steps are counted on the coarse path, where there is one.

    A block is `WIDTH` replicas, or if `batch` is set one path, cut into batches of that many steps.
    """

    kind: Kind
    step: float
    warmup: int
    batch: int = 0

    @property
    def width(self) -> int:
        return 1 if self.batch else WIDTH

    @property
    def gradients_per_step(self) -> int:
        return 3 if self.kind == "coupled" else 1

    @property
    def stride(self) -> float:
        """The time between recorded states."""
        return 2 * self.step if self.kind == "coupled" else self.step


@dataclass(frozen=True, eq=False)
class Block:
    """The state of some replicas, and the sums of `counts` recorded steps in each column.

    `totals` is (3, quantity, column). Its parts are the controlled quantities and their squares
    (fine less coarse on a coupled level), and a third: on a coupled level the fine path's own
    controlled sums, otherwise the sums with no controls.
    """

    paths: Floats
    stream: Array
    totals: Floats
    counts: Floats
    streaks: Floats
    goal: int
    steps: int = 0
    gradients: int = 0
    stuck: float = 0.0
    failed: bool = False
    stray: Floats | None = None
    seconds: float = 0.0

    @classmethod
    def start(cls, paths: Floats, stream: Array, count: int, columns: int, goal: int) -> "Block":
        sums = np.zeros((3, count, columns)), np.zeros(columns), np.zeros(WIDTH)
        return cls(paths, stream, *sums, goal)

    def with_goal(self, goal: int) -> "Block":
        return replace(self, goal=goal)

    @property
    def is_done(self) -> bool:
        return self.failed or self.steps >= self.goal


class Worker:
    """Runs the units of one job, in one thread."""

    def __init__(self, job: Job) -> None:
        self.job = job

    @cached_property
    def _lockstep(self) -> Unadjusted:
        return Unadjusted(self.job)

    @cached_property
    def _single(self) -> Unadjusted:
        return Unadjusted(self.job, 1)

    @cached_property
    def _adjusted(self) -> Adjusted:
        return Adjusted(self.job)

    def run(self, level: Level, block: Block) -> Block:
        most = steps_per_call(self.job, level.gradients_per_step, level.width)
        steps = min(block.goal - block.steps, most)
        block = replace(
            block,
            stream=block.stream.copy(),
            totals=block.totals.copy(),
            counts=block.counts.copy(),
        )
        with np.errstate(all="ignore"):
            if level.kind == "adjusted":
                return self._run_adjusted(level, block, steps)
            stop = block.steps + steps
            while block.steps < stop and not block.failed:
                block = self._run_unadjusted(level, block, stop)
            return block

    def _run_unadjusted(self, level: Level, block: Block, stop: int) -> Block:
        """Go to `stop` or, on a single path, to the end of the batch if that comes first."""
        stepper, columns = self._lockstep if level.width > 1 else self._single, slice(None)
        if level.batch:
            batch = min(max(block.steps - level.warmup, 0) // level.batch, len(block.counts) - 1)
            columns = slice(batch, batch + 1)
            if batch < len(block.counts) - 1:
                stop = min(stop, level.warmup + (batch + 1) * level.batch)
        coupled, steps = level.kind == "coupled", stop - block.steps
        skip = min(max(level.warmup - block.steps, 0), steps)
        for buffer, path in zip(stepper.paths, block.paths, strict=False):
            buffer[...] = path
        stayed = stepper.advance(block.stream, level.step, coupled, skip, steps)
        paths = np.array(stepper.paths[: 1 + coupled])
        if stayed:
            block.totals[:, :, columns] += self._totals(*stepper.sums[: 1 + coupled])
            block.counts[columns] += steps - skip
        return replace(
            block,
            paths=paths,
            steps=stop,
            gradients=block.gradients + steps * level.gradients_per_step * level.width,
            failed=not stayed,
            seconds=block.seconds + stepper.seconds,
        )

    def _run_adjusted(self, level: Level, block: Block, steps: int) -> Block:
        chains, recording = self._adjusted, block.steps >= level.warmup
        if not recording:
            steps = min(steps, level.warmup - block.steps)
        chains.z[...] = block.paths[0]
        chains.sums.fill(0.0)
        chains.counters.fill(0.0)
        chains.counters[STREAK] = block.streaks
        chains.advance(block.stream, cycle(self.job, level.step), block.steps, steps)
        if recording:
            block.totals[...] += self._totals(chains.sums)
            block.counts[...] += steps
        stray = chains.stray()
        return replace(
            block,
            paths=np.array([chains.z]),
            streaks=chains.counters[STREAK].copy(),
            steps=block.steps + steps,
            gradients=block.gradients + (steps + 1) * WIDTH,
            stuck=block.stuck + recording * float(chains.counters[STUCK].sum()),
            stray=block.stray if stray is None else stray,
            seconds=block.seconds + chains.seconds,
        )

    def _totals(self, fine: Floats, coarse: Floats | None = None) -> Floats:
        job, count = self.job, self.job.target.count
        fine = fine.reshape(len(fine), -1)
        controlled = job.controls.apply(fine, count, job.frame)
        third = fine[:count]
        if coarse is not None:
            third = controlled[:count]
            controlled = job.controls.apply(fine - coarse.reshape(fine.shape), count, job.frame)
        return np.concatenate([controlled, third]).reshape(3, count, -1)
