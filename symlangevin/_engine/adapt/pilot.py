"""Tune a run on a potential: short Metropolis-adjusted runs, in windows that double.

In very many dimensions an adjusted step must be far shorter than a stable one. Where nothing else
holds it back, the pilot drops the adjustment, and the run goes without adjusted chains.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..chains.local import Chains, Sample
from ..chains.mala import Mala
from ..controls.choice import choose_controls
from ..diagnostics.diagnoses import Diagnosis, Fault
from ..diagnostics.scouting import funnel, heavy_tail, other_modes
from ..dynamics.overdamped import Overdamped
from ..execution.meter import Meter
from ..metrics.base import Metric
from ..metrics.spectral import affords_dense
from ..sampler import Sampler
from ..target import Explainer, Goal, Target
from ..tuning import Tuning
from .curvature import MOST_STATES, stiffness
from .start import Basin, find_bulk, first_spot
from .windows import MIXED, BasePilot, longest_window, pool_of, refuse_undefined, states_per_window

_LONGEST_STEP = 3.0
"""By here a proposal has forgotten where it came from."""
_SLOW = 25
"""Chains that forget their past in fewer steps than this are in no funnel."""
_MANY = 5000
_MOST_WINDOWS = 40
Flaws = tuple[Diagnosis, ...]


class Pilot(BasePilot):
    def __init__(self, target: Target, seed: int, explainer: Explainer, meter: Meter) -> None:
        super().__init__(target, seed, explainer, meter)
        self._step, self._acceptance = 1.0, 0.7
        self._unadjusted_step = 0.0

    def tune(self, x0: Floats | None, goal: Goal) -> Tuning:
        target, evaluate, rng = self._target, self._evaluate, self._rng
        start = first_spot(evaluate, target.dim, x0, self._explainer, rng)
        basin, metric = find_bulk(evaluate, target, start, self._explainer, rng)
        modes = other_modes(evaluate, basin, metric, target.force.cost, rng)
        chains = self._chains(metric, self._disperse(metric, modes))
        chains, sample, unmixed = self._adapt(chains, keep_starts=bool(modes))
        correlation_steps = float(
            np.clip(sample.correlation_times().max(), 1, sample.steps / MIXED)
        )
        tail = self._heavy_tail(chains.sampler, sample, goal)
        # Separate modes look like heavy tails; a funnel's neck can look like a mode.
        flaws = self._funnel(chains.sampler, sample, correlation_steps) + (unmixed if modes else ())
        flaws = flaws or tail or unmixed
        more = None if flaws else partial(chains.sample, self._step)
        controls, sample = choose_controls(chains.sampler, sample, goal, correlation_steps, more)
        z, _, f = sample.flat()
        step = self._unadjusted_step or self._step
        relaxation = max(1.0, float(z.var(axis=0).max()), 0.4 * correlation_steps * min(step, 0.7))
        effective = min(len(z), WIDTH * sample.steps / correlation_steps)
        if self._unadjusted_step:
            effective, correlation_steps = 0.0, 3 * relaxation / self._step
        return Tuning(
            sampler=replace(chains.sampler, controls=controls),
            pool=pool_of(sample),
            variance=f.var(axis=0, ddof=1),
            effective=effective,
            relaxation=relaxation,
            top_step=_top_step(chains, self._curvatures(chains)),
            adjusted_step=self._step,
            correlation_steps=correlation_steps,
            flaws=flaws,
        )

    def _chains(self, metric: Metric, x: Floats) -> Chains:
        target = self._target
        dynamics = Overdamped(exponential=True, cap=np.sqrt(target.dim) + 4)
        sampler = Sampler(target, metric, dynamics, target.origin(x), Mala(dynamics))
        return Chains(sampler, x, self._stream, self._explainer, self._meter)

    def _disperse(self, metric: Metric, modes: list[Basin]) -> Floats:
        """Starts around every mode, drawn in where the potential is far above a Gaussian's."""
        dim = self._target.dim
        normals = self._rng.standard_normal((WIDTH, dim))
        centres = np.tile(metric.centre, (WIDTH, 1))
        offsets = metric.to_x(normals) - centres
        for k, mode in enumerate(modes):
            lanes = slice(k + 1, None, len(modes) + 1)
            centres[lanes], offsets[lanes] = mode.spot.x, mode.scale * normals[lanes]
        ceiling = self._evaluate(centres)[0] + dim + 5
        for _ in range(30):
            high = ~(self._evaluate(centres + offsets)[0] <= ceiling)
            if not high.any():
                break
            offsets[high] /= 2
        return centres + offsets

    def _adapt(self, chains: Chains, *, keep_starts: bool) -> tuple[Chains, Sample, Flaws]:
        """Refit the metric and the step until both hold still and the chains have mixed."""
        target = self._target
        wanted = max(256, 3 * target.dim) if affords_dense(target) else 512
        count, thin = states_per_window(target, wanted), 1
        # Where other modes are known, chains that have not crossed soon are unlikely to.
        longest = longest_window(chains.sampler) // (8 if keep_starts else 1)
        for window in range(_MOST_WINDOWS):
            sample = None  # In many dimensions, two windows at once would not fit in memory.
            sample = chains.sample(self._prepare(chains, window), count, thin)
            refuse_undefined(sample.batches, self._explainer)
            metric, moved = chains.sampler.metric.refit(*sample.flat()[:2], target, self._rng)
            times = sample.correlation_times()
            at_limit = sample.steps >= longest or window == _MOST_WINDOWS - 1
            if window and sample.steps >= MIXED * times.max() and (moved < 1.6 or at_limit):
                return chains, sample, ()
            if at_limit:
                break
            if sample.stuck > 1e-3:
                self._acceptance = min(0.9, self._acceptance + 0.05)
            x = chains.x
            if window < 3 and not keep_starts:  # A chain that has never moved had a bad start.
                frozen = chains.lockstep.streaks >= sample.steps
                x[frozen] = x[np.argmin(chains.lockstep.streaks)]
            chains = self._chains(metric, x)
            if window == 0 or moved < 3 or window % 2:
                doubled = states_per_window(target, min(2 * count * WIDTH, max(wanted, 1024)))
                count, thin = (doubled, thin) if doubled > count else (count, 2 * thin)
        assert sample is not None
        return chains, sample, (Diagnosis(Fault.NOT_MIXING, int(np.argmax(times))),)

    def _prepare(self, chains: Chains, window: int) -> float:
        """Burn in for a window, and give its step."""
        if not self._unadjusted_step:
            self._tune_step(chains)
            if window == 1 and self._target.dim >= _MANY and self._step < 0.2:
                curvatures = self._curvatures(chains)
                is_even = curvatures.max() < 2 * curvatures.min()
                if is_even and _top_step(chains, curvatures) > 8 * self._step:
                    self._unadjusted_step = _top_step(chains, curvatures) / 2
        if self._unadjusted_step:
            chains.lockstep.adjusts = False
            chains.run(self._unadjusted_step, 12)
        return self._unadjusted_step or self._step

    def _tune_step(self, chains: Chains) -> None:
        """Steer the acceptance rate to its target. This is the window's burn-in too."""
        close = 0
        for _ in range(40):
            gap = float(chains.run(self._step, 4).mean()) - self._acceptance
            factor = 0.25 if gap < -0.45 else np.exp(3 * gap / (1 + close))
            self._step = min(self._step * float(factor), _LONGEST_STEP)
            close += gap > -0.2
            if close == 4 or (close > 1 and self._step == _LONGEST_STEP):
                return

    def _heavy_tail(self, sampler: Sampler, sample: Sample, goal: Goal) -> Flaws:
        f = sample.flat()[2]
        moments = (
            sampler.origin + f.mean(axis=0),
            f.var(axis=0) + (0 if goal.relative else np.square(goal.eps)),
        )
        quantity = heavy_tail(
            self._evaluate, self._target, sampler.metric, *moments, self._explainer
        )
        if quantity is None:
            return ()
        return (Diagnosis(Fault.HEAVY_TAIL, quantity),)

    def _funnel(self, sampler: Sampler, sample: Sample, correlation_steps: float) -> Flaws:
        if correlation_steps < _SLOW:
            return ()
        drift = sampler.dynamics.step(self._step).drift
        z = sample.z[:, :: max(1, sample.z.shape[1] // 16)].reshape(-1, self._target.dim)
        narrowing = funnel(self._evaluate, sampler.metric, z, drift, self._rng)
        if narrowing is None:
            return ()
        return (Diagnosis(Fault.FUNNEL, narrowing),)

    def _curvatures(self, chains: Chains) -> Floats:
        return stiffness(self._evaluate, chains.sampler.metric, chains.lockstep.z.T, self._rng, 0.5)


def _top_step(chains: Chains, curvatures: Floats) -> float:
    """The longest step that is stable at most of the curvatures that the chains met."""
    return chains.sampler.dynamics.stable_step(float(np.quantile(curvatures, MOST_STATES)))
