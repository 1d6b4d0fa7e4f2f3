"""From the levels' tallies to estimates and their errors."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ..._arrays import Array, Floats
from ..state import Run
from ..target import Goal
from . import estimator
from .levels import MEAN, SQUARE, UNCONTROLLED, Level, Tally

_ROUNDING, _ROUNDED_SPREADS = 2e-15, 50
"""Sums lose some ulps of the mean, and those of controls that are many standard deviations."""
_ABOVE_ROUNDING = 100
"""A spread of fewer roundings than this is no spread."""
UNSEEN_EVENTS = 1.5
"""An event that n independent draws missed may have the probability 3 / n: twice this error."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """Each array runs over the quantities; `variances` over the levels first.

    A level's variance is per recorded step, and floored by the level below: a short run of a
    fine level can easily miss its rare large terms. It is also raised by its own standard error,
    since a run tends to end when its error bar happens to be low.

    The mean is the sum of the levels' means times `weights`.
    """

    levels: list[Level]
    tallies: list[Tally]
    weights: Floats
    variances: Floats
    mean: Floats
    sd: Floats
    mcse: Floats
    bias: Floats
    tolerance: Floats
    rounding: Floats

    @property
    def rmse(self) -> Floats:
        return np.hypot(self.mcse, self.bias)

    @property
    def counts(self) -> Floats:
        """The steps recorded on each level."""
        return np.array([tally.count for tally in self.tallies])

    @property
    def costs(self) -> Floats:
        """The gradients of one of those steps."""
        return np.array([level.gradients_per_step for level in self.levels], float)

    @property
    def is_below_rounding(self) -> Array:
        return self.tolerance < 2 * self.rounding

    def correction(self, level: int) -> tuple[Floats, Floats]:
        """The size of a level's mean, and its standard error."""
        tally = self.tallies[level]
        return np.abs(tally.mean[MEAN]), np.sqrt(tally.variance[MEAN] / tally.count)

    def disagreement(self) -> Floats:
        """The share of each quantity's variance that lies between the replicas of level 0."""
        base = self.tallies[0]
        between = base.variance[UNCONTROLLED] * base.columns / base.count
        return between / np.maximum(self.sd, _ABOVE_ROUNDING * self.rounding) ** 2


def assess(run: Run, goal: Goal) -> Assessment | None:
    """`None` until level 0 has recorded something. Later levels that have not are left out."""
    found = takewhile(lambda tally: tally is not None, (track.tally() for track in run.estimators))
    tallies = [tally for tally in found if tally is not None]
    if not tallies:
        return None
    tuning, levels = run.tuning, [track.level for track in run.estimators[: len(tallies)]]
    variances = np.array([t.variance[MEAN] * (1 + np.sqrt(2 / t.columns)) for t in tallies])
    dynamics, is_fixed = tuning.sampler.dynamics, bool(levels[0].batch)
    # A step is half as long at each level. A fixed schedule's levels are short, so trust less.
    fall = estimator.variance_decay(dynamics) / (2 if is_fixed else 1)
    for r in range(2, len(tallies)):
        variances[r] = np.fmax(variances[r], variances[r - 1] / fall)
    counts = np.array([tally.count for tally in tallies])
    averages = np.array([tally.mean[MEAN] for tally in tallies])
    weights = estimator.weights(
        len(tallies), dynamics, extrapolates=len(tallies) > 2 and not is_fixed
    )
    offset = estimator.estimate(weights, averages)
    mean, variance = tuning.sampler.origin + offset, _variance(run, tallies, weights, offset)
    mcse = estimator.standard_error(weights, variances, counts)
    # An event that no replica has seen may still have a probability of about one in all the draws.
    is_condition = tuning.sampler.target.is_condition
    if is_condition.any():
        resolution = min(1.0, 1 / independent_draws(run, levels[0], counts[0]))
        chance = np.clip(mean, 0, 1)
        mean = np.where(is_condition, chance, mean)
        variance = np.where(is_condition, np.maximum(chance * (1 - chance), resolution), variance)
        mcse = np.where(is_condition, np.maximum(mcse, UNSEEN_EVENTS * resolution), mcse)
    sd = np.sqrt(variance)
    rounding = _ROUNDING * (np.abs(mean) + _ROUNDED_SPREADS * sd) + 1e-150
    bias = np.maximum(
        0 if levels[0].kind == "adjusted" else estimator.bias(averages, dynamics), rounding
    )
    tolerance = np.where(sd > rounding, goal.tolerance(sd), np.maximum(goal.eps * sd, 4 * rounding))
    if not goal.relative:
        tolerance = goal.tolerance(sd)
    return Assessment(
        levels, tallies, weights, variances, mean, sd, mcse, bias, tolerance, rounding
    )


def independent_draws(run: Run, level: Level, count: float) -> float:
    """Roughly what `count` recorded steps of a plain or adjusted level are worth."""
    if level.kind == "adjusted":
        return count / run.tuning.correlation_steps
    return count * min(1.0, level.step / (2 * run.tuning.relaxation))


def _variance(run: Run, tallies: list[Tally], weights: Floats, offset: Floats) -> Floats:
    """The levels' estimate and the pilot's, each weighted by its precision."""
    tuning = run.tuning
    own = weights @ np.array([tally.mean[SQUARE] for tally in tallies]) - offset**2
    if tuning.effective:
        noise = weights**2 @ np.array([tally.variance[SQUARE] / tally.count for tally in tallies])
        if len(tallies) > 1:
            noise += (tallies[-1].mean[SQUARE] / 2) ** 2  # The bias that may be left.
        pilot_noise = 4 * np.maximum(tuning.variance, own) ** 2 / tuning.effective
        share = np.nan_to_num(pilot_noise / (pilot_noise + noise))
        own = share * own + (1 - share) * tuning.variance
    return np.where(own > 0, own, tuning.variance)
