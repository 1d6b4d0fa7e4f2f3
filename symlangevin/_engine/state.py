"""The whole state of a run. A checkpoint holds exactly this."""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats, Ints
from .diagnostics.diagnoses import Diagnosis
from .multilevel.levels import Track
from .tuning import Tuning


@dataclass(frozen=True, eq=False)
class Draws:
    """`values` is (chain, draw, quantity), and each of `stats` is (chain, draw).

    `mean` and `error` are the quantities' means over the independent stretches that make up the
    chains, and their standard errors.
    """

    values: Floats
    stats: dict[str, Floats]
    step: float
    thin: int
    gradients: int
    mean: Floats
    error: Floats
    flaws: tuple[Diagnosis, ...] = ()


@dataclass(frozen=True, eq=False)
class Run:
    """`tracks` are the levels. The `cross_check` is a level of adjusted chains that tests them,
    and takes over when `tracks` is empty; `note` then says why.

    `spent` counts the gradients of the set-up and of levels that were given up. `history` has a
    (4, tracked) array for each round: gradients, mean, mcse and bias. `forecast` is the first
    forecast of gradients made for the goal (eps, relative) in `forecast_goal`.
    """

    seed: int
    tuning: Tuning
    spent: int
    tracks: tuple[Track, ...] = ()
    cross_check: Track | None = None
    keys_used: int = 0
    note: str = ""
    tracked: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    history: tuple[Floats, ...] = ()
    forecast: float = 0.0
    forecast_goal: tuple[float, bool] = (0.0, False)
    draws: Draws | None = None

    @property
    def all_tracks(self) -> tuple[Track, ...]:
        return self.tracks if self.cross_check is None else (*self.tracks, self.cross_check)

    @property
    def estimators(self) -> tuple[Track, ...]:
        """The levels whose sum is the estimate."""
        return self.tracks or self.all_tracks

    @property
    def gradients(self) -> int:
        """All but those of the draws."""
        return self.spent + sum(track.gradients for track in self.all_tracks)
