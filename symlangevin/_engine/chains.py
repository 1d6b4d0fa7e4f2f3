"""One block of Metropolis-adjusted chains, run here and now: for the pilot and for the draws."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Floats
from .._codegen.lanes import WIDTH
from ..errors import SamplingError
from .job import Job
from .kernels.adjusted import ACCEPTED, STUCK
from .steppers import Adjusted, chunks, cycle, steps_per_call
from .target import Narrator
from .watch import Watch

BATCHES = 4


@dataclass(frozen=True, eq=False)
class Sample:
    """States of some chains, each array (chain, state, ...). `f` is less the job's origin.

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


def refuse_stray(point: Floats | None, narrator: Narrator) -> None:
    reason = None if point is None else narrator.outside_domain(point)
    if reason is not None:
        raise SamplingError(f"A path left the domain of the model. {reason}")


class Chains:
    def __init__(
        self, job: Job, x: Floats, stream: Array, narrator: Narrator, watch: Watch
    ) -> None:
        self.job, self.stepper = job, Adjusted(job)
        self.stepper.z[...] = job.frame.to_z(x).T
        self._stream, self._narrator, self._watch = stream, narrator, watch
        self._phase = 0

    @property
    def x(self) -> Floats:
        return self.job.frame.to_x(self.stepper.z.T.copy())

    def run(self, step: float, steps: int) -> Floats:
        """Each chain's acceptance rate over so many steps."""
        before, most = self.stepper.counters[ACCEPTED].copy(), steps_per_call(self.job, 1)
        for chunk in chunks(steps, most):
            self._advance(step, chunk, 0)
        return (self.stepper.counters[ACCEPTED] - before) / steps

    def states(self, step: float, count: int, thin: int) -> Floats:
        """(chain, state, z + g + f + potential), for every `thin`-th of the next states."""
        most, parts = steps_per_call(self.job, 1), []
        if thin > most:
            for _ in range(count):
                self.run(step, thin - 1)
                parts.append(self._advance(step, 1, 1))
        else:
            for chunk in chunks(count, most // thin):
                parts.append(self._advance(step, thin * chunk, thin))
        return np.concatenate(parts).transpose(2, 0, 1)

    def sample(self, step: float, count: int, thin: int) -> Sample:
        """`count` states of each chain, a multiple of `BATCHES`."""
        dim, quantities = self.job.target.dim, self.job.target.count
        each = count // BATCHES
        z, g, f = (np.empty((WIDTH, count, size)) for size in (dim, dim, quantities))
        batches = np.empty((WIDTH, BATCHES, quantities))
        self.stepper.counters[STUCK] = 0.0
        for batch in range(BATCHES):
            self.stepper.sums.fill(0.0)
            states, part = self.states(step, each, thin), slice(batch * each, (batch + 1) * each)
            z[:, part], g[:, part], f[:, part] = np.split(states[..., :-1], [dim, 2 * dim], axis=2)
            batches[:, batch] = self.stepper.sums[:quantities].T / (each * thin)
        stuck = float(self.stepper.counters[STUCK].mean()) / (count * thin)
        f -= self.job.origin
        return Sample(z, g, f, batches, count * thin, stuck)

    def _advance(self, step: float, steps: int, thin: int) -> Floats:
        states = self.stepper.advance(self._stream, cycle(self.job, step), self._phase, steps, thin)
        self._phase += steps
        refuse_stray(self.stepper.stray(), self._narrator)
        self._watch.spend((steps + 1) * WIDTH)
        return states
