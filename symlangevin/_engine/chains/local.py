"""Metropolis-adjusted chains, run here and now: for the pilot and for the draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._arrays import Array, Floats
from ..._runtime.lanes import WIDTH
from ...errors import SamplingError
from ..execution.meter import Meter
from ..kernels.calling import chunks
from ..sampler import Sampler
from ..target import Explainer, MappedExplainer
from .transition import Steps, Transition

BATCHES = 4
_BLOCK_OPERATIONS, _WARMUPS, _MOST_BLOCKS, _BLOCK_ROWS = 2e8, 12, 8, 8e6
"""A block has at least this much work, and this many warm-ups' worth of steps. All the blocks'
buffers together have at most so many rows: a gigabyte."""


@dataclass(frozen=True, eq=False)
class Sample:
    """States of some chains, each array (chain, state, ...). `f` is less the sampler's origin.

    `batches` holds the means of f over every step of each of `BATCHES` stretches of each chain.
    `extras` are a map's control variates.
    """

    z: Floats
    g: Floats
    f: Floats
    batches: Floats
    steps: int
    stuck: float = 0.0
    extras: Floats | None = None

    def flat(self) -> tuple[Floats, Floats, Floats]:
        z, g, f = (a.reshape(-1, a.shape[-1]) for a in (self.z, self.g, self.f))
        return z, g, f

    def flat_extras(self) -> Floats:
        rows = self.z.shape[0] * self.z.shape[1]
        return (
            np.zeros((rows, 0))
            if self.extras is None
            else self.extras.reshape(rows, self.extras.shape[2])
        )

    def correlation_times(self) -> Floats:
        """Each quantity's integrated autocorrelation time in steps, by batch means."""
        spread = self.batches.var(axis=(0, 1), ddof=1) * self.steps / BATCHES
        variance = np.maximum(self.f.var(axis=(0, 1)), self.batches.var(axis=(0, 1)))
        return np.divide(spread, variance, out=np.ones_like(spread), where=variance > 0)

    def longest_correlation(self) -> float:
        """Of many times that are alike, the longest is mostly noise, and that is taken off."""
        times, batches = self.correlation_times(), self.batches[..., 0].size
        luck = special.ndtri(len(times) / (len(times) + 1)) * np.sqrt(2 / batches)
        usual = float(np.median(times))
        return max(usual, float(times.max() - luck * usual))


def refuse_undefined_point(point: Floats | None, explainer: Explainer, *, rejected: bool) -> bool:
    """Whether `point` is past an edge of the law. It is no error if a step there was `rejected`,
    unless the user should have declared that edge."""
    found = None if point is None else explainer.outside_domain(point)
    if found is not None and (found.is_fixed or not rejected):
        raise SamplingError(f"A path left the domain of the model. {found.reason}")
    return found is not None


class Chains:
    """A block of chains for each of `streams`, from the rows of `x`.

    `proposals` counts each chain's tried and accepted so far, and `stuck` its stuck steps.
    `met_edge` says that a proposal has left a support that moves with the unknowns.
    """

    def __init__(
        self,
        sampler: Sampler,
        x: Floats,
        streams: Sequence[Array],
        explainer: Explainer,
        meter: Meter,
    ) -> None:
        self.sampler, self._blocks = sampler, [(sampler.lockstep(), stream) for stream in streams]
        starts = np.split(sampler.metric.to_z(x), len(streams))
        for (lockstep, _), z in zip(self._blocks, starts, strict=True):
            lockstep.z[...] = z.T
        self.proposals, self.stuck = np.zeros((2, len(x))), np.zeros(len(x))
        self.met_edge = False
        self._explainer, self._meter, self._phase = explainer, meter, 0

    @property
    def z(self) -> Floats:
        return np.hstack([lockstep.z for lockstep, _ in self._blocks]).T

    @property
    def x(self) -> Floats:
        return self.sampler.metric.to_x(np.ascontiguousarray(self.z))

    @property
    def streaks(self) -> Floats:
        return np.concatenate([lockstep.streaks for lockstep, _ in self._blocks])

    def use(self, transition: Transition, *, adjusts: bool = True) -> None:
        """Go on with another transition, which has the same leaps."""
        self.sampler = replace(self.sampler, transition=transition)
        for lockstep, _ in self._blocks:
            lockstep.transition, lockstep.adjusts = transition, adjusts

    def run(self, step: float, steps: int) -> Floats:
        """Each chain's acceptance rate over so many steps."""
        before = self.proposals
        for chunk in chunks(steps, self._most):
            self._advance(step, chunk, 0)
        return self.acceptance_since(before)

    def acceptance_since(self, proposals: Floats) -> Floats:
        tried, accepted = self.proposals - proposals
        return accepted / np.maximum(tried, 1)

    def states(self, step: float, count: int, thin: int) -> Floats:
        """(chain, state, the rows of `Steps.states`), for every `thin`-th of the next states."""
        parts = []
        if thin > self._most:
            for _ in range(count):
                self.run(step, thin - 1)
                parts.append(self._advance(step, 1, 1))
        else:
            for chunk in chunks(count, self._most // thin):
                parts.append(self._advance(step, thin * chunk, thin))
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).transpose(2, 0, 1)

    def sample(self, step: float, count: int, thin: int) -> Sample:
        """`count` states of each chain, a multiple of `BATCHES`."""
        target, chains = self.sampler.target, len(self.stuck)
        sizes = target.dim, target.dim, target.count, target.extra_count
        each, stuck_before = count // BATCHES, self.stuck
        z, g, f, extras = arrays = [np.empty((chains, count, size)) for size in sizes]
        batches = np.empty((chains, BATCHES, target.count))
        for batch in range(BATCHES):
            for lockstep, _ in self._blocks:
                lockstep.sums.fill(0.0)
            parts = np.split(self.states(step, each, thin), np.cumsum(sizes), axis=2)
            for array, part in zip(arrays, parts, strict=False):
                array[:, batch * each : (batch + 1) * each] = part
            sums = np.hstack([lockstep.sums[: target.count] for lockstep, _ in self._blocks])
            batches[:, batch] = sums.T / (each * thin)
        stuck = float((self.stuck - stuck_before).mean()) / (count * thin)
        f -= self.sampler.origin
        return Sample(z, g, f, batches, count * thin, stuck, extras)

    @property
    def _most(self) -> int:
        return self.sampler.steps_per_call(self.sampler.adjusted.gradients_per_step)

    def _advance(self, step: float, steps: int, thin: int) -> Floats:
        sampler, phase = self.sampler, self._phase
        operations = len(self.stuck) * steps * sampler.adjusted.gradients_per_step * sampler.cost
        done: list[Steps] = self._meter.each(
            lambda block: block[0].advance(block[1], step, phase, steps, thin),
            self._blocks,
            operations,
        )
        self._phase += steps
        self.proposals = self.proposals + np.hstack([[part.tried, part.accepted] for part in done])
        self.stuck = self.stuck + np.concatenate([part.stuck for part in done])
        for part in done:
            if part.divergent is not None and not self.met_edge:
                explainer = MappedExplainer(self._explainer, sampler.target)
                point = sampler.metric.to_x(part.divergent)
                self.met_edge = refuse_undefined_point(point, explainer, rejected=True)
        self._meter.spend(sum(part.gradients for part in done))
        return done[0].states if len(done) == 1 else np.dstack([part.states for part in done])


def block_count(sampler: Sampler, steps: float, warmup: float) -> int:
    """Into how many blocks to cut so many steps of one, if each needs this warm-up.

    It depends on the model alone, never on the cores at hand.
    """
    operations = WIDTH * steps * sampler.adjusted.gradients_per_step * sampler.cost
    room = _BLOCK_ROWS / (sampler.target.force.work_rows + 10 * sampler.target.dim)
    most = min(operations / _BLOCK_OPERATIONS, steps / (_WARMUPS * warmup), room, _MOST_BLOCKS)
    return 1 << int(np.log2(max(most, 1)))
