"""Drive the inner loops from Python. A stepper owns buffers, so each thread needs its own."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._codegen.kernel import rows
from .._codegen.lanes import WIDTH
from .job import Job, compiled_loop, prepared
from .kernels import adjusted, langevin
from .kernels.langevin import Move

_OPERATIONS_PER_CALL = 8e8
"""A call returns after about a tenth of a second, since Ctrl-C arrives only between calls."""


def steps_per_call(job: Job, gradients_per_step: int, width: int = WIDTH) -> int:
    lanes = max(width, 8)  # One path gains little from the vector units.
    return max(1, int(_OPERATIONS_PER_CALL / (job.cost * gradients_per_step * lanes)))


def chunks(total: int, most: int) -> Iterator[int]:
    """Sizes of at most `most` that add up to `total`."""
    return (min(most, total - done) for done in range(0, total, most))


class _Stepper:
    def __init__(self, job: Job, width: int) -> None:
        self.job, self.width = job, width
        self.machine = job.machine(width)
        self.seconds = 0.0
        """The time that the last call spent in the kernel. It feeds forecasts, never tuning."""

    def _call(self, function: Any, *args: Any) -> Any:
        loop = compiled_loop(function, self.width, (self.machine, *args))
        began = time.perf_counter()
        result = loop(self.machine, *args)
        self.seconds = time.perf_counter() - began
        return result


class Unadjusted(_Stepper):
    """Langevin paths. `paths` and `sums` hold the fine path's and the coarse path's."""

    def __init__(self, job: Job, width: int = WIDTH) -> None:
        super().__init__(job, width)
        target = job.target
        self.paths = (rows(target.dim, width), rows(target.dim, width))
        self.sums = (rows(job.sum_rows, width), rows(job.sum_rows, width))
        size = target.noise_dim or target.dim
        self._normals = rows(_even_rows(2 * size * width))
        self._single_rows = _even_rows(size * width)
        variates = self._normals if width > 1 else self._normals.reshape(-1)
        self._buffers = langevin.Buffers(
            g=rows(target.dim, width),
            f=rows(target.count, width),
            normals=self._normals,
            first=variates[:size],
            second=variates[size : 2 * size],
            shake=prepared(target.shake, width),
            shaken=rows(0 if target.has_density else target.dim, width),
        )

    def advance(self, stream: Array, step: float, coupled: bool, skip: int, steps: int) -> bool:
        """Replace `sums` with those of the next steps. False if a path left the domain."""
        scheme, target = self.job.scheme, self.job.target
        fine = scheme.move(step, target)
        coarse = scheme.move(2 * step, target)._replace(noise=fine.noise)
        buffers = self._buffers
        if not coupled:
            buffers = buffers._replace(normals=self._normals[: self._single_rows])
        for sums in self.sums[: 1 + coupled]:
            sums.fill(0.0)
        state = (buffers, stream, self.paths, self.sums, (fine, coarse), scheme.carry(step))
        stayed = self._call(langevin.advance, *state, coupled, skip, steps)
        return bool(stayed and all(np.isfinite(path).all() for path in self.paths[: 1 + coupled]))


class Adjusted(_Stepper):
    """Metropolis-adjusted chains at `z`. `sums` and `counters` run on until they are cleared."""

    def __init__(self, job: Job) -> None:
        super().__init__(job, WIDTH)
        dim, count = job.target.dim, job.target.count
        self._here, self._there = (
            adjusted.Point(rows(dim), rows(dim), rows(count)) for _ in range(2)
        )
        self._normals, self._stray = rows(_even_rows((dim + 2) * WIDTH)), rows(dim)
        self.z, self.sums, self.counters = self._here.z, rows(job.sum_rows), rows(3)
        self.adjusts = True

    def advance(
        self, stream: Array, moves: Sequence[Move], phase: int, steps: int, thin: int = 0
    ) -> Floats:
        """Every `thin`-th state, as (state, z + g + f + potential, lane). Costs steps + 1."""
        size = 2 * self.job.target.dim + self.job.target.count + 1
        snapshots = rows(size * (steps // thin) if thin else 0)
        self._stray.fill(np.nan)
        state = (stream, self._normals, self._here, self._there, np.array(moves).reshape(-1))
        outputs = (self.sums, self.counters, self._stray, snapshots)
        self._call(adjusted.advance, *state, *outputs, max(thin, 1), phase, steps, self.adjusts)
        return snapshots.reshape(-1, size, WIDTH)

    def stray(self) -> Floats | None:
        """A point of the last call at which the potential was NaN."""
        lanes = np.flatnonzero(np.isfinite(self._stray).all(axis=0))
        return self.job.frame.to_x(self._stray[:, lanes[0]]) if len(lanes) else None


def cycle(job: Job, step: float) -> list[Move]:
    """Every fourth proposal is shorter, to free a chain from a spot of high curvature."""
    return [job.scheme.move(size, job.target) for size in (step, step, step, step / 4)]


def _even_rows(variates: int) -> int:
    return 2 * -(-variates // (2 * WIDTH))
