"""From the levels' tallies to estimates and their errors."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ..._arrays import Array, Floats
from ..state import Run
from ..target import Goal
from . import estimator
from .levels import MEAN, SQUARE, UNCONTROLLED, Level, Tally, student_factor

_ROUNDING, _ROUNDED_SPREADS = 2e-15, 50
"""Sums lose some ulps of the mean, and those of controls that are many standard deviations."""
_ABOVE_ROUNDING = 100
"""A spread of fewer roundings than this is no spread."""
UNSEEN_EVENTS = 1.5
"""An event that n independent draws missed may have the probability 3 / n: twice this error."""
_ENOUGH_BATCHES = 16
"""With fewer, one path cannot show its own autocorrelation, and the plan's is assumed."""
UNSEEN_SHARE = 0.3
"""Of the tolerance, what the parts of the law that a run has not seen may always take."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """Each array runs over the quantities; `variances` over the levels first.

    A level's variance is per recorded step, and floored by the level below: a short run of a
    fine level can easily miss its rare large terms. The bias is that of the step, and what
    the audit says that the levels have left `unseen`, or not seen often enough. An ODE's steps add
    `solver_bias`.

    `surprise` is how much one draw might change a quantity, for all that the run can tell. No error
    is less than about that over the number of draws.

    The mean is the sum of the levels' means times `weights`.
    """

    levels: list[Level]
    tallies: list[Tally]
    weights: Floats
    variances: Floats
    mean: Floats
    sd: Floats
    mcse: Floats
    step_bias: Floats
    solver_bias: Floats | float
    unseen: Floats
    unseen_shares: Floats
    tolerance: Floats
    rounding: Floats
    surprise: Floats

    @property
    def bias(self) -> Floats:
        return np.maximum(np.hypot(self.step_bias + self.solver_bias, self.unseen), self.rounding)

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
    sampler, is_fixed = tuning.sampler, bool(levels[0].batch)
    counts = np.array([tally.count for tally in tallies])
    averages = np.array([tally.mean[MEAN] for tally in tallies])
    weights = estimator.weights(
        len(tallies), sampler.dynamics, extrapolates=len(tallies) > 2 and not is_fixed
    )
    offset, variances = (
        estimator.estimate(weights, averages),
        _level_variances(run, levels, tallies),
    )
    mean, variance = sampler.origin + offset, _variance(run, tallies, weights, offset)
    draws, steps = (
        independent_draws(run, levels[0], counts[0]),
        np.asarray(sampler.target.traits.step_sizes),
    )
    is_condition = sampler.target.is_condition
    mean = np.where(is_condition, np.clip(mean, 0, 1), mean)
    variance = np.where(is_condition, mean * (1 - mean), variance)
    sd = np.sqrt(np.maximum(variance, steps**2 / max(draws, 1.0)))
    rounding = _ROUNDING * (np.abs(mean) + _ROUNDED_SPREADS * sd) + 1e-150
    surprise = np.where(_is_exact(run), 0.0, np.maximum(steps, sd))
    mcse = np.maximum(
        estimator.standard_error(weights, variances, counts),
        UNSEEN_EVENTS * surprise / max(draws, 1.0),
    )
    bias = (
        np.zeros_like(sd)
        if levels[0].kind == "adjusted"
        else estimator.bias(averages, sampler.dynamics)
    )
    shares = _unseen_shares(run, variances)
    errors = [
        unseen_error(run, independent_draws(run, *pair))
        for pair in zip(levels, counts, strict=True)
    ]
    tolerance = goal.tolerance(sd)
    if goal.relative:  # A constant has no standard deviation to measure by.
        tolerance = np.where(sd > rounding, tolerance, np.maximum(tolerance, 4 * rounding))
    return Assessment(
        levels,
        tallies,
        weights,
        variances,
        mean,
        sd,
        mcse,
        bias,
        0.0 if tuning.steps is None else tuning.steps.bias,
        (shares * errors).max(axis=0),
        shares,
        tolerance,
        rounding,
        surprise,
    )


def _level_variances(run: Run, levels: list[Level], tallies: list[Tally]) -> Floats:
    dynamics = run.tuning.sampler.dynamics
    variances = np.array([tally.cautious_variance() for tally in tallies])
    # A step is half as long at each level. A fixed schedule's levels are short, so trust less.
    fall = estimator.variance_decay(dynamics) / (2 if levels[0].batch else 1)
    for r, (level, tally) in enumerate(zip(levels, tallies, strict=True)):
        if level.batch and r == 0 and tally.columns < _ENOUGH_BATCHES:
            own = tally.mean[SQUARE] - tally.mean[MEAN] ** 2 + variances[0] / tally.count
            draws = independent_draws(run, level, tally.count)
            variances[0] = np.fmax(variances[0], own * tally.count / draws * student_factor(draws))
        if r >= 2:
            variances[r] = np.fmax(variances[r], variances[r - 1] / fall)
    return variances


def _unseen_shares(run: Run, variances: Floats) -> Floats:
    """(level, quantity): a correction in the tails, as a share of what it corrects.

    It falls at least by the dynamics' order. With a smooth formula, it falls as it is seen to.
    """
    sampler = run.tuning.sampler
    shares = estimator.decay(sampler.dynamics) ** -np.arange(len(variances), dtype=float)[:, None]
    if sampler.target.traits.has_cases:
        return shares + 0 * variances
    return np.fmin(shares, np.sqrt(variances / variances[0]))


def unseen_error(run: Run, draws: float) -> Floats:
    """The error that so many independent draws have beyond what their own spread shows."""
    unseen = run.tuning.unseen
    if unseen is None:
        return np.zeros(run.tuning.sampler.target.count)
    return unseen.error(draws)


def _is_exact(run: Run) -> Array | bool:
    """With no audit, a smooth formula is taken at its word."""
    unseen = run.tuning.unseen
    return not run.tuning.sampler.target.traits.has_cases if unseen is None else unseen.is_exact


def independent_draws(run: Run, level: Level, count: float) -> float:
    """Roughly what `count` recorded steps of a level are worth."""
    if level.kind == "adjusted":
        return count / run.tuning.correlation_steps
    return count * min(1.0, level.stride / (2 * run.tuning.relaxation))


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
    own = np.where(own > 0, own, tuning.variance)
    return own if tuning.unseen is None else np.maximum(own, tuning.unseen.spread)
