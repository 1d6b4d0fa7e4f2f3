"""Adapt Metropolis-adjusted chains to a potential, in windows that double.

In very many dimensions a single adjusted step must be far shorter than a stable one. Trajectories
make up for that. In a run that may not take them, the windows drop the adjustment instead, where
nothing else holds the step back, and the run goes without adjusted chains.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..chains.leaps import Leap, fold
from ..chains.local import Chains, Sample
from ..chains.mala import CAUTIOUS, Mala, angle_of
from ..dynamics.base import Dynamics
from ..metrics.base import Metric
from ..metrics.spectral import affords_dense
from .curvature import MOST_STATES, stiffness
from .stepping import QUARTER_TURN, Stepping
from .windows import MIXED, Bench, longest_window, refuse_undefined, states_per_window

_TOO_STUCK = 1e-3
"""After each window with more than this share of stuck steps, the steps grow more careful."""
_SLUGGISH = 8
"""Chains that take more steps than this to forget their past try other lengths of trajectory."""
_FEWEST_STEPS = 96
"""However long the trajectories are, a window may have this many."""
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
    def turn(self) -> float:
        return self.mala.length * angle_of(self.step)

    @property
    def time_per_step(self) -> float:
        """Of a diffusion that goes as far, and no further than across the law."""
        step = self.unadjusted_step or self.step * self.mala.length**2
        return _TIME_PER_STEP * min(step, _LONGEST_TIME)

    @property
    def time_in_tails(self) -> float:
        """The same where the law is nearly flat. There a trajectory runs straight on."""
        if self.unadjusted_step or self.mala.length == 1:
            return self.time_per_step
        return _TIME_PER_STEP * min(self.turn, QUARTER_TURN) ** 2 / 2

    @property
    def correlation_steps(self) -> float:
        return float(np.clip(self.sample.longest_correlation(), 1, self.sample.steps / MIXED))


def top_step(bench: Bench, chains: Chains, dynamics: Dynamics) -> float:
    """The longest step that is stable at most of the curvatures that the chains met."""
    return dynamics.stable_step(float(np.quantile(_curvatures(bench, chains), MOST_STATES)))


def _curvatures(bench: Bench, chains: Chains) -> Floats:
    return stiffness(bench.evaluate, chains.sampler.metric, chains.z, bench.rng, _REACH)


def _is_centred(z: Floats) -> bool:
    """To within a standard deviation. Trajectories and kinetic paths turn about the centre, and the
    first one is a mode, from which a scale's mean can lie further the more unknowns there are."""
    return bool((np.abs(z.mean(axis=0)) <= z.std(axis=0)).all())


class Adapter:
    """Refits the metric and the step until both hold still and the chains have mixed.

    The metric is that of the main mode: draws from the others are folded onto it first.
    """

    def __init__(self, bench: Bench, stepping: Stepping, *, keep_starts: bool) -> None:
        self._bench, self._stepping, self._keep_starts = bench, stepping, keep_starts
        self._unadjusted_step = 0.0

    def adapt(self, metric: Metric, x: Floats, leaps: tuple[Leap, ...], most: float) -> Adapted:
        """No window is longer than `most` gradients for each chain."""
        bench, target, met_edge = self._bench, self._bench.target, False
        wanted = (
            max(_STATES, _STATES_PER_UNKNOWN * target.dim)
            if affords_dense(target)
            else _STATES_FOR_LOW_RANK
        )
        count, thin = states_per_window(target, wanted), 2 * len(leaps) or 1
        stepping, window = self._stepping, 0
        if stepping.is_tuned:  # The chains are warm, so the first window would only be burn-in.
            window, count = 1, states_per_window(target, min(2 * count * WIDTH, _MOST_STATES))
        while True:
            chains = stepping.chains(metric, x, leaps)
            chains.met_edge = met_edge
            sample = chains.sample(self._prepare(chains, window), count, thin)
            refuse_undefined(sample.batches, bench.explainer)
            bench.keep(chains.sampler, sample, stepping.step)
            z, g, _ = fold(leaps, *sample.flat()[:2])
            refitted, moved = metric.refit(z, g, target, bench.rng)
            is_settled = moved < _SETTLED and _is_centred(z)
            memory, met_edge = sample.longest_correlation(), chains.met_edge
            limit = max(min(most, longest_window(chains.sampler)) / stepping.length, _FEWEST_STEPS)
            at_limit = sample.steps >= limit or window == _MOST_WINDOWS - 1
            has_mixed = window > 0 and sample.steps >= MIXED * memory
            if at_limit or (has_mixed and is_settled and not self._grows_cautious(chains, sample)):
                unmixed = None if has_mixed else int(np.argmax(sample.correlation_times()))
                return Adapted(
                    chains, sample, stepping.step, self._unadjusted_step, unmixed, met_edge
                )
            is_measured = window > 0 and moved < _UNSETTLED and 2 * sample.steps >= _FEWEST_STEPS
            if stepping.may_travel and is_measured and memory > _SLUGGISH and not leaps:
                stepping.choose_turn(chains, sample)
            stepping.loosen()
            x = self._next_starts(chains, sample, window)
            metric, leaps = refitted, tuple(leap.moved(metric, refitted) for leap in leaps)
            if window == 0 or moved < _UNSETTLED or window % 2:
                doubled = states_per_window(
                    target, min(2 * count * WIDTH, max(wanted, _MOST_STATES))
                )
                count, thin = (doubled, thin) if doubled > count else (count, 2 * thin)
            window += 1
            del sample, z, g  # In many dimensions, two windows at once would not fit in memory.

    def _grows_cautious(self, chains: Chains, sample: Sample) -> bool:
        """Change to cautious steps, once, if the chains stick or the law has a steep side."""
        if self._stepping.fractions is CAUTIOUS or self._unadjusted_step:
            return False
        if not sample.stuck:
            z = sample.flat()[0]
            steepest = z[
                np.argsort(-np.square(sample.flat()[1]).sum(axis=1), kind="stable")[: WIDTH // 2]
            ]
            states = np.vstack([steepest, chains.z[: WIDTH // 2]])
            found = stiffness(
                self._bench.evaluate, chains.sampler.metric, states, self._bench.rng, _REACH
            )
            if found.max() < _UNEVEN * max(1.0, float(np.median(found[WIDTH // 2 :]))):
                return False
        self._stepping.fractions = CAUTIOUS
        return True

    def _next_starts(self, chains: Chains, sample: Sample, window: int) -> Floats:
        if sample.stuck > _TOO_STUCK and window >= _EARLY_WINDOWS:
            if self._stepping.fractions is CAUTIOUS:
                self._stepping.accept_more()
            self._stepping.fractions = CAUTIOUS
        x, streaks = chains.x, chains.streaks
        if window < _EARLY_WINDOWS and not self._keep_starts:
            x[streaks >= sample.steps] = x[np.argmin(streaks)]  # It never moved: a bad start.
        return x

    def _prepare(self, chains: Chains, window: int) -> float:
        """Burn in for a window, and give its step."""
        stepping = self._stepping
        if not self._unadjusted_step:
            stepping.tune(chains, ignores_worst=self._keep_starts)
            if window == 1 and not stepping.may_travel and chains.sampler.adjusted.is_local:
                self._unadjusted_step = self._step_without_adjustment(chains)
        if self._unadjusted_step:
            chains.use(chains.sampler.adjusted, adjusts=False)
            chains.run(self._unadjusted_step, _UNADJUSTED_BURN_IN)
        return self._unadjusted_step or stepping.step

    def _step_without_adjustment(self, chains: Chains) -> float:
        """0 unless it is the adjustment alone that holds the step back."""
        bench, step = self._bench, self._stepping.step
        if bench.target.dim < _MANY or step >= _SHORT_STEP:
            return 0.0
        curvatures = _curvatures(bench, chains)
        top = top_step(bench, chains, chains.sampler.dynamics)
        is_even = curvatures.max() < _EVEN * curvatures.min()
        return top / 2 if is_even and top > _WORTH_DROPPING * step else 0.0
