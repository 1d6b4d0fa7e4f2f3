"""What the engine hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._arrays import Floats, Ints
from .chains.draws import arranged
from .multilevel.assess import Assessment
from .multilevel.levels import MEAN
from .state import Draws, Run
from .target import Explainer

STATISTICS = ("mean", "sd", "mcse", "bias", "rmse")
_MIRRORED = (
    "the modes mirror one another, as with the labels of a mixture, so a mean over them all is of "
    "little use (estimate quantities that are the same in each, or order the labels)"
)
_TRACKED = 16
"""Quantities whose history is kept: those that begin with the largest errors."""


@dataclass(frozen=True, eq=False)
class LevelSummary:
    """`horizon` is the time simulated over all replicas, warm-ups included. `variance` is per unit
    time: the correction's own is that over the time recorded."""

    step: float
    horizon: float
    warmup: float
    replicas: int
    gradients: int
    weight: float
    correction: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """`statistics` is (statistic, quantity). With any `problems`, the result has not converged.

    `history` is (round, 4, tracked): gradients, mean, mcse and bias of the `tracked` quantities.
    `modes` has the share of each mode, and the quantities there. `states` gives the quantities at
    some points that the chains visited, even if no draws were asked for. A run `is_stopped` by
    Ctrl-C or by its time limit.
    """

    statistics: Floats
    estimator: str
    gradients: int
    problems: list[str]
    note: str = ""
    dynamics: str = "overdamped"
    levels: list[LevelSummary] = field(default_factory=list)
    draws: Draws | None = None
    modes: list[tuple[float, Floats]] = field(default_factory=list)
    tracked: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    history: Floats = field(default_factory=lambda: np.zeros((0, 4, 0)))
    states: Callable[[], Floats] | None = None
    is_stopped: bool = False
    warmup_gradients: int = 0

    def reordered(self, order: Ints) -> "Outcome":
        """With quantity k in the place `order[k]`."""
        back, draws = np.argsort(order), self.draws
        return replace(
            self,
            statistics=self.statistics[:, back],
            levels=[
                replace(k, correction=k.correction[back], variance=k.variance[back])
                for k in self.levels
            ],
            draws=draws and replace(draws, values=draws.values[..., back]),
            modes=[(share, place[back]) for share, place in self.modes],
            tracked=order[self.tracked],
        )


def with_history(run: Run, state: Assessment | None) -> Run:
    """The run, with this round on record. A resumed run may assess a round twice."""
    if state is None or (run.history and run.history[-1][0, 0] >= run.gradients):
        return run
    if not run.history:
        claimed = run.tuning.sampler.target.claimed
        worst = np.argsort(-(state.rmse / state.tolerance)[claimed], kind="stable")[:_TRACKED]
        run = replace(run, tracked=claimed.start + np.sort(worst))
    columns = (np.full_like(state.mean, run.gradients), state.mean, state.mcse, state.bias)
    return replace(run, history=(*run.history, np.array([c[run.tracked] for c in columns])))


def empty_outcome(count: int, estimator: str, gradients: int, problems: list[str]) -> Outcome:
    return Outcome(np.full((len(STATISTICS), count), np.nan), estimator, gradients, problems)


def outcome_of_draws(
    draws: Draws, shape: tuple[int, int], gradients: int, problems: list[str]
) -> Outcome:
    """Plain averages, whose bias is unknown."""
    sd, bias = draws.values.std(axis=(0, 1), ddof=1), np.full_like(draws.mean, np.nan)
    statistics = np.array([draws.mean, sd, draws.error, bias, draws.error])
    kept = arranged(draws, shape) if shape[1] else None
    return Outcome(
        statistics,
        "mala-average" if "lp" in draws.stats else "ula",
        gradients,
        problems,
        draws=kept,
    )


def outcome_of(
    run: Run, state: Assessment, gradients: int, problems: list[str], explainer: Explainer
) -> Outcome:
    levels: list[LevelSummary] = []
    for r, tally in enumerate(state.tallies):
        track, level = run.estimators[r], state.levels[r]
        levels.append(
            LevelSummary(
                step=level.step,
                horizon=level.stride * level.width * sum(block.steps for block in track.blocks),
                warmup=level.stride * level.warmup,
                replicas=level.width * len(track.blocks),
                gradients=track.gradients,
                weight=float(state.weights[r]),
                correction=tally.mean[MEAN] + (0 if levels else run.tuning.sampler.origin),
                variance=tally.variance[MEAN] * level.stride,
            )
        )
    modes, notes, listed = run.tuning.modes, [run.note], []
    used = run.tuning.sampler.target.map
    if used is not None and len(used.hyper):
        others, given = explainer.names(used.pattern.order), explainer.names(used.hyper)
        notes.append(f"reparametrised {others} given {given}")
    if modes is not None:
        places = run.tuning.sampler.target.quantities(modes.points)
        listed = list(zip(map(float, modes.shares), places, strict=True))
        notes += [_MIRRORED] if modes.are_mirrored else []
    return Outcome(
        modes=listed,
        dynamics=run.tuning.sampler.dynamics.name,
        statistics=np.array([getattr(state, name) for name in STATISTICS]),
        estimator="mlpa" if run.tracks else "mala-average",
        gradients=gradients,
        warmup_gradients=run.spent,
        problems=problems,
        note="; ".join(filter(None, notes)),
        levels=levels,
        draws=run.draws,
        states=partial(_states, run),
        tracked=run.tracked,
        history=np.array(run.history).reshape(len(run.history), 4, len(run.tracked)),
    )


def _states(run: Run) -> Floats:
    """The pilot's pool, and where the replicas of the first level ended."""
    sampler, pool = run.tuning.sampler, run.tuning.pool
    dim = sampler.target.dim
    ends = [block.paths[0][:dim].T.reshape(-1, dim) for block in run.estimators[0].blocks]
    return sampler.target.quantities(sampler.metric.to_x(np.vstack([pool, *ends])))
