"""The work unit: a pure function that takes one block of replicas some steps further.

Threads, executors, checkpoints and Ctrl-C all rest on it. A block carries its own random stream,
and where its work is cut into units depends on the model alone, so it ends with the same bits
wherever and whenever its units ran.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._blas import one_blas_thread
from ..chains.transition import Lockstep
from ..dynamics.base import Paths
from ..multilevel.levels import Block, Level
from ..sampler import Sampler


class Worker:
    """Runs the units of one sampler, in one thread."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler

    @cached_property
    def _block_paths(self) -> Paths:
        return self.sampler.paths()

    @cached_property
    def _single_path(self) -> Paths:
        return self.sampler.paths(1)

    @cached_property
    def _chains(self) -> Lockstep:
        return self.sampler.lockstep()

    def run(self, level: Level, block: Block) -> Block:
        most = self.sampler.steps_per_call(level.gradients_per_step, level.width)
        steps = min(block.goal - block.steps, most)
        block = replace(
            block,
            stream=block.stream.copy(),
            totals=block.totals.copy(),
            counts=block.counts.copy(),
        )
        with np.errstate(all="ignore"), one_blas_thread():
            if level.kind == "adjusted":
                return self._run_adjusted(level, block, steps)
            stop = block.steps + steps
            while block.steps < stop and not block.failed:
                block = self._run_unadjusted(level, block, stop)
            return block

    def _run_unadjusted(self, level: Level, block: Block, stop: int) -> Block:
        """Go to `stop` or, on a single path, to the end of the batch if that comes first."""
        stepper, columns = self._block_paths if level.width > 1 else self._single_path, slice(None)
        if level.batch:
            batch = min(max(block.steps - level.warmup, 0) // level.batch, len(block.counts) - 1)
            columns = slice(batch, batch + 1)
            if batch < len(block.counts) - 1:
                stop = min(stop, level.warmup + (batch + 1) * level.batch)
        coupled, steps = level.kind == "coupled", stop - block.steps
        skip = min(max(level.warmup - block.steps, 0), steps)
        for buffer, path in zip(stepper.states, block.paths, strict=False):
            buffer[...] = path
        stayed = stepper.advance(block.stream, level.step, coupled, skip, steps)
        paths = np.array(stepper.states[: level.path_count])
        if stayed:
            block.totals[:, :, columns] += self._totals(*stepper.sums[: level.path_count])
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
        chains, recording = self._chains, block.steps >= level.warmup
        if not recording:
            steps = min(steps, level.warmup - block.steps)
        chains.z[...], chains.streaks[...] = block.paths[0], block.streaks
        chains.sums.fill(0.0)
        done = chains.advance(block.stream, level.step, block.steps, steps)
        if recording:
            block.totals[...] += self._totals(chains.sums)
            block.counts[...] += steps
            block = replace(block, stuck=block.stuck + float(done.stuck.sum()))
        if done.divergent is not None:
            block = replace(block, divergent=self.sampler.metric.to_x(done.divergent))
        return replace(
            block,
            paths=np.array([chains.z]),
            streaks=chains.streaks.copy(),
            steps=block.steps + steps,
            gradients=block.gradients + done.gradients,
            seconds=block.seconds + done.seconds,
        )

    def _totals(self, fine: Floats, coarse: Floats | None = None) -> Floats:
        """The parts of `Block.totals`, from the sums of one path or two."""
        sampler, count = self.sampler, self.sampler.target.count
        fine = fine.reshape(len(fine), -1)
        controlled = sampler.controls.apply(fine, count, sampler.metric)
        last = fine[:count]
        if coarse is not None:
            last, gap = controlled[:count], fine - coarse.reshape(fine.shape)
            controlled = sampler.controls.apply(gap, count, sampler.metric)
        return np.concatenate([controlled, last]).reshape(3, count, -1)
