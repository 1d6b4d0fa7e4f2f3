"""Adapt Metropolis-adjusted chains to a potential, in windows that double.

In very many dimensions an adjusted step must be far shorter than a stable one. Where nothing else
holds it back, the windows drop the adjustment, and the run goes without adjusted chains.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..chains.leaps import Leap, fold
from ..chains.local import Chains, Sample
from ..chains.mala import CAUTIOUS, USUAL, Mala
from ..dynamics.overdamped import Overdamped
from ..metrics.base import Metric
from ..metrics.spectral import affords_dense
from ..sampler import Sampler
from .curvature import MOST_STATES, stiffness
from .windows import MIXED, Bench, longest_window, refuse_undefined, states_per_window

_FORCE_CAP = 4
"""Beyond the root of the dimension, which is the usual length of a whitened force."""
_LONGEST_STEP = 3.0
"""By here a proposal has forgotten where it came from."""
_ACCEPTANCE, _RAISE, _MOST_ACCEPTANCE, _TOO_STUCK = 0.7, 0.05, 0.9, 1e-3
"""The rate aimed at, which is raised after each window with more than this share of stuck steps."""
_MOST_TRIALS, _CLOSE_TRIALS = 40, 4
_HOPELESS, _CLOSE, _GAIN = -0.45, -0.2, 3
"""Gaps in acceptance: below the first the step is quartered, and above the second it is close."""
_STATES, _STATES_PER_UNKNOWN, _STATES_FOR_LOW_RANK, _MOST_STATES = 256, 3, 512, 1024
"""Kept of a window, for the metric. Longer windows are thinned."""
_MOST_WINDOWS, _EARLY_WINDOWS = 40, 6
"""The early windows are burn-in: a chain that sticks in one is a straggler from the start."""
_SETTLED, _UNSETTLED = 1.6, 3
"""Factors by which a scale moves in a refit: little enough to stop, and too much to go longer."""
_MANY, _SHORT_STEP, _EVEN, _WORTH_DROPPING = 5000, 0.2, 2, 8
"""With so many unknowns, a step this short, and curvatures within this factor of each other, the
adjustment is dropped if that gives a step this many times as long."""
_UNADJUSTED_BURN_IN = 12
_REACH = 0.5
"""Of a standard deviation: the distance over which curvature is measured, as a step feels it."""
_UNEVEN = 8
"""A largest curvature this many times the median calls for cautious steps."""
_TIME_PER_STEP, _LONGEST_TIME = 0.4, 0.7
"""A step diffuses for this share of its length, and a longer one for no more than this."""


@dataclass(frozen=True, eq=False)
class Adapted:
    """`unmixed` is the slowest quantity, if the chains never mixed. With an `unadjusted_step`,
    the sample was taken at that."""

    chains: Chains
    sample: Sample
    step: float
    unadjusted_step: float
    unmixed: int | None
    met_edge: bool

    @property
    def mala(self) -> Mala:
        transition = self.chains.sampler.adjusted
        assert isinstance(transition, Mala)
        return transition

    @property
    def time_per_step(self) -> float:
        return _TIME_PER_STEP * min(self.unadjusted_step or self.step, _LONGEST_TIME)

    @property
    def correlation_steps(self) -> float:
        return float(np.clip(self.sample.correlation_times().max(), 1, self.sample.steps / MIXED))


def top_step(bench: Bench, chains: Chains) -> float:
    """The longest step that is stable at most of the curvatures that the chains met."""
    return chains.sampler.dynamics.stable_step(
        float(np.quantile(_curvatures(bench, chains), MOST_STATES))
    )


def _curvatures(bench: Bench, chains: Chains) -> Floats:
    return stiffness(bench.evaluate, chains.sampler.metric, chains.lockstep.z.T, bench.rng, _REACH)


class Adapter:
    """Refits the metric and the step until both hold still and the chains have mixed.

    The metric is that of the main mode: draws from the others are folded onto it first.
    """

    def __init__(self, bench: Bench, *, keep_starts: bool) -> None:
        self._bench, self._keep_starts = bench, keep_starts
        self._step, self._acceptance, self._unadjusted_step = 1.0, _ACCEPTANCE, 0.0
        self._fractions: tuple[float, ...] = USUAL

    def adapt(self, metric: Metric, x: Floats, leaps: tuple[Leap, ...], most: float) -> Adapted:
        """No window is longer than `most` steps."""
        bench, target, met_edge = self._bench, self._bench.target, False
        wanted = (
            max(_STATES, _STATES_PER_UNKNOWN * target.dim)
            if affords_dense(target)
            else _STATES_FOR_LOW_RANK
        )
        count, thin = states_per_window(target, wanted), 2 * len(leaps) or 1
        window = 0
        while True:
            chains = self._chains(metric, x, leaps)
            chains.met_edge = met_edge
            sample = chains.sample(self._prepare(chains, window), count, thin)
            refuse_undefined(sample.batches, bench.explainer)
            bench.keep(chains.sampler, sample, self._step)
            z, g, _ = sample.flat()
            refitted, moved = metric.refit(*fold(leaps, z, g)[:2], target, bench.rng)
            times, met_edge = sample.correlation_times(), chains.met_edge
            at_limit = (
                sample.steps >= min(most, longest_window(chains.sampler))
                or window == _MOST_WINDOWS - 1
            )
            has_mixed = window > 0 and sample.steps >= MIXED * times.max()
            if at_limit or (
                has_mixed and moved < _SETTLED and not self._grows_cautious(chains, sample)
            ):
                unmixed = None if has_mixed else int(np.argmax(times))
                return Adapted(chains, sample, self._step, self._unadjusted_step, unmixed, met_edge)
            x = self._next_starts(chains, sample, window)
            metric, leaps = refitted, tuple(leap.moved(metric, refitted) for leap in leaps)
            if window == 0 or moved < _UNSETTLED or window % 2:
                doubled = states_per_window(
                    target, min(2 * count * WIDTH, max(wanted, _MOST_STATES))
                )
                count, thin = (doubled, thin) if doubled > count else (count, 2 * thin)
            window += 1
            del sample, z, g  # In many dimensions, two windows at once would not fit in memory.

    def _chains(self, metric: Metric, x: Floats, leaps: tuple[Leap, ...]) -> Chains:
        bench, target = self._bench, self._bench.target
        dynamics = Overdamped(exponential=True, cap=np.sqrt(target.dim) + _FORCE_CAP)
        transition = Mala(dynamics, self._fractions, leaps)
        sampler = Sampler(target, metric, dynamics, target.origin(x), transition)
        return Chains(sampler, x, bench.stream, bench.explainer, bench.meter)

    def _grows_cautious(self, chains: Chains, sample: Sample) -> bool:
        """Change to cautious steps, once, if the chains stick or the law has a steep side."""
        if self._fractions is CAUTIOUS or self._unadjusted_step:
            return False
        if not sample.stuck:
            z = sample.flat()[0]
            steepest = z[
                np.argsort(-np.square(sample.flat()[1]).sum(axis=1), kind="stable")[: WIDTH // 2]
            ]
            states = np.vstack([steepest, chains.lockstep.z.T[: WIDTH // 2]])
            found = stiffness(
                self._bench.evaluate, chains.sampler.metric, states, self._bench.rng, _REACH
            )
            if found.max() < _UNEVEN * max(1.0, float(np.median(found[WIDTH // 2 :]))):
                return False
        self._fractions = CAUTIOUS
        return True

    def _next_starts(self, chains: Chains, sample: Sample, window: int) -> Floats:
        if sample.stuck > _TOO_STUCK and window >= _EARLY_WINDOWS:
            if self._fractions is CAUTIOUS:
                self._acceptance = min(_MOST_ACCEPTANCE, self._acceptance + _RAISE)
            self._fractions = CAUTIOUS
        x, streaks = chains.x, chains.lockstep.streaks
        if window < _EARLY_WINDOWS and not self._keep_starts:
            x[streaks >= sample.steps] = x[np.argmin(streaks)]  # It never moved: a bad start.
        return x

    def _prepare(self, chains: Chains, window: int) -> float:
        """Burn in for a window, and give its step."""
        if not self._unadjusted_step:
            self._tune_step(chains)
            is_held_back = self._bench.target.dim >= _MANY and self._step < _SHORT_STEP
            if window == 1 and is_held_back and chains.sampler.adjusted.is_local:
                curvatures, top = _curvatures(self._bench, chains), top_step(self._bench, chains)
                if (
                    curvatures.max() < _EVEN * curvatures.min()
                    and top > _WORTH_DROPPING * self._step
                ):
                    self._unadjusted_step = top / 2
        if self._unadjusted_step:
            chains.lockstep.adjusts = False
            chains.run(self._unadjusted_step, _UNADJUSTED_BURN_IN)
        return self._unadjusted_step or self._step

    def _tune_step(self, chains: Chains) -> None:
        """Steer the acceptance rate to its target. This is the window's burn-in too."""
        close, steps = 0, len(self._fractions) * (1 if chains.sampler.adjusted.is_local else 2)
        for _ in range(_MOST_TRIALS):
            rates = chains.run(self._step, steps)
            if self._keep_starts:  # A chain in a narrower mode says nothing about the step.
                rates = np.sort(rates)[WIDTH // 4 :]
            gap = float(rates.mean()) - self._acceptance
            factor = 0.25 if gap < _HOPELESS else np.exp(_GAIN * gap / (1 + close))
            self._step = min(self._step * float(factor), _LONGEST_STEP)
            close += int(gap > _CLOSE)
            if close == _CLOSE_TRIALS or (close > 1 and self._step == _LONGEST_STEP):
                return
