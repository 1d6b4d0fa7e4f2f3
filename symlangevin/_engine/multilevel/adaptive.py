"""The adaptive schedule: after each round, decide what to run next.

A decision is a function of the run's state and changes nothing, so a resumed run repeats it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from ..._arrays import Floats
from ..diagnostics.checks import DISAGREEMENT, draws_together, is_decaying, is_stuck, out_of_reach
from ..state import Run
from ..target import Goal
from .allocation import least_gradients_below, new_track, optimal_counts
from .assess import (
    UNSEEN_EVENTS,
    UNSEEN_SHARE,
    Assessment,
    independent_draws,
    unseen_error,
)
from .choice import why_no_levels
from .decisions import (
    MOST_STEP_CUTS,
    STEP_CUT,
    Decision,
    DropTopLevel,
    Grow,
    HandOver,
    ShortenStep,
    Stop,
    with_levels,
)
from .estimator import left_out, standard_error
from .levels import FINE_ALONE, MEAN

_VARIANCE_SHARES, _UNBIASED_SHARE = {1: 0.75, 2: 0.88}, 0.9
"""Of eps squared: for the levels, which leave the rest for their bias, and for adjusted chains. At
order 2 one more level costs little and removes most of the bias, so less is left for it."""
_MARGIN = 0.87
"""Aim this far inside the budget, so that a run seldom ends on a lucky low error bar."""
_MOST_LEVELS = 14
_FAR, _PART_WAY, _MOST_GROWTH = 5, 0.6, 16
"""A goal many times the work done is approached in stages, with better variances at each."""
_RUNAWAY, _GRACE = 300, 1e6
"""Give up on passing this many times the first forecast, and this many gradients more."""
_CLEAR = 2.5
"""Standard errors by which a correction must stand out to add a level early."""
_WORTH_RESTARTING, _STILL_EARLY, _MOST_RESTARTS = 0.85, 4, 30
"""Drop level 0 if that cuts the error for the same work to this share, while this many times the
work lost is still to come, and the levels and their restarts number fewer than this."""
_HANDOVER = 3
"""The adjusted chains take over when the levels would cost this many times as much."""
_NOTICEABLE = 1e10
"""Operations: about a second's work."""
_TRIFLE = 1e5
"""Gradients too few to give up even poor levels for."""
_SOUND_RATE, _SOUND_COST = 0.45, 20
"""Sound levels cut the variance to this share each (a quarter, in theory), and cost less than
this many times the adjusted chains."""
_LEAST_GROWTH, _SEEING_GROWTH, _REMEMBERED = 1.1, 1.5, 64


def begin(run: Run, goal: Goal) -> Run:
    """A tuned run, with the goals of its first round."""
    tuning = run.tuning
    if tuning.effective or goal.estimator == "mala-average":
        run, track = new_track(run, "adjusted", tuning.adjusted_step, goal)
        run = replace(run, cross_check=track)
    if goal.estimator == "auto" and run.cross_check is not None and (why := why_no_levels(run)):
        return replace(run, note=why)
    return run if goal.estimator == "mala-average" else with_levels(run, tuning.top_step, [], goal)


def decide(run: Run, goal: Goal, state: Assessment | None) -> Decision:
    if any(track.failed for track in run.tracks):
        return _hand_over(run, goal, "the unadjusted paths overflowed")
    if state is None or run.tuning.flaws:
        return Stop()
    return _Round(run, goal, state, run.tuning.sampler.target.claimed).decision()


def _hand_over(run: Run, goal: Goal, why: str, remaining: float = 0.0) -> Decision:
    may = run.cross_check is not None and run.tracks and goal.estimator != "mlpa"
    return HandOver(remaining, why) if may else Stop()


@dataclass(frozen=True, eq=False)
class _Round:
    run: Run
    goal: Goal
    state: Assessment
    claimed: slice

    def decision(self) -> Decision:
        run, state = self.run, self.state
        if out_of_reach(run, state):
            return Stop()
        if not np.isfinite(state.rmse[self.claimed]).all():
            return _hand_over(run, self.goal, "the unadjusted sums overflowed")
        if state.is_below_rounding[self.claimed].any():
            return Stop()
        if is_stuck(run, state):
            return self._shorten_step()
        deeper = self._has_clear_bias()
        counts = self._counts_needed(np.ones_like(state.weights) if deeper else state.weights)
        deeper = deeper or (counts is None and self._may_have_bias())
        if counts is None and not deeper:
            return Stop()
        return self._go_on(state.counts if counts is None else counts, deeper)

    def _go_on(self, counts: Floats, deeper: bool) -> Decision:
        run, goal, done = self.run, self.goal, self.state.counts
        remaining = float((counts - done) @ self.state.costs)
        if deeper:
            remaining += least_gradients_below(self.state.levels[-1])
        has_forecast = run.forecast_goal == (goal.eps, goal.relative)
        if has_forecast and run.gradients > _RUNAWAY * run.forecast + _GRACE:
            return Stop()
        if len(run.estimators) + deeper > _MOST_LEVELS:
            return _hand_over(run, goal, "the corrections did not die away", remaining)
        if run.tracks and goal.estimator == "auto" and (why := self._why_too_dear(remaining)):
            return _hand_over(run, goal, why, remaining)
        if run.tracks and self._top_level_is_a_loss():
            return DropTopLevel(remaining)
        if (counts > _FAR * done).any():
            counts = np.maximum(done, np.minimum(_PART_WAY * counts, _MOST_GROWTH * done))
        return Grow(remaining, tuple(map(float, counts)), deeper)

    @property
    def _variance_share(self) -> float:
        return _VARIANCE_SHARES[self.run.tuning.sampler.dynamics.weak_order]

    def _scaled(self, variances: Floats) -> Floats:
        """The claimed quantities' variances, in units of their squared tolerances."""
        return (variances / self.state.tolerance**2)[..., self.claimed]

    def _counts_needed(self, weights: Floats) -> Floats | None:
        """Steps to have recorded on each level, or `None` if there are enough."""
        state, budget = self.state, self._variance_share if self.run.tracks else _UNBIASED_SHARE
        disagree = state.disagreement().max() > DISAGREEMENT
        floor = self._counts_to_see_enough(budget)
        if not self.run.tracks and (state.rmse > state.tolerance)[self.claimed].any():
            floor = np.maximum(
                floor, _LEAST_GROWTH * state.counts
            )  # What is out of reach takes room.
        if (
            self._scaled(state.mcse**2).max() <= budget
            and not disagree
            and (floor == state.counts).all()
        ):
            return None
        growth = self._surprise_growth(budget * _MARGIN)
        floor[0] = max(floor[0], state.counts[0] * max(2.0 if disagree else 1.0, growth))
        variances = self._scaled(state.variances) * weights[:, None] ** 2
        return optimal_counts(variances, state.costs, floor, budget * _MARGIN)

    def _counts_to_see_enough(self, budget: float) -> Floats:
        """The steps after which what a level has not seen fits in what the other errors leave.

        They leave more by then: the steps that even the largest share needs also cut the variance.
        """
        state = self.state
        if (state.unseen <= self._room(state.mcse))[self.claimed].all():
            return state.counts
        fewest = self._counts_to_see(self._room(0 * state.mcse))
        now, then = (
            standard_error(state.weights, state.variances, n) for n in (state.counts, fewest)
        )
        mcse = state.mcse * np.nan_to_num(then / now, nan=1.0)
        if self._scaled(state.mcse**2).max() > budget:
            mcse = np.minimum(mcse, np.sqrt(budget * _MARGIN) * state.tolerance)
        return self._counts_to_see(self._room(mcse))

    def _room(self, mcse: Floats) -> Floats:
        """The unseen error that fits beside `mcse`. A bias past its share calls for a level."""
        tolerance = self.state.tolerance
        bias = np.minimum((self.state.step_bias / tolerance) ** 2, 1 - self._variance_share)
        left = _MARGIN * (1 - (mcse / tolerance) ** 2 - bias)
        return np.sqrt(np.clip(left, UNSEEN_SHARE**2, (2 * UNSEEN_SHARE) ** 2)) * tolerance

    def _counts_to_see(self, allowed: Floats) -> Floats:
        state, counts = self.state, self.state.counts
        for r, level in enumerate(state.levels):
            draws = independent_draws(self.run, level, counts[r])
            counts[r] *= self._draws_to_see(allowed / state.unseen_shares[r], draws) / draws
        return counts

    @cached_property
    def _unseen_error(self) -> Callable[[float], Floats]:
        return lru_cache(_REMEMBERED)(partial(unseen_error, self.run))

    def _draws_to_see(self, allowed: Floats, draws: float) -> float:
        """At least `draws`, and enough that no more is unseen than `allowed`, or than must be."""
        allowed = allowed + self._unseen_error(np.inf)
        while (self._unseen_error(draws) > allowed)[self.claimed].any():
            draws *= _SEEING_GROWTH
        return draws

    def _surprise_growth(self, budget: float) -> float:
        """How much longer level 0 must run, for one more surprise to make little difference.

        An event that has not been seen at all has a standard deviation that falls with the run.
        """
        state = self.state
        draws = independent_draws(self.run, state.levels[0], state.tallies[0].count)
        excess = UNSEEN_EVENTS * state.surprise / draws / state.tolerance / np.sqrt(budget)
        is_unseen = self.goal.relative & (state.surprise**2 > draws * state.sd**2 / 2)
        return float(np.where(is_unseen, excess**2, excess)[self.claimed].max())

    def _has_clear_bias(self) -> bool:
        size, error = self.state.correction(-1)
        bias = left_out(self.run.tuning.sampler.dynamics) * (size - _CLEAR * error)
        stands_out = bias > self.state.tolerance / 2
        return bool(self.run.tracks and stands_out[self.claimed].any())

    def _may_have_bias(self) -> bool:
        if not self.run.tracks:
            return False
        misses = (self.state.rmse > self.state.tolerance)[self.claimed].any()
        return bool(misses) or not is_decaying(self.run, self.state)

    def _top_level_is_a_loss(self) -> bool:
        """Whether level 1's fine path alone would be cheaper than levels 0 and 1 together.

        Only the work that the variance calls for counts. A shorter step sees the tails no sooner.
        """
        run, state, budget = self.run, self.state, self._variance_share * _MARGIN
        counts = optimal_counts(self._scaled(state.variances), state.costs, state.counts, budget)
        remaining = float((counts - state.counts) @ state.costs)
        measured = np.array([tally.variance[MEAN] for tally in state.tallies[:2]])
        together = np.sqrt(self._scaled(measured).max(axis=1)) @ np.sqrt(state.costs[:2])
        alone = np.sqrt(2 * self._scaled(state.tallies[1].variance[FINE_ALONE]).max())
        is_early = remaining > _STILL_EARLY * sum(track.gradients for track in run.tracks[:2])
        may_restart = is_early and len(run.tracks) + run.keys_used < _MOST_RESTARTS
        return bool(may_restart and alone < _WORTH_RESTARTING * together)

    def _why_too_dear(self, remaining: float) -> str:
        """Levels that work as they should are given up only to save a noticeable time."""
        check = self.run.cross_check
        tally = None if check is None else check.tally()
        if check is None or tally is None:
            return ""
        steps = self.run.tuning.correlation_steps
        draws = max(1.0, float(self._scaled(tally.variance[MEAN]).max()) / steps)
        adjusted = (
            self._draws_to_see(self.state.tolerance / 2, draws)
            * steps
            * check.level.gradients_per_step
        )
        excess = remaining - _HANDOVER * adjusted
        converge = draws_together(self.state, self.claimed, _SOUND_RATE)
        if excess > _TRIFLE and not (converge and remaining < _SOUND_COST * adjusted):
            return "the coupled paths did not draw together fast enough"
        if excess * self.run.tuning.sampler.cost > _NOTICEABLE:
            return "the levels would have cost several times as much"
        return ""

    def _shorten_step(self) -> Decision:
        assert self.run.cross_check is not None
        cuts = np.log(self.run.tuning.adjusted_step / self.run.cross_check.level.step) / np.log(
            STEP_CUT
        )
        return ShortenStep(0.0) if round(cuts) < MOST_STEP_CUTS else Stop()
