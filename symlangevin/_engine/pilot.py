"""Tune a run on a potential: short Metropolis-adjusted runs, in windows that double.

In very many dimensions an adjusted step must be far shorter than a stable one. Where nothing else
holds it back, the pilot drops the adjustment, and the run goes without adjusted chains.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import Floats
from .._codegen.lanes import WIDTH
from .chains import Chains, Sample
from .control_choice import choose_controls
from .frame import Frame, affords_dense, refit
from .job import Job, Scheme
from .kernels.adjusted import STREAK
from .scouting import funnel, heavy_tail, other_modes
from .start import Basin, find_bulk, first_spot
from .target import Goal, Narrator, Target
from .tuning import (
    MIXED,
    BasePilot,
    Tuning,
    longest_window,
    not_mixing,
    pool_of,
    refuse_undefined,
    states_per_window,
    stiffness,
)
from .watch import Watch

_LONGEST_STEP = 3.0
"""By here a proposal has forgotten where it came from."""
_SLOW = 25
"""Chains that forget their past in fewer steps than this are in no funnel."""
_MANY = 5000
_MOST_WINDOWS = 40


class Pilot(BasePilot):
    def __init__(self, target: Target, seed: int, narrator: Narrator, watch: Watch) -> None:
        super().__init__(target, seed, narrator, watch)
        self._step, self._acceptance = 1.0, 0.7
        self._unadjusted_step = 0.0

    def tune(self, x0: Floats | None, goal: Goal) -> Tuning:
        target, evaluate, rng = self._target, self._evaluate, self._rng
        start = first_spot(evaluate, target.dim, x0, self._narrator, rng)
        basin, frame = find_bulk(evaluate, target, start, self._narrator, rng)
        modes = other_modes(evaluate, basin, frame, target.force.cost, rng)
        chains = self._chains(frame, self._disperse(frame, modes))
        chains, sample, unmixed = self._adapt(chains, keep_starts=bool(modes))
        memory = float(np.clip(sample.correlation_times().max(), 1, sample.steps / MIXED))
        tail = self._heavy_tail(chains.job, sample, goal)
        # Separate modes look like heavy tails; a funnel's neck can look like a mode.
        flaws = self._funnel(chains.job, sample, memory), unmixed if modes else ""
        flaw = "; ".join(filter(None, flaws)) or tail or unmixed
        more = None if flaw else partial(chains.sample, self._step)
        controls, sample = choose_controls(chains.job, sample, goal, memory, more)
        z, _, f = sample.flat()
        step = self._unadjusted_step or self._step
        relaxation = max(1.0, float(z.var(axis=0).max()), 0.4 * memory * min(step, 0.7))
        effective = min(len(z), WIDTH * sample.steps / memory)
        if self._unadjusted_step:
            effective, memory = 0.0, 3 * relaxation / self._step
        return Tuning(
            job=replace(chains.job, controls=controls),
            pool=pool_of(sample),
            variance=f.var(axis=0, ddof=1),
            effective=effective,
            relaxation=relaxation,
            top_step=_top_step(self._curvatures(chains)),
            adjusted_step=self._step,
            memory=memory,
            flaw=flaw,
        )

    def _chains(self, frame: Frame, x: Floats) -> Chains:
        target = self._target
        job = Job(
            target, frame, Scheme(exponential=True, cap=np.sqrt(target.dim) + 4), target.origin(x)
        )
        return Chains(job, x, self._stream, self._narrator, self._watch)

    def _disperse(self, frame: Frame, modes: list[Basin]) -> Floats:
        """Starts around every mode, drawn in where the potential is far above a Gaussian's."""
        dim = self._target.dim
        normals = self._rng.standard_normal((WIDTH, dim))
        centres = np.tile(frame.centre, (WIDTH, 1))
        offsets = frame.to_x(normals) - centres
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

    def _adapt(self, chains: Chains, *, keep_starts: bool) -> tuple[Chains, Sample, str]:
        """Refit the frame and the step until both hold still and the chains have mixed."""
        target = self._target
        wanted = max(256, 3 * target.dim) if affords_dense(target) else 512
        count, thin = states_per_window(target, wanted), 1
        # Where other modes are known, chains that have not crossed soon are unlikely to.
        longest = longest_window(chains.job) // (8 if keep_starts else 1)
        for window in range(_MOST_WINDOWS):
            sample = None  # In many dimensions, two windows at once would not fit in memory.
            sample = chains.sample(self._prepare(chains, window), count, thin)
            refuse_undefined(sample.batches, self._narrator)
            frame, moved = refit(chains.job.frame, *sample.flat()[:2], target, self._rng)
            times = sample.correlation_times()
            at_limit = sample.steps >= longest or window == _MOST_WINDOWS - 1
            if window and sample.steps >= MIXED * times.max() and (moved < 1.6 or at_limit):
                return chains, sample, ""
            if at_limit:
                break
            if sample.stuck > 1e-3:
                self._acceptance = min(0.9, self._acceptance + 0.05)
            x = chains.x
            if window < 3 and not keep_starts:  # A chain that has never moved had a bad start.
                frozen = chains.stepper.counters[STREAK] >= sample.steps
                x[frozen] = x[np.argmin(chains.stepper.counters[STREAK])]
            chains = self._chains(frame, x)
            if window == 0 or moved < 3 or window % 2:
                doubled = states_per_window(target, min(2 * count * WIDTH, max(wanted, 1024)))
                count, thin = (doubled, thin) if doubled > count else (count, 2 * thin)
        assert sample is not None
        return chains, sample, not_mixing(self._narrator.label(int(np.argmax(times))))

    def _prepare(self, chains: Chains, window: int) -> float:
        """Burn in for a window, and give its step."""
        if not self._unadjusted_step:
            self._tune_step(chains)
            if window == 1 and self._target.dim >= _MANY and self._step < 0.2:
                curvatures = self._curvatures(chains)
                is_even = curvatures.max() < 2 * curvatures.min()
                if is_even and _top_step(curvatures) > 8 * self._step:
                    self._unadjusted_step = _top_step(curvatures) / 2
        if self._unadjusted_step:
            chains.stepper.adjusts = False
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

    def _heavy_tail(self, job: Job, sample: Sample, goal: Goal) -> str:
        f = sample.flat()[2]
        moments = (
            job.origin + f.mean(axis=0),
            f.var(axis=0) + (0 if goal.relative else np.square(goal.eps)),
        )
        quantity = heavy_tail(self._evaluate, self._target, job.frame, *moments, self._narrator)
        if quantity is None:
            return ""
        return (
            f"{self._narrator.label(quantity)} has tails so heavy that its variance is infinite "
            "or beyond a run's reach, so no error bar holds (estimate a probability or a "
            "logarithm, or tighten the prior)"
        )

    def _funnel(self, job: Job, sample: Sample, memory: float) -> str:
        if memory < _SLOW:
            return ""
        drift = job.scheme.move(self._step, self._target).drift
        z = sample.z[:, :: max(1, sample.z.shape[1] // 16)].reshape(-1, self._target.dim)
        narrowing = funnel(self._evaluate, job.frame, z, drift, self._rng)
        if narrowing is None:
            return ""
        return (
            f"the law narrows into a funnel along {self._narrator.label(narrowing)}, too far for "
            "any fixed step, so part of it goes unseen (use a non-centred form)"
        )

    def _curvatures(self, chains: Chains) -> Floats:
        return stiffness(self._evaluate, chains.job.frame, chains.stepper.z.T, self._rng, 0.5)


def _top_step(curvatures: Floats) -> float:
    """The longest step that is stable at most of the curvatures that the chains met."""
    high, step = float(np.quantile(curvatures, 0.8)), 1.0
    while -np.expm1(-step) * high > 1.3 and step > 1e-9:
        step /= 2
    return step
