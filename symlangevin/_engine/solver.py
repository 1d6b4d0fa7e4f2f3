"""Choose the steps of a model's ODEs, and measure the error that they leave in each mean.

The steps are the same for all values of the unknowns, or the potential would jump. So a run samples
a slightly different law, and the difference is a bias.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Floats
from .._runtime.lanes import WIDTH
from ..errors import SamplingError
from .execution.meter import Meter
from .target import Target

MOST_STEPS = 10_000
"""Beyond one for each output. An explicit method that needs more is held back by stiffness."""
SHARE = 0.1
"""Of the tolerance, for the solver's bias. At order 5 a small share costs little."""
_GROWTH, _FEWEST = 2**0.5, 1.0
_STARTS, _START_ERROR = (0.1, 1.0), 1e-4
"""Distances from the start at which to try the first steps, and the relative error allowed in U."""
_SAME_LAW = 0.2
"""If halving moves the log density by less than this, tuning for one law holds for the other."""
_POINTS = 1024


class Solver(Protocol):
    """`steps` is about how many lie between two outputs."""

    def target(self, steps: float, halvings: int = 0) -> Target: ...

    def extra_steps(self, steps: float) -> int:
        """In all, beyond one for each output."""

    def is_resolved(self, steps: float, points: Floats) -> bool:
        """Whether the solutions themselves are finite, and hardly change on halving, at any."""

    def unknowns(self, quantities: Floats) -> Floats:
        """From rows of quantities."""


@dataclass(frozen=True, eq=False)
class Steps:
    """`bias` bounds what the `steps` add to each mean."""

    steps: float
    bias: Floats


@dataclass(frozen=True, eq=False)
class Trial:
    """`spread` is the standard deviation of the ratio of the densities with and without halving."""

    spread: float
    bias: Floats

    @property
    def keeps_the_law(self) -> bool:
        return self.spread < _SAME_LAW


class Stepper:
    def __init__(self, solver: Solver, meter: Meter) -> None:
        self._solver, self._meter = solver, meter

    def first(self, centre: Floats, rng: np.random.Generator) -> float:
        """Enough for most points around the start, so that a pilot can find the law."""
        points = centre + np.geomspace(*_STARTS, WIDTH)[:, None] * rng.uniform(
            -1, 1, (WIDTH, len(centre))
        )
        steps, most = 2 * _FEWEST, None
        while self._solver.extra_steps(steps) <= MOST_STEPS:
            coarse, fine = (self._values(steps, halvings, points) for halvings in (0, 1))
            agree = np.abs(coarse - fine) <= _START_ERROR * (1 + np.abs(fine))
            if 2 * agree.sum() > len(points):
                return 2 * steps
            most, steps = most or (2 * steps if agree.any() else None), 2 * steps
        if most is None and not self._solver.is_resolved(steps / 2, points):
            raise _stiff("near the start", " If it only blows up there, give a better start as x0.")
        return most or 8 * _FEWEST

    def trial(self, steps: float, points: Floats) -> Trial:
        """On draws of the law. By Cauchy and Schwarz, reweighting them moves a mean by at most the
        weights' standard deviation times its own. Twice the effect of one halving bounds that of
        all the later ones too, at any order from 1 up."""
        points = points[:: -(-len(points) // _POINTS)]
        gaps = self._values(steps, 0, points) - self._values(steps, 1, points)
        weights = np.exp(gaps - gaps.max())
        spread = float(np.nan_to_num(weights.std() / weights.mean(), nan=np.inf))
        coarse, fine = (self._solver.target(steps, k).quantities(points) for k in (0, 1))
        bias = 2 * (spread * fine.std(axis=0) + np.abs((fine - coarse).mean(axis=0)))
        return Trial(spread, np.nan_to_num(bias, nan=np.inf))

    def enough(self, steps: float, points: Floats, allowed: Floats, *, may_fall: bool) -> Steps:
        """The fewest steps, searched for from these, that leave no more bias than `allowed`.

        Half as many must still keep the law. An explicit method fails suddenly at the edge of its
        stability, and tails that no draw has reached must not lie beyond it.
        """

        def judged(steps: float) -> Steps | None:
            found = self.trial(steps, points)
            fits = found.keeps_the_law and (found.bias <= allowed).all()
            is_safe = fits and (steps <= _FEWEST or self.trial(steps / 2, points).spread < 1)
            return Steps(steps, found.bias) if is_safe else None

        while (best := judged(steps)) is None:
            steps, may_fall = steps * _GROWTH, False
            if self._solver.extra_steps(steps) > MOST_STEPS:
                raise _stiff(
                    "for this accuracy", " If a rate jumps in time, put an output time there."
                )
        while may_fall and best.steps > _GROWTH and (fewer := judged(best.steps / _GROWTH)):
            best = fewer
        return best

    def _values(self, steps: float, halvings: int, points: Floats) -> Floats:
        return self._meter.evaluate(self._solver.target(steps, halvings).force, points)[0]


def _stiff(when: str, advice: str) -> SamplingError:
    return SamplingError(
        f"The ODE needs more than {MOST_STEPS:,} steps {when}, so it is probably stiff: some state "
        "settles far faster than the times are long, and an explicit solver cannot step over that. "
        f"Replace the fastest states by their equilibrium values, or shorten the times.{advice}"
    )
