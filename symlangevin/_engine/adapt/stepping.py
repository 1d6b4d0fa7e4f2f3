"""Tune the step of adjusted chains, and the length of their trajectories."""

import math
from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Ints
from ..._runtime.lanes import WIDTH
from ..chains.leaps import Leap
from ..chains.local import Chains, Sample
from ..chains.mala import USUAL, Mala, angle_of, step_of
from ..dynamics.overdamped import Overdamped
from ..metrics.base import Metric
from ..sampler import Sampler
from .windows import Bench

_FORCE_CAP = 4
"""Beyond the root of the dimension, which is the usual length of a whitened force."""
_LONGEST_STEP, _SINGLE_STEP = 3.0, 2.0
"""By the first a proposal has forgotten where it came from. Where two steps make a turn with ease,
the next tuning tries the second, which makes it alone."""
_ACCEPTANCE, _RAISE, _MOST_ACCEPTANCE = 0.7, 0.05, 0.9
_TRAJECTORY_RAISE = 0.1
"""A rejected trajectory wastes more than a step does."""
_RAISE_FOR_TAILS, _MANY = 0.08, 1000
"""Rejections gather in the tails, and hold a chain there for long. That is not so among this many
unknowns, whose errors add up alike everywhere. At kinks, a higher rate is too dear."""
_MOST_TRIALS, _CLOSE_TRIALS = 40, 4
_HOPELESS, _CLOSE, _GAIN = -0.45, -0.2, 3
"""Gaps in acceptance: below the first the step is quartered, and above the second it is close."""
QUARTER_TURN = math.pi / 2
"""After it, a standard normal has forgotten where it was."""
_SHORTEST_TURN, _LONGEST_TURN = 0.85, 1.2
"""The shares of its turn between which a trajectory ends."""
_FIRST_LENGTH, _LENGTH_GROWTH, _LONGEST = 4, 3, 256
"""While the metric is poor, long trajectories are wasted. Their limit grows with each tuning."""
_SLOW_QUANTITIES, _PROBE_STEPS, _WORTHWHILE = 4, 12, 1.15
"""A length is tried on so many unknowns, for so many steps, and must gain this factor."""
_TURNS = (QUARTER_TURN / 4, QUARTER_TURN * 16)


class Stepping:
    """A trajectory lasts about a `turn`. Without `may_travel`, it is always one step."""

    def __init__(self, bench: Bench, *, may_travel: bool) -> None:
        self._bench, self._longest = bench, _FIRST_LENGTH if may_travel else 1
        self._acceptance, self.is_tuned = _ACCEPTANCE, False
        self.may_travel, self.step, self.turn = may_travel, 1.0, QUARTER_TURN
        self.fractions: tuple[float, ...] = USUAL

    @property
    def length(self) -> int:
        return min(math.ceil(_SHORTEST_TURN * self.turn / angle_of(self.step)), self._longest)

    @property
    def _most_step(self) -> float:
        return step_of(_LONGEST_TURN * self.turn / self.length)

    @property
    def _wanted_rate(self) -> float:
        target, rate = self._bench.target, self._acceptance
        if self.length > 1:
            minds_tails = target.dim < _MANY and not target.traits.has_cases
            rate += _TRAJECTORY_RAISE + _RAISE_FOR_TAILS * minds_tails
        return min(rate, _MOST_ACCEPTANCE)

    def on(self, bench: Bench) -> "Stepping":
        """As it stands, for the same law in other coordinates."""
        self._bench = bench
        return self

    def chains(self, metric: Metric, x: Floats, leaps: tuple[Leap, ...] = ()) -> Chains:
        bench, target = self._bench, self._bench.target
        dynamics = Overdamped(exponential=True, cap=np.sqrt(target.dim) + _FORCE_CAP)
        transition = Mala(dynamics, self.fractions, leaps, self.length)
        sampler = Sampler(target, metric, dynamics, target.origin(x), transition)
        return Chains(sampler, x, [bench.stream], bench.explainer, bench.meter)

    def accept_more(self) -> None:
        self._acceptance = min(_MOST_ACCEPTANCE, self._acceptance + _RAISE)

    def tune(self, chains: Chains, *, ignores_worst: bool = False) -> None:
        """Steer the acceptance rate to its target. This is a window's burn-in too.

        A step that was tuned before needs fewer trials, which counts where each is many gradients.
        """
        if self.length == 2 and self.step == self._most_step:
            self.step = _SINGLE_STEP
        close = _CLOSE_TRIALS // 2 if self.is_tuned and self.length > 1 else 0
        steps = len(self.fractions) * (1 if chains.sampler.adjusted.is_local else 2)
        for _ in range(_MOST_TRIALS):
            self._apply(chains)
            rates = chains.run(self.step, steps)
            if ignores_worst:  # A chain in a narrower mode says nothing about the step.
                rates = np.sort(rates)[WIDTH // 4 :]
            gap = float(rates.mean()) - self._wanted_rate
            factor = 0.25 if gap < _HOPELESS else np.exp(_GAIN * gap / (1 + close))
            self.step = min(self.step * float(factor), _LONGEST_STEP)
            close += int(gap > _CLOSE)
            if close == _CLOSE_TRIALS or (close > 1 and self.step == _LONGEST_STEP):
                break
        self.step = min(self.step, self._most_step)
        self._apply(chains)
        self.is_tuned = True

    def loosen(self) -> None:
        """Allow longer trajectories from the next tuning on."""
        if self.may_travel:
            self._longest = min(_LENGTH_GROWTH * self._longest, _LONGEST)

    def _apply(self, chains: Chains) -> None:
        mala = chains.sampler.adjusted
        assert isinstance(mala, Mala)
        chains.use(replace(mala, length=self.length))

    def choose_turn(self, chains: Chains, sample: Sample) -> None:
        """Double the turn, or else halve it, while the sample's slowest unknowns gain by that."""
        dim = chains.sampler.target.dim
        slow = np.argsort(-sample.correlation_times()[:dim], kind="stable")[:_SLOW_QUANTITIES]
        x = chains.sampler.metric.to_x(sample.flat()[0])[:, slow]
        best, first = self._yield(chains, slow, x), self.turn
        for factor in (2, 0.5):
            while _TURNS[0] <= factor * self.turn <= _TURNS[1]:
                before = self.step, self.turn, self.length
                self.turn = factor * self.length * angle_of(self.step)
                if self.length != before[2]:
                    self.tune(chains)
                found = 0.0 if self.length == before[2] else self._yield(chains, slow, x)
                if not found > _WORTHWHILE * best:
                    self.step, self.turn, _ = before
                    break
                best = found
            if self.turn != first:
                break
        self._apply(chains)

    def _yield(self, chains: Chains, slow: Ints, usual: Floats) -> float:
        """Independent draws for each gradient, by the mean squared jump of each unknown's rank and
        of its distance from the median. The second sees a path that merely swings across."""
        z = chains.states(self.step, _PROBE_STEPS, 1)[..., : chains.sampler.target.dim]
        x = chains.sampler.metric.to_x(z.reshape(-1, z.shape[2]))[:, slow].T
        ranks = np.array([np.searchsorted(np.sort(a), b) for a, b in zip(usual.T, x, strict=True)])
        ranks = ranks.reshape(len(slow), *z.shape[:2]) / len(usual)
        jumps = np.square(np.diff([ranks, np.abs(2 * ranks - 1)])).mean(axis=(2, 3))
        lost = min(6 * float(jumps.mean(axis=1).min()), 1.0)  # A uniform's variance is 1 / 12.
        return lost / (2 - lost) / self.length
