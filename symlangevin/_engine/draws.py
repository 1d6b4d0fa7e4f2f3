"""Draws for the `posterior` group.

A block has sixteen lanes whether or not they are used. So with fewer chains than that, each chain
is several independent stretches laid end to end.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Floats
from .._codegen.lanes import WIDTH
from ..errors import SamplingError
from .chains import Chains
from .controls import NO_CONTROLS
from .job import Job
from .kernels.adjusted import ACCEPTED
from .kernels.noise import new_stream
from .run import Draws
from .steppers import Unadjusted, chunks, steps_per_call
from .target import Narrator
from .tuning import DRAWS, Tuning
from .watch import Watch

_MOST_OPERATIONS = 3e11
_STATES_AT_ONCE = 4e6


def draw(
    tuning: Tuning,
    shape: tuple[int, int],
    finest_step: float,
    seed: int,
    narrator: Narrator,
    watch: Watch,
) -> Draws:
    """`shape` is (chains, draws). A diffusion, with no density, is drawn at `finest_step`."""
    chains, draws = shape
    job = Job(
        tuning.job.target, tuning.job.frame, tuning.job.scheme, tuning.job.origin, NO_CONTROLS
    )
    stretches = max(1, min(WIDTH // chains, draws // 25))
    lanes, length = chains * stretches, -(-draws // stretches)
    adjusted = job.target.has_density
    step = tuning.adjusted_step if adjusted else finest_step
    memory = tuning.memory if adjusted else 2 * tuning.relaxation / step
    most = min(50 if tuning.flaw else 1000, max(4, _MOST_OPERATIONS / (job.cost * chains * draws)))
    thin, before = math.ceil(min(0.7 * memory, most)), watch.gradients
    table = np.empty((lanes, length, job.target.count + 2))
    for block, first in enumerate(range(0, lanes, WIDTH)):
        x = job.frame.to_x(tuning.pool[(first + np.arange(WIDTH)) % len(tuning.pool)])
        stream, filled = new_stream(seed, DRAWS, block), 0
        if adjusted:
            parts = _adjusted(Chains(job, x, stream, narrator, watch), step, length, thin)
        else:
            parts = _unadjusted(job, x, stream, step, length, thin, watch)
        for part in parts:
            table[first : first + WIDTH, filled : filled + part.shape[1]] = part[: lanes - first]
            filled += part.shape[1]
    means = table[..., :-2].mean(axis=1)
    error = means.std(axis=0, ddof=1) / np.sqrt(lanes) if lanes >= 12 else np.inf + means[0] ** 2
    joined = table.reshape(chains, stretches * length, -1)[:, :draws]
    stats = {"step_size": np.full(shape, step)}
    if adjusted:
        stats |= {"lp": -joined[..., -2], "acceptance_rate": joined[..., -1].copy()}
    gradients = watch.gradients - before
    return Draws(
        joined[..., :-2], stats, step, thin, gradients, means.mean(axis=0), error, tuning.flaw
    )


def _adjusted(chains: Chains, step: float, length: int, thin: int) -> Iterator[Floats]:
    """(lane, state, quantities + potential + the acceptance rate around that state)."""
    target = chains.job.target
    chains.run(step, 4 * thin)
    most = max(1, int(_STATES_AT_ONCE / (WIDTH * (2 * target.dim + target.count))))
    for count in chunks(length, most):
        chains.stepper.counters[ACCEPTED] = 0.0
        states = chains.states(step, count, thin)[..., 2 * target.dim :]
        rate = chains.stepper.counters[ACCEPTED] / (count * thin)
        yield np.dstack([states, np.tile(rate[:, None], count)])


def _unadjusted(
    job: Job, x: Floats, stream: Floats, step: float, length: int, thin: int, watch: Watch
) -> Iterator[Floats]:
    stepper, most = Unadjusted(job), steps_per_call(job, 1)
    stepper.paths[0][...] = job.frame.to_z(x).T
    for state in range(length):
        for steps in chunks(thin if state else 6 * thin, most):
            if not stepper.advance(stream, step, False, steps - 1, steps):
                raise SamplingError("A path ran away while draws were taken. Use a smaller eps.")
            watch.spend(steps * WIDTH)
        yield np.pad(stepper.sums[0][: job.target.count].T + job.origin, ((0, 0), (0, 2)))[:, None]
