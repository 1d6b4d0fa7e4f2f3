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
from ..kernels.calling import chunks
from ..metrics.spectral import Spectral, affords_dense
from ..sampler import Sampler
from ..search.attractors import other_attractors
from ..tuning import Tuning
from .curvature import MOST_STATES, stiffness
from .descent import FAR
from .start import first_spot
from .windows import MIXED, Bench, longest_window, pool_of, refuse_undefined, states_per_window

_MOST_RESTARTS = 8
"""Each with a quarter of the step, after a path ran away."""
_FIRST_REACH, _LONGEST_STEP = 0.1, 1e6
_STATES, _STATES_PER_UNKNOWN = 512, 3
_LARGEST_SPECTRUM = 100
"""Unknowns, up to which the drift's Jacobian is formed."""
_DECAYING = 1e-3
"""An eigenvalue with less than this share of its size in its real part only rotates."""
_CAP = 10
"""At the top step, a capped move is this many times as long as the law is wide."""
_EULER = replace(Overdamped.euler(has_density=False), rejects=True)


class DiffusionPilot:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._target, self._evaluate = bench, bench.target, bench.evaluate
        self._metric = Spectral.identity(bench.target.dim)

    def tune(self, x0: Floats | None) -> Tuning:
        """Unless contraction is proved, paths also start at any other attractor, and must meet."""
        bench = self._bench
        start = first_spot(self._evaluate, self._target.dim, x0, bench.explainer, bench.rng).x
        x = np.tile(start, (WIDTH, 1))
        tuning = self._windows(start, x, min(self._stable_step(x, _FIRST_REACH), _LONGEST_STEP))
        if tuning.flaws or self._target.traits.is_convex:
            return tuning
        others = other_attractors(self._evaluate, tuning.pool, bench.rng)
        if not len(others):
            return tuning
        x = tuning.pool[:WIDTH].copy()
        x[1::2] = others[np.arange(WIDTH // 2) % len(others)]
        return self._windows(start, x, tuning.top_step)

    def _windows(self, start: Floats, starts: Floats, step: float) -> Tuning:
        target, x, ceiling = self._target, starts, step
        count = states_per_window(target, max(_STATES, _STATES_PER_UNKNOWN * target.dim))
        thin, restarts = 1, 0
        while True:
            sampler = Sampler(target, self._metric, _EULER, target.origin(x))
            sample = self._sample(sampler, x, step, count, thin)
            if sample is None:
                restarts, step = restarts + 1, step / 4
                ceiling, x = step, starts
                if restarts == _MOST_RESTARTS:
                    raise _no_law()
                continue
            self._bench.keep(sampler, sample, step)
            x, times = sample.z[:, -1], sample.correlation_times()
            width = float(np.sqrt(sample.z.var(axis=1).mean(axis=0).sum()))
            stable = min(self._stable_step(x, max(width, 1e-8) * _FIRST_REACH), 4 * ceiling)
            mixed = thin > 1 and sample.steps >= MIXED * times.max() and step <= 2 * stable
            if mixed or sample.steps >= longest_window(sampler):
                break
            step, thin = min(stable, 2 * step), 2 * thin
        # Under an invariant law the drift points inwards on average, to balance the noise.
        if (((sample.z - start) * sample.g).sum(axis=(1, 2)) < 0).all():
            raise _no_law()
        refuse_undefined(sample.batches, self._bench.explainer)
        flaws = () if mixed else (Diagnosis(Fault.PATHS_APART, int(np.argmax(times))),)
        return self._tuning(sampler, sample, step, flaws)

    def _tuning(
        self, sampler: Sampler, sample: Sample, step: float, flaws: tuple[Diagnosis, ...]
    ) -> Tuning:
        z, g, f = sample.flat()
        correlation_steps = float(
            np.clip(sample.correlation_times().max(), 1, sample.steps / MIXED)
        )
        if affords_dense(self._target):
            controls, _ = fit_least_squares(z, g, f, 1)
        else:
            controls, _ = fit_coordinatewise(g, f, self._metric)
        width = max(float(np.sqrt(z.var(axis=0).sum())), 1e-8)
        dynamics = replace(_EULER, cap=_CAP * width / np.sqrt(step))
        return Tuning(
            sampler=replace(sampler, dynamics=dynamics, controls=controls),
            pool=pool_of(sample),
            variance=f.var(axis=0, ddof=1),
            effective=0.0,  # These draws carry the top step's bias.
            relaxation=step * max(correlation_steps, 2.0),
            top_step=step,
            flaws=flaws,
        )

    def _stable_step(self, x: Floats, reach: float) -> float:
        """A quarter of the step at which Euler's scheme would stop contracting at most of `x`."""
        dim = self._target.dim
        rates = stiffness(self._evaluate, self._metric, x, self._bench.rng, reach)
        if (
            dim <= _LARGEST_SPECTRUM
        ):  # A rotating drift needs a shorter step than its size alone suggests.
            for k, point in enumerate(x):
                forces = self._evaluate(point + reach * np.eye(dim + 1, dim))[1]
                values = np.linalg.eigvals(np.nan_to_num(forces[:-1] - forces[-1]) / reach)
                values = values[values.real > _DECAYING * np.abs(values)]
                if len(values):
                    rates[k] = max(np.abs(values).max(), (np.abs(values) ** 2 / values.real).max())
        return 0.5 / max(float(np.quantile(rates, MOST_STATES)), 1e-300)

    def _sample(
        self, sampler: Sampler, x: Floats, step: float, count: int, thin: int
    ) -> Sample | None:
        """`None` if a path ran away."""
        stepper, quantities = sampler.paths(), sampler.target.count
        stepper.states[0][...] = _EULER.start(x.T)
        z, batches = np.empty((WIDTH, count, x.shape[1])), np.zeros((WIDTH, BATCHES, quantities))
        most = sampler.steps_per_call(1)
        for state in range(count):
            for steps in chunks(thin, most):
                stayed = stepper.advance(self._bench.stream, step, False, 0, steps)
                self._bench.meter.spend(steps * WIDTH)
                if not stayed or not np.abs(stepper.states[0]).max() < FAR:
                    return None
                batches[:, state * BATCHES // count] += stepper.sums[0][:quantities].T
            z[:, state] = stepper.states[0][x.shape[1] :].T  # The last position inside the domain.
        points = z.reshape(-1, x.shape[1])
        g = self._evaluate(points)[1].reshape(z.shape)
        f = (sampler.target.quantities(points) - sampler.origin).reshape(WIDTH, count, quantities)
        return Sample(z, g, f, batches * BATCHES / (count * thin), count * thin)


def _no_law() -> SamplingError:
    return SamplingError(
        "The paths run away, however short the step. The diffusion seems to have no invariant "
        "law: check the sign of the drift, which must point back towards the centre."
    )
