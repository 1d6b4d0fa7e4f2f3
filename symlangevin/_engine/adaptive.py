"""The adaptive schedule: after each round, decide what to run next.

Every decision is a function of the run's state, so a resumed run repeats it exactly.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .allocation import extend, new_track, optimal_counts
from .assess import Assessment, independent_draws
from .diagnostics import DISAGREEMENT, STUCK_SHARE, draws_together, is_decaying, stuck_share
from .run import Run
from .tally import MEAN, THIRD, Track
from .target import Goal

_VARIANCE_SHARE = 0.75
_MARGIN = 0.87
"""Aim this far inside the budget, so that a run seldom ends on a lucky low error bar."""
_MOST_LEVELS = 14
_MOST_GROWTH = 16
_RUNAWAY = 300
"""Give up on passing this many times the first forecast."""
_HANDOVER = 3
"""The adjusted chains take over when the levels would cost this many times as much."""
_NOTICEABLE = 1e10
"""Operations: about a second's work."""
_WITNESS_SHARE = 0.02


class Adaptive:
    def __init__(self, run: Run, goal: Goal) -> None:
        self._run, self._goal = run, goal
        self._tuning = run.tuning
        self._claimed = run.tuning.job.target.claimed
        self.remaining = 0.0
        """The gradients that are forecast to be left, as of the last decision."""

    def begin(self) -> None:
        run, tuning = self._run, self._tuning
        if tuning.effective or self._goal.estimator == "mala-average":
            run.witness = new_track(run, "adjusted", tuning.adjusted_step, self._goal)
        if self._goal.estimator == "auto" and tuning.flaw and run.witness is not None:
            run.note = "the pilot run found a fault"
        elif self._goal.estimator != "mala-average":
            self._start_levels(tuning.top_step, [])

    def decide(self, state: Assessment | None) -> bool:
        """Set the goals of another round, or return False."""
        run = self._run
        if any(track.failed for track in run.tracks):
            return self._hand_over("the unadjusted paths overflowed")
        if state is None or self._tuning.flaw:
            return False
        if not np.isfinite(state.rmse[self._claimed]).all():
            return self._hand_over("the unadjusted sums overflowed")
        if (state.tolerance < 2 * state.rounding)[self._claimed].any():
            return False
        if stuck_share(run, state) > STUCK_SHARE:
            return self._shorten_adjusted_step()
        deeper = self._has_clear_bias(state)
        counts = self._counts_needed(
            state, np.ones_like(state.weights) if deeper else state.weights
        )
        deeper = deeper or (counts is None and self._may_have_bias(state))
        if counts is None and not deeper:
            self.remaining = 0.0
            return False
        done = np.array([tally.count for tally in state.tallies])
        counts = done if counts is None else counts
        self.remaining = self._forecast(state, counts - done, deeper)
        if self._has_run_away():
            return False
        if run.tracks and self._top_level_is_a_loss(state):
            return self._drop_top_level()
        if len(run.tracks) + deeper > _MOST_LEVELS:
            return self._hand_over("the corrections did not die away")
        if run.tracks and self._goal.estimator == "auto" and (why := self._why_too_dear(state)):
            return self._hand_over(why)
        self._grow(counts, done, deeper)
        return True

    def _start_levels(self, step: float, finer: list[Track]) -> None:
        run = self._run
        run.tracks = [new_track(run, "plain", step, self._goal), *finer]
        while len(run.tracks) < 3:
            self._add_level()

    def _add_level(self) -> None:
        run = self._run
        run.tracks.append(new_track(run, "coupled", run.tracks[-1].level.step / 2, self._goal))

    def _scaled(self, state: Assessment, variances: Floats) -> Floats:
        """The claimed quantities' variances, in units of their squared tolerances."""
        return (variances / state.tolerance**2)[..., self._claimed]

    def _counts_needed(self, state: Assessment, weights: Floats) -> Floats | None:
        """Steps to have recorded on each level, or `None` if there are enough."""
        budget = _VARIANCE_SHARE if self._run.tracks else 0.9
        done = np.array([tally.count for tally in state.tallies])
        disagree = state.disagreement().max() > DISAGREEMENT
        if self._scaled(state, state.mcse**2).max() <= budget and not disagree:
            return None
        costs = np.array([level.gradients_per_step for level in state.levels], float)
        floor = done.copy()
        floor[0] *= max(2.0 * disagree, self._rare_event_growth(state, budget * _MARGIN), 1.0)
        variances = self._scaled(state, state.variances) * weights[:, None] ** 2
        return optimal_counts(variances, costs, floor, budget * _MARGIN)

    def _rare_event_growth(self, state: Assessment, budget: float) -> float:
        """How much longer level 0 must run to resolve the probabilities asked for."""
        conditions = self._tuning.job.target.is_condition
        if not conditions.any():
            return 1.0
        draws = independent_draws(self._run, state.levels[0], state.tallies[0].count)
        excess = float((1.5 / draws / state.tolerance[conditions]).max() / np.sqrt(budget))
        return excess**2 if self._goal.relative else excess

    def _has_clear_bias(self, state: Assessment) -> bool:
        """While the variance is still being cut, only a correction clear of its noise counts."""
        size, error = state.correction(-1)
        stands_out = size - 2.5 * error > state.tolerance / 2
        return bool(self._run.tracks and stands_out[self._claimed].any())

    def _may_have_bias(self, state: Assessment) -> bool:
        if not self._run.tracks:
            return False
        misses = (state.rmse > state.tolerance)[self._claimed].any()
        return bool(misses) or not is_decaying(state, self._claimed)

    def _forecast(self, state: Assessment, extra: Floats, deeper: bool) -> float:
        costs = np.array([level.gradients_per_step for level in state.levels])
        shortest = 32 * 3 * 3 * 2 * state.levels[-1].warmup
        return float(extra @ costs + deeper * shortest)

    def _has_run_away(self) -> bool:
        run, goal = self._run, (self._goal.eps, self._goal.relative)
        if run.forecast_goal != goal:
            run.forecast, run.forecast_goal = run.gradients + self.remaining, goal
        return run.gradients > _RUNAWAY * run.forecast + 1e6

    def _top_level_is_a_loss(self, state: Assessment) -> bool:
        """Whether level 1's fine path alone would be cheaper than levels 0 and 1 together."""
        first, second = np.sqrt(self._scaled(state, state.variances[:2]).max(axis=1))
        alone = np.sqrt(2 * self._scaled(state, state.tallies[1].variance[THIRD]).max())
        wasted = sum(track.gradients for track in self._run.tracks[:2])
        is_early = self.remaining > 4 * wasted and len(self._run.tracks) + self._run.keys_used < 30
        return bool(is_early and alone < 0.85 * (first + np.sqrt(3) * second))

    def _drop_top_level(self) -> bool:
        run = self._run
        run.spent += run.tracks[0].gradients + run.tracks[1].gradients
        self._start_levels(run.tracks[1].level.step, run.tracks[2:])
        return True

    def _why_too_dear(self, state: Assessment) -> str:
        """Levels that work as they should are given up only to save a noticeable time."""
        adjusted = self._adjusted_forecast(state)
        excess = self.remaining - _HANDOVER * adjusted
        is_confluent = draws_together(state, self._claimed, 0.45) and self.remaining < 20 * adjusted
        if excess > 1e5 and not is_confluent:
            return "the coupled paths did not draw together fast enough"
        if excess * self._tuning.job.cost > _NOTICEABLE:
            return "the levels would have cost several times as much"
        return ""

    def _adjusted_forecast(self, state: Assessment) -> float:
        tally = self._run.witness and self._run.witness.tally()
        if not tally:
            return np.inf
        return float(self._scaled(state, tally.variance[MEAN]).max())

    def _hand_over(self, why: str) -> bool:
        run = self._run
        if run.witness is None or not run.tracks or self._goal.estimator == "mlpa":
            return False
        run.spent += sum(track.gradients for track in run.tracks)
        run.tracks, run.note = [], why
        return True

    def _shorten_adjusted_step(self) -> bool:
        """Chains that stick may get through with a shorter step. Two tries, then it is a flaw."""
        run, tuning = self._run, self._tuning
        assert run.witness is not None
        if run.witness.level.step < tuning.adjusted_step / 5:
            return False
        run.spent += run.witness.gradients
        run.tuning = self._tuning = replace(tuning, memory=2 * tuning.memory)
        count = 2 * run.witness.recorded
        run.witness = new_track(run, "adjusted", run.witness.level.step / 3, self._goal)
        extend(run, run.witness, count)
        return True

    def _grow(self, counts: Floats, done: Floats, deeper: bool) -> None:
        """Approach a distant goal in stages: the variances are better known at each."""
        run = self._run
        partway = np.minimum(0.6 * counts, _MOST_GROWTH * done)
        goals = np.maximum(done, partway) if (counts > 5 * done).any() else counts
        for track, count in zip(run.estimators, goals, strict=True):
            if count > track.recorded:
                extend(run, track, float(count))
        if deeper:
            self._add_level()
        if run.tracks and run.witness is not None:
            count = _WITNESS_SHARE * sum(t.gradients + t.gradients_left for t in run.tracks)
            if count > 2 * run.witness.recorded:
                extend(run, run.witness, count)
