"""Draws for the `posterior` group.

A block has sixteen lanes whether or not they are used. So with fewer chains than that, each chain
is several independent stretches laid end to end. Much work is cut into more blocks, for the cores.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..._runtime.noise import new_stream
from ...errors import SamplingError
from ..controls.variates import NO_CONTROLS
from ..execution.meter import Meter
from ..kernels.calling import chunks
from ..kernels.mala import POTENTIAL
from ..sampler import Sampler
from ..state import Draws
from ..streams import DRAWS
from ..target import Explainer
from ..tuning import Tuning
from .local import Chains, block_count

FEWEST_STRETCHES = 12
"""With fewer, their spread gives the draws' mean no standard error."""
_SHORTEST_STRETCH = 25
"""Draws. A stretch has a warm-up of its own."""
_EFFECTIVE, _LEAST_EFFECTIVE, _NOTICEABLE = 1 / 2, 1 / 6, 1e10
"""The share of the slowest quantity's draws that are effective. Draws that take more than so many
operations, about half a second, are thinned less, down to the second share."""
_SLACK = 0.4
"""Of a step: a thinning that is short by so little is not rounded up."""
_LEAST_THIN_LIMIT, _MOST_THIN, _MOST_THIN_IF_FLAWED = 4, 1000, 50
"""Gradients for each draw."""
_MOST_OPERATIONS = 3e11
"""About half a minute. Past it the draws are thinned less."""
_ADJUSTED_WARMUP, _UNADJUSTED_WARMUP = 4, 6
"""Draws' worth of steps. Euler paths must also forget the pilot's longer step."""
_STATES_AT_ONCE, _PARTS = 4e6, 4
"""Draws are taken in at least so many parts, so that a stop can keep some."""
_STATS = ("lp", "energy", "diverging", "acceptance_rate")

Keep = Callable[[Callable[[], Draws]], None]
"""Takes the means to make draws of the work so far, in case the run is stopped."""


def draw(
    tuning: Tuning,
    shape: tuple[int, int],
    finest_step: float,
    seed: int,
    explainer: Explainer,
    meter: Meter,
    keep: Keep,
) -> Draws:
    """`shape` is (chains, draws). A diffusion, with no density, is drawn at `finest_step`."""
    chains, draws = shape
    sampler = replace(tuning.sampler, controls=NO_CONTROLS)
    adjusted = sampler.target.has_density
    step = tuning.adjusted_step if adjusted else finest_step
    thin, before = _thinning(tuning, sampler.cost * chains * draws, step), meter.gradients
    steps = chains * draws * thin / WIDTH
    width = WIDTH * (block_count(sampler, steps, _ADJUSTED_WARMUP * thin) if adjusted else 1)
    stretches = max(1, min(width // chains, draws // _SHORTEST_STRETCH))
    lanes, length = chains * stretches, -(-draws // stretches)
    table = np.empty((lanes, length, sampler.target.count + len(_STATS)))
    for first in range(0, lanes, width):
        numbers = range(first // WIDTH, -(-min(first + width, lanes) // WIDTH))
        starts = (first + np.arange(WIDTH * len(numbers))) % len(tuning.pool)
        x, filled = sampler.metric.to_x(tuning.pool[starts]), 0
        streams = [new_stream(seed, DRAWS, number) for number in numbers]
        if adjusted:
            parts = _adjusted(Chains(sampler, x, streams, explainer, meter), step, length, thin)
        else:
            parts = _unadjusted(sampler, x, streams[0], step, length, thin, meter)
        for part in parts:
            table[first : first + width, filled : filled + part.shape[1]] = part[: lanes - first]
            filled += part.shape[1]
            done = table[:first] if first else table[: min(lanes, width), :filled]
            if done[..., 0].size > len(tuning.pool):
                keep(partial(_joined, done, step, thin, adjusted))
    whole = arranged(_joined(table, step, thin, adjusted), shape)
    return replace(whole, gradients=meter.gradients - before, flaws=tuning.flaws)


def _thinning(tuning: Tuning, cost: float, step: float) -> int:
    """The steps for each draw, if a gradient for every draw has this `cost` in all."""
    if tuning.sampler.target.has_density:
        memory, length = tuning.correlation_steps, tuning.sampler.adjusted.gradients_per_step
    else:
        memory, length = 2 * tuning.relaxation / step, 1
    # Where correlations decay geometrically, the share is tanh(thin * atanh(1 / memory)).
    limits = np.arctanh([_LEAST_EFFECTIVE, _EFFECTIVE]) / math.atanh(1 / max(memory, 1.01))
    wanted = max(np.clip(_NOTICEABLE / (cost * length), *limits) - _SLACK, 1)
    affordable = max(_LEAST_THIN_LIMIT, _MOST_OPERATIONS / cost)
    most = min(_MOST_THIN_IF_FLAWED if tuning.flaws else _MOST_THIN, affordable)
    return math.ceil(min(wanted, max(1, round(most / length))))


def draws_of_pool(sampler: Sampler, pool: Floats, step: float) -> Draws:
    """A pilot's states, as draws of last resort. Only their potential is known of the stats."""
    target, x = sampler.target, sampler.metric.to_x(pool)
    potential = target.force(x)[0] - (0 if target.map is None else target.placing(x)[0])
    columns = [target.quantities(x), potential, np.full((len(x), len(_STATS) - 1), np.nan)]
    table = np.column_stack(columns).reshape(len(x) // WIDTH, WIDTH, -1)[::-1].swapaxes(0, 1)
    return _joined(table, step, 1, sampler.target.has_density)


def arranged(draws: Draws, shape: tuple[int, int]) -> Draws:
    """Stretches laid end to end, as at most so many chains of so many draws."""
    chains = min(shape[0], len(draws.values))

    def laid(array: Floats) -> Floats:
        used = array[: len(array) // chains * chains]
        return used.reshape(chains, -1, *array.shape[2:])[:, : shape[1]]

    return replace(
        draws, values=laid(draws.values), stats={k: laid(v) for k, v in draws.stats.items()}
    )


def _joined(table: Floats, step: float, thin: int, adjusted: bool) -> Draws:
    """From (stretch, state, quantities + `_STATS`), with a chain for each."""
    values = table[..., : -len(_STATS)]
    means = values.mean(axis=1)
    error = np.full_like(means[0], np.inf)
    if len(table) >= FEWEST_STRETCHES:
        error = means.std(axis=0, ddof=1) / np.sqrt(len(table))
    stats = {"step_size": np.full(table.shape[:2], step)}
    if adjusted:
        stats |= {name: table[..., k].copy() for k, name in enumerate(_STATS, -len(_STATS))}
        stats |= {"lp": -stats["lp"], "diverging": stats["diverging"] > 0}
    return Draws(values, stats, step, thin, 0, means.mean(axis=0), error)


def _adjusted(chains: Chains, step: float, length: int, thin: int) -> Iterator[Floats]:
    """(lane, state, quantities + `_STATS`). The acceptance rate is that around the state."""
    target = chains.sampler.target
    chains.run(step, _ADJUSTED_WARMUP * thin)
    most = max(1, int(_STATES_AT_ONCE / (len(chains.stuck) * (3 * target.dim + target.count))))
    for count in chunks(length, min(most, -(-length // _PARTS))):
        before = chains.proposals
        states = chains.states(step, count, thin)[..., 2 * target.dim :]
        rate = chains.acceptance_since(before)
        yield np.dstack(
            [states[..., : target.count], states[..., POTENTIAL:], np.tile(rate[:, None], count)]
        )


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
        yield np.pad(
            stepper.sums[0][: sampler.target.count].T + sampler.origin, ((0, 0), (0, len(_STATS)))
        )[:, None]
