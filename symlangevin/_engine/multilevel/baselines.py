"""The paper's baselines: many independent ULA or MALA paths, each read once, at its end."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..._arrays import Array, Floats
from ..._runtime.lanes import WIDTH
from ..._runtime.noise import new_stream
from ...errors import SamplingError
from ..adapt.setup import separate_draws
from ..chains.draws import arranged
from ..chains.local import refuse_undefined_point
from ..chains.mala import Mala
from ..chains.transition import Lockstep
from ..diagnostics.checks import shortfall
from ..diagnostics.diagnoses import Diagnosis, in_words, stopped_by
from ..dynamics.base import Paths
from ..dynamics.overdamped import Overdamped
from ..execution.budget import WORTH_TIMING, refuse_over_an_hour
from ..execution.meter import Meter, OutOfTime
from ..kernels.calling import chunks
from ..metrics.spectral import Spectral
from ..outcome import LevelSummary, Outcome, empty_outcome
from ..request import Request
from ..sampler import Sampler
from ..state import Draws
from ..streams import LEVELS
from .assess import UNSEEN_EVENTS

_PROBE_BLOCKS = 2
"""Blocks of paths on which the biases are measured."""
_STEPS_PER_START = 50
"""Starting a block takes about as long as this many steps."""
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

    def __init__(
        self, sampler: Sampler, design: Design, request: Request, alive: list[bool]
    ) -> None:
        self._sampler, self._design, self._request, self._alive = sampler, design, request, alive
        self._stepper = sampler.lockstep() if design.adjusted else sampler.paths()

    def _chunks(self, steps: int) -> Iterator[int]:
        for chunk in chunks(steps, self._sampler.steps_per_call(3)):
            if not self._alive[0]:
                raise OutOfTime
            yield chunk

    def ends(self, x: Floats, stream: Array, steps: int) -> Floats:
        """Where paths from the rows of `x` are after so many steps."""
        stepper, step = self._stepper, self._design.step
        z = stepper.z if isinstance(stepper, Lockstep) else stepper.states[0]
        z[...] = x.T
        for chunk in self._chunks(steps):
            if isinstance(stepper, Lockstep):
                done = stepper.advance(stream, step, 0, chunk)
                refuse_undefined_point(done.divergent, self._request.explainer, rejected=True)
            elif not stepper.advance(stream, step, False, chunk, chunk):
                raise _ran_away(step)
        return z.T.copy()

    def halving_gap(self, x: Floats, stream: Array) -> Floats:
        """The change in the quantities' time averages when the step is halved."""
        stepper, total = self._stepper, np.zeros((self._sampler.target.count, WIDTH))
        assert isinstance(stepper, Paths)
        for path in stepper.states:
            path[...] = x.T
        for recorded in (False, True):
            for chunk in self._chunks(self._design.steps):
                if not stepper.advance(stream, self._design.step / 2, True, 0, chunk):
                    raise _ran_away(self._design.step)
                if recorded:
                    total += np.subtract(*stepper.sums)[: len(total)]
        return total.T / self._design.steps


def _ran_away(step: float) -> SamplingError:
    return SamplingError(
        f"A path with the step {step:g} ran away or left the model's domain. Use a shorter step."
    )


class Baseline:
    def __init__(self, request: Request, design: Design, start: Floats, meter: Meter) -> None:
        self._request, self._design, self._meter = request, design, meter
        target = request.target
        euler, metric = Overdamped.euler(True), Spectral.identity(target.dim)
        origin = target.origin(start[None])
        self._sampler = Sampler(target, metric, euler, origin, Mala(euler, (1.0,)))
        self._start, self._alive = np.tile(start, (WIDTH, 1)), [True]
        self._sums, self._count = np.zeros((2, target.count)), 0

    def fit(self) -> Outcome:
        request, design, meter = self._request, self._design, self._meter
        bias, draws = np.full(request.target.count, np.nan), None
        found: list[Diagnosis] = []
        rough: deque[Callable[[], Draws]] = deque(maxlen=1)
        try:
            self._check_budget()
            with ThreadPoolExecutor(request.cores) as pool:
                try:
                    bias = self._run(pool)
                finally:
                    self._alive[0] = False
            if request.shape[1]:
                draws = separate_draws(request, design.step, meter, rough.append)
        except (KeyboardInterrupt, OutOfTime) as stop:
            found = [stopped_by(stop)]
            draws = arranged(rough[0](), request.shape) if rough else None
        if self._count < 2:
            return empty_outcome(
                len(bias), design.name, meter.gradients, in_words(found, request.explainer)
            )
        offset, square = self._sums / self._count
        variance = np.maximum(square - offset**2, 0) * self._count / (self._count - 1)
        mean, sd, mcse = (
            self._sampler.origin + offset,
            np.sqrt(variance),
            np.sqrt(variance / self._count),
        )
        mcse = np.maximum(mcse, request.target.is_condition * UNSEEN_EVENTS / self._count)
        rmse, tolerance = np.hypot(mcse, bias), request.goal.tolerance(sd) + 1e-150
        found += [
            *(draws.flaws if draws else ()),
            *shortfall(rmse, tolerance, request.target.claimed),
        ]
        problems = in_words(found, request.explainer)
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
            statistics, design.name, meter.gradients, problems, levels=[level], draws=draws
        )

    def _paths(self) -> _Paths:
        return _Paths(self._sampler, self._design, self._request, self._alive)

    def _check_budget(self) -> None:
        design, gradients = self._design, float(self._design.steps) * max(self._design.paths, WIDTH)
        if self._meter.max_seconds is not None or gradients * self._sampler.cost < WORTH_TIMING:
            return
        paths, stream = self._paths(), new_stream(0)
        steps = min(design.steps, self._sampler.steps_per_call(3))
        paths.ends(self._start, stream, 1)
        began = time.perf_counter()
        paths.ends(self._start, stream, steps)
        seconds = (time.perf_counter() - began) / (steps * WIDTH) * gradients / self._request.cores
        instead = "fit_mlpa usually needs far fewer. "
        refuse_over_an_hour(seconds, gradients, self._request.goal.eps, order=3, instead=instead)

    def _run(self, pool: ThreadPoolExecutor) -> Floats:
        """Sum over the paths, a wave of tasks at a time and in a fixed order. Gives the bias."""
        design, blocks = self._design, -(-self._design.paths // WIDTH)
        each = max(1, self._sampler.steps_per_call(3) // (design.steps + _STEPS_PER_START))
        tasks = (range(first, min(first + each, blocks)) for first in range(0, blocks, each))
        while wave := list(islice(tasks, 4 * self._request.cores)):
            for task, future in [(task, pool.submit(self._sum_blocks, task)) for task in wave]:
                sums, count = self._await(future)
                self._sums += sums
                self._count += count
                self._meter.count(len(task) * WIDTH * (design.steps + int(design.adjusted)))
                if self._meter.listener is not None:
                    done, total = self._count * design.steps, design.paths * design.steps
                    self._meter.listener.progress(done, total, np.nan)
        probes = [pool.submit(self._probe, block) for block in range(_PROBE_BLOCKS)]
        gaps = np.mean([self._await(probe) for probe in probes], axis=0)
        self._meter.count(_PROBE_BLOCKS * WIDTH * design.steps * (3 if design.adjusted else 9))
        return np.abs(gaps).sum(axis=0)

    def _await(self, future: Future[Any]) -> Any:
        while not wait([future], timeout=0.1).done:
            self._meter.check()
        self._meter.check()
        return future.result()

    def _sum_blocks(self, blocks: range) -> tuple[Floats, int]:
        design, paths, sums, count = self._design, self._paths(), np.zeros_like(self._sums), 0
        for block in blocks:
            stream = new_stream(self._request.seed, LEVELS, _PATHS, block)
            ends = paths.ends(self._start, stream, design.steps)[: design.paths - block * WIDTH]
            f = self._sampler.target.quantities(ends) - self._sampler.origin
            sums += f.sum(axis=0), (f * f).sum(axis=0)
            count += len(ends)
        return sums, count

    def _probe(self, block: int) -> Floats:
        """The two biases: of stopping at the horizon, and (for ULA) of the step.

        For the first, paths that have already run one horizon take the same noise as fresh ones.
        """
        paths, steps, quantities = (
            self._paths(),
            self._design.steps,
            self._sampler.target.quantities,
        )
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
