"""One block of Metropolis-adjusted chains, run here and now: for the pilot and for the draws."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Floats
from ..._runtime.lanes import WIDTH
from ...errors import SamplingError
from ..execution.meter import Meter
from ..kernels.calling import chunks
from ..sampler import Sampler
from ..target import Explainer

BATCHES = 4


@dataclass(frozen=True, eq=False)
class Sample:
    """States of some chains, each array (chain, state, ...). `f` is less the sampler's origin.

    `batches` holds the means of f over every step of each of `BATCHES` stretches of each chain.
    """

    z: Floats
    g: Floats
    f: Floats
    batches: Floats
    steps: int
    stuck: float = 0.0

    def flat(self) -> tuple[Floats, Floats, Floats]:
        z, g, f = (a.reshape(-1, a.shape[-1]) for a in (self.z, self.g, self.f))
        return z, g, f

    def correlation_times(self) -> Floats:
        """Each quantity's integrated autocorrelation time in steps, by batch means."""
        spread = self.batches.var(axis=(0, 1), ddof=1) * self.steps / BATCHES
        variance = np.maximum(self.f.var(axis=(0, 1)), self.batches.var(axis=(0, 1)))
        return np.divide(spread, variance, out=np.ones_like(spread), where=variance > 0)


def refuse_undefined_point(point: Floats | None, explainer: Explainer, *, rejected: bool) -> bool:
    """Whether `point` is past an edge of the law. It is no error if a step there was `rejected`,
    unless the user should have declared that edge."""
    found = None if point is None else explainer.outside_domain(point)
    if found is not None and (found.is_fixed or not rejected):
        raise SamplingError(f"A path left the domain of the model. {found.reason}")
    return found is not None


class Chains:
    """`proposals` counts each chain's tried and accepted so far, and `stuck` its stuck steps.

    `met_edge` says that a proposal has left a support that moves with the unknowns.
    """

    def __init__(
        self, sampler: Sampler, x: Floats, stream: Array, explainer: Explainer, meter: Meter
    ) -> None:
        self.sampler, self.lockstep = sampler, sampler.lockstep()
        self.lockstep.z[...] = sampler.metric.to_z(x).T
        self.proposals, self.stuck = np.zeros((2, WIDTH)), np.zeros(WIDTH)
        self.met_edge = False
        self._stream, self._explainer, self._meter = stream, explainer, meter
        self._phase, self._most = 0, sampler.steps_per_call(sampler.adjusted.gradients_per_step)

    @property
    def x(self) -> Floats:
        return self.sampler.metric.to_x(self.lockstep.z.T.copy())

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
        """(chain, state, z + g + f + potential), for every `thin`-th of the next states."""
        parts = []
        if thin > self._most:
            for _ in range(count):
                self.run(step, thin - 1)
                parts.append(self._advance(step, 1, 1))
        else:
            for chunk in chunks(count, self._most // thin):
                parts.append(self._advance(step, thin * chunk, thin))
        return np.concatenate(parts).transpose(2, 0, 1)

    def sample(self, step: float, count: int, thin: int) -> Sample:
        """`count` states of each chain, a multiple of `BATCHES`."""
        dim, quantities = self.sampler.target.dim, self.sampler.target.count
        each, stuck_before = count // BATCHES, self.stuck
        z, g, f = (np.empty((WIDTH, count, size)) for size in (dim, dim, quantities))
        batches = np.empty((WIDTH, BATCHES, quantities))
        for batch in range(BATCHES):
            self.lockstep.sums.fill(0.0)
            states, part = self.states(step, each, thin), slice(batch * each, (batch + 1) * each)
            z[:, part], g[:, part], f[:, part] = np.split(states[..., :-1], [dim, 2 * dim], axis=2)
            batches[:, batch] = self.lockstep.sums[:quantities].T / (each * thin)
        stuck = float((self.stuck - stuck_before).mean()) / (count * thin)
        f -= self.sampler.origin
        return Sample(z, g, f, batches, count * thin, stuck)

    def _advance(self, step: float, steps: int, thin: int) -> Floats:
        done = self.lockstep.advance(self._stream, step, self._phase, steps, thin)
        self._phase += steps
        self.proposals = self.proposals + np.array([done.tried, done.accepted])
        self.stuck = self.stuck + done.stuck
        if done.divergent is not None and not self.met_edge:
            point = self.sampler.metric.to_x(done.divergent)
            self.met_edge = refuse_undefined_point(point, self._explainer, rejected=True)
        self._meter.spend(done.gradients)
        return done.states
