"""What a pilot run hands to the levels, and the parts of it that any target shares."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats
from .._codegen.lanes import WIDTH
from ..errors import SamplingError
from .chains import BATCHES, Sample
from .descent import Evaluate
from .frame import Frame
from .job import Job
from .kernels.noise import new_stream
from .target import Narrator, Target
from .watch import Watch

SETUP, PILOT, DRAWS, LEVELS = range(4)
"""The first part of a random stream's key."""

MIXED = 3 * BATCHES
"""A window has mixed once it is this many autocorrelation times long."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """The settings of a run.

    `pool` holds whitened states to start replicas from. `variance` is each quantity's, from about
    `effective` independent draws. That is 0 if the pilot was not adjusted, and the run then has no
    adjusted chains but those of its draws. `relaxation` is the slowest time scale, and `top_step`
    the coarsest step worth trying. Adjusted chains use `adjusted_step`, and forget their past in
    `memory` steps. A `flaw` says why no estimate can be trusted.
    """

    job: Job
    pool: Floats
    variance: Floats
    effective: float
    relaxation: float
    top_step: float
    adjusted_step: float = 0.0
    memory: float = 0.0
    flaw: str = ""


class BasePilot:
    """A pilot's random streams, and its counted access to the force."""

    def __init__(self, target: Target, seed: int, narrator: Narrator, watch: Watch) -> None:
        self._target, self._narrator, self._watch = target, narrator, watch
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(SETUP,)))
        self._stream = new_stream(seed, PILOT)
        self._evaluate: Evaluate = partial(watch.evaluate, target.force)


def states_per_window(target: Target, wanted: int) -> int:
    """States to keep of each chain: about `wanted` in all, within 300 MB."""
    room = 3.6e7 / (2 * target.dim + target.count)
    return BATCHES * max(2, int(np.ceil(min(wanted, room) / (WIDTH * BATCHES))))


def longest_window(job: Job) -> int:
    """In steps. This bounds the time spent on a target whose chains will never mix."""
    return int(np.clip(2e11 / (WIDTH * job.cost), 2**12, 2**17))


def pool_of(sample: Sample) -> Floats:
    """Up to 16 states of each chain, interleaved so that a block gets one from every chain."""
    keep = int(np.clip(2e5 / sample.z.shape[2], 2, 16))
    spaced = sample.z[:, :: -max(1, sample.z.shape[1] // keep)][:, :keep]
    return spaced.transpose(1, 0, 2).reshape(-1, sample.z.shape[2]).copy()


def stiffness(evaluate: Evaluate, frame: Frame, z: Floats, rng: Any, reach: float) -> Floats:
    """At each of `z`, the steepest change of the force over a distance `reach`: power iteration."""
    base = frame.whiten_force(evaluate(frame.to_x(z))[1])
    turned, size = rng.standard_normal(z.shape), np.ones((len(z), 1))
    for _ in range(5):
        direction = turned / np.maximum(np.linalg.norm(turned, axis=1, keepdims=True), 1e-300)
        forces = evaluate(frame.to_x(z + reach * direction))[1]
        turned = np.nan_to_num(frame.whiten_force(forces) - base, posinf=0, neginf=0) / reach
        size = np.linalg.norm(turned, axis=1, keepdims=True)
    return size[:, 0]


def refuse_undefined(values: Floats, narrator: Narrator) -> None:
    """`values` ends in an axis of quantities."""
    broken = ~np.isfinite(values.reshape(-1, values.shape[-1])).all(axis=0)
    for quantity in np.flatnonzero(broken)[:1]:
        raise SamplingError(
            f"{narrator.label(int(quantity))} is NaN or overflows at points that the law reaches, "
            "so it has no mean to estimate. Check its formula, or bound the variables in it."
        )


def not_mixing(name: str) -> str:
    return (
        f"the replicas disagree about {name}, and longer runs do not bring them together: the law "
        "may have separate modes, a funnel or very heavy tails (fit each mode apart, order the "
        "labels of a mixture, use a non-centred form, or tighten the prior)"
    )
