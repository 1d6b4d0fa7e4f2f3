"""From the levels' tallies to estimates and their errors."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from .._arrays import Floats
from .run import Run
from .tally import MEAN, SQUARE, THIRD, Tally
from .target import Goal
from .units import Level

_ROUNDING = 2e-15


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

    def correction(self, level: int) -> tuple[Floats, Floats]:
        """The size of a level's mean, and its standard error."""
        tally = self.tallies[level]
        return np.abs(tally.mean[MEAN]), np.sqrt(tally.variance[MEAN] / tally.count)

    def disagreement(self) -> Floats:
        """The share of each quantity's variance that lies between the replicas of level 0."""
        base = self.tallies[0]
        between = base.variance[THIRD] * base.columns / base.count
        return between / np.maximum(self.sd, 100 * self.rounding) ** 2


def assess(run: Run, goal: Goal) -> Assessment | None:
    """`None` until level 0 has recorded something. Later levels that have not are left out."""
    found = takewhile(lambda tally: tally is not None, (track.tally() for track in run.estimators))
    tallies = [tally for tally in found if tally is not None]
    if not tallies:
        return None
    tuning, levels = run.tuning, [track.level for track in run.estimators[: len(tallies)]]
    variances = np.array([t.variance[MEAN] * (1 + np.sqrt(2 / t.columns)) for t in tallies])
    for r in range(2, len(tallies)):
        # Per unit time a variance falls at best fourfold a level, so per step twofold.
        variances[r] = np.fmax(variances[r], variances[r - 1] / (2 if levels[r].batch else 4))
    counts = np.array([tally.count for tally in tallies])
    weights = np.ones(len(tallies))
    if len(tallies) > 2 and not levels[0].batch:
        weights[-1] = 2  # The levels left out would add up to about the last one.
    offset = weights @ np.array([tally.mean[MEAN] for tally in tallies])
    mean, variance = tuning.job.origin + offset, _variance(run, tallies, weights, offset)
    mcse = np.sqrt(weights**2 / counts @ variances)
    # An event that no replica has seen may still have a probability of about one in all the draws.
    is_condition = tuning.job.target.is_condition
    if is_condition.any():
        resolution = min(1.0, 1 / independent_draws(run, levels[0], counts[0]))
        chance = np.clip(mean, 0, 1)
        mean = np.where(is_condition, chance, mean)
        variance = np.where(is_condition, np.maximum(chance * (1 - chance), resolution), variance)
        mcse = np.where(is_condition, np.maximum(mcse, 1.5 * resolution), mcse)
    sd = np.sqrt(variance)
    rounding = _ROUNDING * (np.abs(mean) + 50 * sd) + 1e-150
    bias = np.maximum(_bias(levels, tallies), rounding)
    tolerance = np.where(sd > rounding, goal.tolerance(sd), np.maximum(goal.eps * sd, 4 * rounding))
    if not goal.relative:
        tolerance = goal.tolerance(sd)
    return Assessment(
        levels, tallies, weights, variances, mean, sd, mcse, bias, tolerance, rounding
    )


def independent_draws(run: Run, level: Level, count: float) -> float:
    """Roughly what `count` recorded steps of a plain or adjusted level are worth."""
    if level.kind == "adjusted":
        return count / run.tuning.memory
    return count * min(1.0, level.step / (2 * run.tuning.relaxation))


def _bias(levels: list[Level], tallies: list[Tally]) -> Floats:
    """At weak order one, all that a level leaves out adds up to its own correction.

    Once that has been extrapolated, it still bounds the bias while each correction is at most two
    thirds of the one before.
    """
    if levels[0].kind == "adjusted":
        return np.zeros_like(tallies[0].mean[MEAN])
    if len(tallies) == 1:
        return np.full_like(tallies[0].mean[MEAN], np.nan)
    recent = tallies[:0:-1][:2]
    return np.max([np.abs(t.mean[MEAN]) / 2**k for k, t in enumerate(recent)], axis=0)


def _variance(run: Run, tallies: list[Tally], weights: Floats, offset: Floats) -> Floats:
    """The levels' estimate and the pilot's, each weighted by its precision."""
    tuning = run.tuning
    own = weights @ np.array([tally.mean[SQUARE] for tally in tallies]) - offset**2
    if tuning.effective:
        noise = weights**2 @ np.array([tally.variance[SQUARE] / tally.count for tally in tallies])
        noise += (len(tallies) > 1) * tallies[-1].mean[SQUARE] ** 2 / 4
        pilot_noise = 4 * np.maximum(tuning.variance, own) ** 2 / tuning.effective
        share = np.nan_to_num(pilot_noise / (pilot_noise + noise))
        own = share * own + (1 - share) * tuning.variance
    return np.where(own > 0, own, tuning.variance)
