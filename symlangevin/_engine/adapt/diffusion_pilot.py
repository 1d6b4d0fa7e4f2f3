"""Tune a run on a diffusion. With no density, the pilot is itself a run of Euler paths."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ...errors import SamplingError
from ..chains.local import BATCHES, Sample
from ..controls.regression import fit_coordinatewise, fit_least_squares
from ..diagnostics.diagnoses import Diagnosis, Fault
from ..dynamics.overdamped import Overdamped
from ..execution.meter import Meter
from ..kernels.calling import chunks
from ..metrics.spectral import Spectral, affords_dense
from ..sampler import Sampler
from ..target import Explainer, Goal, Target
from ..tuning import Tuning
from .curvature import MOST_STATES, stiffness
from .descent import FAR
from .start import first_spot
from .windows import MIXED, BasePilot, longest_window, pool_of, refuse_undefined, states_per_window

_MOST_RESTARTS = 8


class DiffusionPilot(BasePilot):
    def __init__(self, target: Target, seed: int, explainer: Explainer, meter: Meter) -> None:
        super().__init__(target, seed, explainer, meter)
        self._metric = Spectral.identity(target.dim)

    def tune(self, x0: Floats | None, goal: Goal) -> Tuning:
        target = self._target
        start = first_spot(self._evaluate, target.dim, x0, self._explainer, self._rng).x
        x = np.tile(start, (WIDTH, 1))
        step = ceiling = min(self._stable_step(x, 0.1), 1e6)
        count, thin, restarts = states_per_window(target, max(512, 3 * target.dim)), 1, 0
        while True:
            sampler = Sampler(target, self._metric, Overdamped.euler(False), target.origin(x))
            sample = self._sample(sampler, x, step, count, thin)
            if sample is None:
                restarts, step = restarts + 1, step / 4
                ceiling, x = step, np.tile(start, (WIDTH, 1))
                if restarts == _MOST_RESTARTS:
                    raise self._no_law(start)
                continue
            x, times = sample.z[:, -1], sample.correlation_times()
            stable = min(self._stable_step(x, self._spread(sample) / 10), 4 * ceiling)
            mixed = thin > 1 and sample.steps >= MIXED * times.max() and step <= 2 * stable
            if mixed or sample.steps >= longest_window(sampler):
                break
            step, thin = min(stable, 2 * step), 2 * thin
        # Under an invariant law the drift points inwards on average, to balance the noise.
        if (((sample.z - start) * sample.g).sum(axis=(1, 2)) < 0).all():
            raise self._no_law(start)
        refuse_undefined(sample.batches, self._explainer)
        flaws = () if mixed else (Diagnosis(Fault.NOT_MIXING, int(np.argmax(times))),)
        return self._tuning(sampler, sample, step, flaws)

    def _tuning(
        self, sampler: Sampler, sample: Sample, step: float, flaws: tuple[Diagnosis, ...]
    ) -> Tuning:
        z, g, f = sample.flat()
        correlation_steps = max(1.0, float(sample.correlation_times().max()))
        if affords_dense(self._target):
            controls, _ = fit_least_squares(z, g, f, 1)
        else:
            controls, _ = fit_coordinatewise(g, f, self._metric)
        # At the top step, a capped move is ten times as long as the law is wide.
        dynamics = Overdamped.euler(False, cap=10 * self._spread(sample) / np.sqrt(step))
        return Tuning(
            sampler=replace(sampler, dynamics=dynamics, controls=controls),
            pool=pool_of(sample),
            variance=f.var(axis=0, ddof=1),
            effective=0.0,  # These draws carry the top step's bias.
            relaxation=step * max(correlation_steps, 2.0),
            top_step=step,
            flaws=flaws,
        )

    @staticmethod
    def _spread(sample: Sample) -> float:
        return max(float(np.sqrt(sample.z.var(axis=(0, 1)).sum())), 1e-8)

    def _stable_step(self, x: Floats, reach: float) -> float:
        """A quarter of the step at which Euler's scheme would stop contracting at most of `x`."""
        dim = self._target.dim
        rates = stiffness(self._evaluate, self._metric, x, self._rng, reach)
        if dim <= 100:  # A rotating drift needs a shorter step than its size alone suggests.
            for k, point in enumerate(x):
                forces = self._evaluate(point + reach * np.eye(dim + 1, dim))[1]
                values = np.linalg.eigvals(np.nan_to_num(forces[:-1] - forces[-1]) / reach)
                values = values[values.real > 1e-3 * np.abs(values)]
                if len(values):
                    rates[k] = max(np.abs(values).max(), (np.abs(values) ** 2 / values.real).max())
        return 0.5 / max(float(np.quantile(rates, MOST_STATES)), 1e-300)

    def _sample(
        self, sampler: Sampler, x: Floats, step: float, count: int, thin: int
    ) -> Sample | None:
        """`None` if a path ran away."""
        stepper, quantities = sampler.paths(), sampler.target.count
        stepper.states[0][...] = x.T
        z, batches = np.empty((WIDTH, count, x.shape[1])), np.zeros((WIDTH, BATCHES, quantities))
        most = sampler.steps_per_call(1)
        for state in range(count):
            for steps in chunks(thin, most):
                stayed = stepper.advance(self._stream, step, False, 0, steps)
                self._meter.spend(steps * WIDTH)
                if not stayed or not np.abs(stepper.states[0]).max() < FAR:
                    return None
                batches[:, state * BATCHES // count] += stepper.sums[0][:quantities].T
            z[:, state] = stepper.states[0].T
        points = z.reshape(-1, x.shape[1])
        g = self._evaluate(points)[1].reshape(z.shape)
        f = (sampler.target.quantities(points) - sampler.origin).reshape(WIDTH, count, quantities)
        return Sample(z, g, f, batches * BATCHES / (count * thin), count * thin)

    def _no_law(self, start: Floats) -> SamplingError:
        edges = (self._explainer.outside_domain(start + shift) for shift in (-1e3, 1e3))
        return SamplingError(
            "The paths run away or turn NaN, however short the step. "
            + next(
                filter(None, edges),
                "The diffusion seems to have no invariant law: check the sign of the drift, "
                "which must point back towards the centre.",
            )
        )
