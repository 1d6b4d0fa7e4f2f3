"""What a schedule can decide after a round, and the run that each decision leads to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from ..state import Run
from ..target import Goal
from .allocation import extended, new_track
from .levels import Track

_FEWEST_LEVELS = 3
"""Two corrections are needed to see whether they fall."""
_CROSS_CHECK_SHARE = 0.02
"""Of the levels' gradients."""
STEP_CUT, MOST_STEP_CUTS = 3, 2
"""Chains that stick may get through with a shorter step. After so many tries, it is a flaw."""


@dataclass(frozen=True)
class Decision(ABC):
    """`remaining` is the forecast of the gradients still to come, or 0 where none was made."""

    remaining: float

    def applied(self, run: Run, goal: Goal) -> Run:
        """A new run, with goals for another round. The old one is left whole."""
        if self.remaining and run.forecast_goal != (goal.eps, goal.relative):
            forecast = run.gradients + self.remaining
            run = replace(run, forecast=forecast, forecast_goal=(goal.eps, goal.relative))
        return self._change(run, goal)

    @abstractmethod
    def _change(self, run: Run, goal: Goal) -> Run: ...


@dataclass(frozen=True)
class Stop(Decision):
    remaining: float = 0.0

    def _change(self, run: Run, goal: Goal) -> Run:
        return run


@dataclass(frozen=True)
class Grow(Decision):
    """Record `counts` steps on each level in all and, if `deeper`, add a level."""

    counts: tuple[float, ...]
    deeper: bool

    def _change(self, run: Run, goal: Goal) -> Run:
        grown = tuple(
            extended(run, track, count) if count > track.recorded else track
            for track, count in zip(run.estimators, self.counts, strict=True)
        )
        if not run.tracks:
            return replace(run, cross_check=grown[0])
        run = replace(run, tracks=grown)
        if self.deeper:
            run = _with_finer_level(run, goal)
        count = _CROSS_CHECK_SHARE * sum(t.gradients + t.gradients_left for t in run.tracks)
        if run.cross_check is None or count <= 2 * run.cross_check.recorded:
            return run
        return replace(run, cross_check=extended(run, run.cross_check, count))


@dataclass(frozen=True)
class DropTopLevel(Decision):
    """Start again from level 1's step. The finer levels are kept."""

    def _change(self, run: Run, goal: Goal) -> Run:
        top, second, *finer = run.tracks
        run = replace(run, spent=run.spent + top.gradients + second.gradients)
        return with_levels(run, second.level.step, finer, goal)


@dataclass(frozen=True)
class HandOver(Decision):
    """Give up the levels for the adjusted chains."""

    why: str

    def _change(self, run: Run, goal: Goal) -> Run:
        wasted = sum(track.gradients for track in run.tracks)
        return replace(run, spent=run.spent + wasted, tracks=(), note=self.why)


@dataclass(frozen=True)
class ShortenStep(Decision):
    """Start the adjusted chains again, with a shorter step."""

    def _change(self, run: Run, goal: Goal) -> Run:
        old = run.cross_check
        assert old is not None
        tuning = replace(run.tuning, correlation_steps=2 * run.tuning.correlation_steps)
        run = replace(run, spent=run.spent + old.gradients, tuning=tuning)
        run, track = new_track(run, "adjusted", old.level.step / STEP_CUT, goal)
        return replace(run, cross_check=extended(run, track, 2 * old.recorded))


def with_levels(run: Run, top_step: float, finer: list[Track], goal: Goal) -> Run:
    run, top = new_track(run, "plain", top_step, goal)
    run = replace(run, tracks=(top, *finer))
    while len(run.tracks) < _FEWEST_LEVELS:
        run = _with_finer_level(run, goal)
    return run


def _with_finer_level(run: Run, goal: Goal) -> Run:
    run, track = new_track(run, "coupled", run.tracks[-1].level.step / 2, goal)
    return replace(run, tracks=(*run.tracks, track))
