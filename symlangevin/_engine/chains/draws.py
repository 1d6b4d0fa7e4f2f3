"""Draws for the `posterior` group.

A block has sixteen lanes whether or not they are used. So with fewer chains than that, each chain
is several independent stretches laid end to end.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..._runtime.noise import new_stream
from ...errors import SamplingError
from ..controls.variates import NO_CONTROLS
from ..execution.meter import Meter
from ..kernels.calling import chunks
from ..sampler import Sampler
from ..state import Draws
from ..streams import DRAWS
from ..target import Explainer
from ..tuning import Tuning
from .local import Chains

FEWEST_STRETCHES = 12
"""With fewer, their spread gives the draws' mean no standard error."""
_SHORTEST_STRETCH = 25
"""Draws. A stretch has a warm-up of its own."""
_THINNING = 0.7
"""Of the autocorrelation time, which leaves about one effective draw in two."""
_LEAST_THIN_LIMIT, _MOST_THIN, _MOST_THIN_IF_FLAWED = 4, 1000, 50
_MOST_OPERATIONS = 3e11
"""About half a minute. Past it the draws are thinned less."""
_ADJUSTED_WARMUP, _UNADJUSTED_WARMUP = 4, 6
"""Draws' worth of steps. Euler paths must also forget the pilot's longer step."""
_STATES_AT_ONCE = 4e6


def draw(
    tuning: Tuning,
    shape: tuple[int, int],
    finest_step: float,
    seed: int,
    explainer: Explainer,
    meter: Meter,
) -> Draws:
    """`shape` is (chains, draws). A diffusion, with no density, is drawn at `finest_step`."""
    chains, draws = shape
    sampler = replace(tuning.sampler, controls=NO_CONTROLS)
    stretches = max(1, min(WIDTH // chains, draws // _SHORTEST_STRETCH))
    lanes, length = chains * stretches, -(-draws // stretches)
    adjusted = sampler.target.has_density
    step = tuning.adjusted_step if adjusted else finest_step
    correlation_steps = tuning.correlation_steps if adjusted else 2 * tuning.relaxation / step
    affordable = max(_LEAST_THIN_LIMIT, _MOST_OPERATIONS / (sampler.cost * chains * draws))
    most = min(_MOST_THIN_IF_FLAWED if tuning.flaws else _MOST_THIN, affordable)
    thin, before = math.ceil(min(_THINNING * correlation_steps, most)), meter.gradients
    table = np.empty((lanes, length, sampler.target.count + 2))
    for block, first in enumerate(range(0, lanes, WIDTH)):
        x = sampler.metric.to_x(tuning.pool[(first + np.arange(WIDTH)) % len(tuning.pool)])
        stream, filled = new_stream(seed, DRAWS, block), 0
        if adjusted:
            parts = _adjusted(Chains(sampler, x, stream, explainer, meter), step, length, thin)
        else:
            parts = _unadjusted(sampler, x, stream, step, length, thin, meter)
        for part in parts:
            table[first : first + WIDTH, filled : filled + part.shape[1]] = part[: lanes - first]
            filled += part.shape[1]
    means = table[..., :-2].mean(axis=1)
    error = np.full_like(means[0], np.inf)
    if lanes >= FEWEST_STRETCHES:
        error = means.std(axis=0, ddof=1) / np.sqrt(lanes)
    joined = table.reshape(chains, stretches * length, -1)[:, :draws]
    stats = {"step_size": np.full(shape, step)}
    if adjusted:
        stats |= {"lp": -joined[..., -2], "acceptance_rate": joined[..., -1].copy()}
    gradients = meter.gradients - before
    return Draws(
        joined[..., :-2], stats, step, thin, gradients, means.mean(axis=0), error, tuning.flaws
    )


def _adjusted(chains: Chains, step: float, length: int, thin: int) -> Iterator[Floats]:
    """(lane, state, quantities + potential + the acceptance rate around that state)."""
    target = chains.sampler.target
    chains.run(step, _ADJUSTED_WARMUP * thin)
    most = max(1, int(_STATES_AT_ONCE / (WIDTH * (2 * target.dim + target.count))))
    for count in chunks(length, most):
        before = chains.accepted
        states = chains.states(step, count, thin)[..., 2 * target.dim :]
        rate = (chains.accepted - before) / (count * thin)
        yield np.dstack([states, np.tile(rate[:, None], count)])


def _unadjusted(
    sampler: Sampler, x: Floats, stream: Floats, step: float, length: int, thin: int, meter: Meter
) -> Iterator[Floats]:
    stepper, most = sampler.paths(), sampler.steps_per_call(1)
    stepper.states[0][...] = sampler.dynamics.start(sampler.metric.to_z(x).T)
    for state in range(length):
        for steps in chunks(thin if state else _UNADJUSTED_WARMUP * thin, most):
            if not stepper.advance(stream, step, False, steps - 1, steps):
                raise SamplingError("A path ran away while draws were taken. Use a smaller eps.")
            meter.spend(steps * WIDTH)
        yield np.pad(stepper.sums[0][: sampler.target.count].T + sampler.origin, ((0, 0), (0, 2)))[
            :, None
        ]
