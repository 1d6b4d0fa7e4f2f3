"""The paper's baselines: many independent ULA or MALA paths, each read once, at its end."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._codegen.lanes import WIDTH
from ..errors import SamplingError
from .budget import refuse_over_an_hour
from .chains import refuse_stray
from .diagnostics import shortfall
from .driver import Request, separate_draws, stop_reason
from .frame import Frame
from .job import Job, Scheme
from .kernels.noise import new_stream
from .outcome import LevelSummary, Outcome, empty_outcome
from .steppers import Adjusted, Unadjusted, chunks, steps_per_call
from .tuning import LEVELS
from .watch import OutOfTime, Watch

_PROBE_BLOCKS = 2
_PATHS, _PROBES = range(2)


@dataclass(frozen=True)
class Design:
    adjusted: bool
    step: float
    steps: int
    paths: int

    @property
    def name(self) -> str:
        return "mala" if self.adjusted else "ula"


class _Paths:
    """Runs blocks of paths, in one thread. `alive` is cleared to make it stop."""

    def __init__(self, job: Job, design: Design, request: Request, alive: list[bool]) -> None:
        self._job, self._design, self._request, self._alive = job, design, request, alive
        self._stepper = Adjusted(job) if design.adjusted else Unadjusted(job)

    def _chunks(self, steps: int) -> Iterator[int]:
        for chunk in chunks(steps, steps_per_call(self._job, 3)):
            if not self._alive[0]:
                raise OutOfTime
            yield chunk

    def ends(self, x: Floats, stream: Array, steps: int) -> Floats:
        """Where paths from the rows of `x` are after so many steps."""
        stepper, step = self._stepper, self._design.step
        z = stepper.z if isinstance(stepper, Adjusted) else stepper.paths[0]
        z[...] = x.T
        for chunk in self._chunks(steps):
            if isinstance(stepper, Adjusted):
                stepper.advance(stream, [self._job.scheme.move(step, self._job.target)], 0, chunk)
                refuse_stray(stepper.stray(), self._request.narrator)
            elif not stepper.advance(stream, step, False, chunk, chunk):
                raise _ran_away(step)
        return z.T.copy()

    def halving_gap(self, x: Floats, stream: Array) -> Floats:
        """The change in the quantities' time averages when the step is halved."""
        stepper, total = self._stepper, np.zeros((self._job.target.count, WIDTH))
        assert isinstance(stepper, Unadjusted)
        for path in stepper.paths:
            path[...] = x.T
        for recorded in (False, True):
            for chunk in self._chunks(self._design.steps):
                if not stepper.advance(stream, self._design.step / 2, True, 0, chunk):
                    raise _ran_away(self._design.step)
                total += recorded * np.subtract(*stepper.sums)[: len(total)]
        return total.T / self._design.steps


def _ran_away(step: float) -> SamplingError:
    return SamplingError(
        f"A path with the step {step:g} ran away or left the model's domain. Use a shorter step."
    )


class Baseline:
    def __init__(self, request: Request, design: Design, start: Floats, watch: Watch) -> None:
        self._request, self._design, self._watch = request, design, watch
        target = request.target
        origin = target.origin(start[None])
        self._job = Job(target, Frame.identity(target.dim), Scheme(), origin)
        self._start, self._alive = np.tile(start, (WIDTH, 1)), [True]
        self._sums, self._count = np.zeros((2, target.count)), 0

    def fit(self) -> Outcome:
        request, design, watch = self._request, self._design, self._watch
        bias, draws, stopped = np.full(request.target.count, np.nan), None, []
        try:
            self._check_budget()
            with ThreadPoolExecutor(request.cores) as pool:
                try:
                    bias = self._run(pool)
                finally:
                    self._alive[0] = False
            if request.shape[1]:
                draws = separate_draws(request, design.step, watch)
        except (KeyboardInterrupt, OutOfTime) as stop:
            stopped = [stop_reason(stop)]
        if self._count < 2:
            return empty_outcome(len(bias), design.name, watch.gradients, stopped)
        offset, square = self._sums / self._count
        variance = np.maximum(square - offset**2, 0) * self._count / (self._count - 1)
        mean, sd, mcse = (
            self._job.origin + offset,
            np.sqrt(variance),
            np.sqrt(variance / self._count),
        )
        mcse = np.maximum(mcse, request.target.is_condition * 1.5 / self._count)
        rmse, tolerance = np.hypot(mcse, bias), request.goal.tolerance(sd) + 1e-150
        problems = stopped + ([draws.flaw] if draws and draws.flaw else [])
        problems += shortfall(rmse, tolerance, 0 * sd, request.target.claimed, request.narrator)
        horizon = design.step * design.steps
        level = LevelSummary(
            step=design.step,
            horizon=horizon * self._count,
            warmup=horizon,
            replicas=self._count,
            gradients=design.steps * self._count,
            weight=1.0,
            correction=mean,
            variance=variance * horizon,
        )
        statistics = np.array([mean, sd, mcse, bias, rmse])
        return Outcome(
            statistics, design.name, watch.gradients, problems, levels=[level], draws=draws
        )

    def _paths(self) -> _Paths:
        return _Paths(self._job, self._design, self._request, self._alive)

    def _check_budget(self) -> None:
        design, gradients = self._design, float(self._design.steps) * max(self._design.paths, WIDTH)
        if self._watch.max_seconds is not None or gradients * self._job.cost < 1e10:
            return
        paths, stream = self._paths(), new_stream(0)
        steps = min(design.steps, steps_per_call(self._job, 3))
        paths.ends(self._start, stream, 1)
        began = time.perf_counter()
        paths.ends(self._start, stream, steps)
        seconds = (time.perf_counter() - began) / (steps * WIDTH) * gradients / self._request.cores
        instead = "fit_mlpa usually needs far fewer. "
        refuse_over_an_hour(seconds, gradients, self._request.goal.eps, order=3, instead=instead)

    def _run(self, pool: ThreadPoolExecutor) -> Floats:
        """Sum over the paths, a wave of tasks at a time and in a fixed order. Gives the bias."""
        design, blocks = self._design, -(-self._design.paths // WIDTH)
        each = max(1, steps_per_call(self._job, 3) // (design.steps + 50))
        tasks = (range(first, min(first + each, blocks)) for first in range(0, blocks, each))
        while wave := list(islice(tasks, 4 * self._request.cores)):
            for task, future in [(task, pool.submit(self._sum_blocks, task)) for task in wave]:
                sums, count = self._await(future)
                self._sums += sums
                self._count += count
                self._watch.gradients += len(task) * WIDTH * (design.steps + design.adjusted)
                if self._watch.listener is not None:
                    done, total = self._count * design.steps, design.paths * design.steps
                    self._watch.listener.progress(done, total, np.nan)
        probes = [pool.submit(self._probe, block) for block in range(_PROBE_BLOCKS)]
        gaps = np.mean([self._await(probe) for probe in probes], axis=0)
        self._watch.gradients += (
            _PROBE_BLOCKS * WIDTH * design.steps * (3 if design.adjusted else 9)
        )
        return np.abs(gaps).sum(axis=0)

    def _await(self, future: Future[Any]) -> Any:
        while not wait([future], timeout=0.1).done:
            self._watch.check()
        self._watch.check()
        return future.result()

    def _sum_blocks(self, blocks: range) -> tuple[Floats, int]:
        design, paths, sums, count = self._design, self._paths(), np.zeros_like(self._sums), 0
        for block in blocks:
            stream = new_stream(self._request.seed, LEVELS, _PATHS, block)
            ends = paths.ends(self._start, stream, design.steps)[: design.paths - block * WIDTH]
            f = self._job.target.quantities(ends) - self._job.origin
            sums += f.sum(axis=0), (f * f).sum(axis=0)
            count += len(ends)
        return sums, count

    def _probe(self, block: int) -> Floats:
        """The two biases: of stopping at the horizon, and (for ULA) of the step.

        For the first, paths that have already run one horizon take the same noise as fresh ones.
        """
        paths, steps, quantities = self._paths(), self._design.steps, self._job.target.quantities
        stream = new_stream(self._request.seed, LEVELS, _PROBES, block)
        warm = paths.ends(self._start, stream, steps)
        fresh, again = (
            paths.ends(self._start, stream.copy(), steps),
            paths.ends(warm, stream, steps),
        )
        early = (quantities(again) - quantities(fresh)).mean(axis=0)
        if self._design.adjusted:
            return np.array([early, 0 * early])
        return np.array([early, 2 * paths.halving_gap(again, stream).mean(axis=0)])
