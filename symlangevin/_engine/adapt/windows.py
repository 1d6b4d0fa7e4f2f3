"""What the pilots of potentials and of diffusions share: windows of states that double."""

from copy import copy
from functools import partial
from itertools import count

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..._runtime.noise import new_stream
from ...errors import SamplingError
from ..chains.draws import Keep, draws_of_pool
from ..chains.local import BATCHES, Chains, Sample, block_count
from ..execution.meter import Meter
from ..maps.base import Map
from ..sampler import Sampler
from ..streams import PILOT, SETUP
from ..target import Explainer, MappedExplainer, Target
from .descent import Evaluate

MIXED = 3 * BATCHES
"""A window has mixed once it is this many autocorrelation times long."""
_WINDOW_NUMBERS = 3.6e7
"""About 300 MB."""
_WINDOW_OPERATIONS, _LONGEST_WINDOW = 2e11, (2**12, 2**17)
"""Some seconds, within these steps: all that is spent on a target whose chains will never mix."""
_POOL_NUMBERS, _POOL_STATES = 2e5, (2, 16)
"""The pool is in every checkpoint. Sixteen states of a chain start as many blocks apart."""
_FORK_WARMUP = 4
"""Kept states' worth of steps."""


class Bench:
    """A pilot's random streams, and its counted access to the force."""

    def __init__(
        self, target: Target, seed: int, explainer: Explainer, meter: Meter, keep: Keep
    ) -> None:
        self.target, self.explainer, self.meter, self._keep = target, explainer, meter, keep
        self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(SETUP,)))
        self.stream = new_stream(seed, PILOT)
        self.evaluate: Evaluate = partial(meter.evaluate, target.force)
        self._streams = (new_stream(seed, PILOT, number) for number in count())

    def under(self, map: Map) -> "Bench":
        """In the coordinates of a map. The streams go on."""
        other, target = copy(self), self.target.under(map)
        other.target, other.evaluate = target, partial(self.meter.evaluate, target.force)
        return other

    @property
    def point_explainer(self) -> Explainer:
        """For points in the target's coordinates."""
        return MappedExplainer(self.explainer, self.target)

    def longer_sample(
        self, chains: Chains, sample: Sample, step: float, count: int, thin: int
    ) -> Sample:
        """As many states as `chains.sample` gives. Much work is forked, for the cores."""
        sampler, warmup = chains.sampler, _FORK_WARMUP * thin
        blocks = block_count(sampler, count * thin, warmup)
        if blocks == 1:
            return chains.sample(step, count, thin)
        pool = pool_of(sample)
        x = sampler.metric.to_x(pool[np.arange(blocks * WIDTH) % len(pool)])
        forks = Chains(
            sampler, x, [next(self._streams) for _ in range(blocks)], self.explainer, self.meter
        )
        forks.run(step, warmup)
        return forks.sample(step, BATCHES * -(-count // (BATCHES * blocks)), thin)

    def keep(self, sampler: Sampler, sample: Sample, step: float) -> None:
        self._keep(partial(draws_of_pool, sampler, pool_of(sample), step))


def states_per_window(target: Target, wanted: int) -> int:
    """States to keep of each chain: about `wanted` in all, if they fit."""
    room = _WINDOW_NUMBERS / (2 * target.dim + target.count + target.extra_count)
    return BATCHES * max(2, int(np.ceil(min(wanted, room) / (WIDTH * BATCHES))))


def longest_window(sampler: Sampler) -> int:
    """In gradients for each chain."""
    return int(np.clip(_WINDOW_OPERATIONS / (WIDTH * sampler.cost), *_LONGEST_WINDOW))


def pool_of(sample: Sample) -> Floats:
    """Some states of each chain, interleaved so that a block gets one from every chain."""
    keep = int(np.clip(_POOL_NUMBERS / sample.z.shape[2], *_POOL_STATES))
    spaced = sample.z[:WIDTH, :: -max(1, sample.z.shape[1] // keep)][:, :keep]
    return spaced.transpose(1, 0, 2).reshape(-1, sample.z.shape[2]).copy()


def refuse_undefined(values: Floats, explainer: Explainer) -> None:
    """`values` ends in an axis of quantities."""
    broken = ~np.isfinite(values.reshape(-1, values.shape[-1])).all(axis=0)
    for quantity in np.flatnonzero(broken)[:1]:
        raise SamplingError(
            f"{explainer.label(int(quantity))} is NaN or overflows at points that the law reaches, "
            "so it has no mean to estimate. Check its formula, or bound the variables in it."
        )
