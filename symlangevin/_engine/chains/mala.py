"""One Langevin step as a proposal, and a Metropolis test."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._runtime.kernel import rows
from ..._runtime.lanes import WIDTH
from ..dynamics.overdamped import Overdamped
from ..kernels import mala
from ..kernels.calling import rows_for_normals, timed_call
from ..kernels.mala import ACCEPTED, STREAK, STUCK, Point
from ..kernels.workspace import Workspace
from .transition import Lockstep, Steps, Transition


@dataclass(frozen=True)
class Mala(Transition):
    """Successive proposals take these `fractions` of the step, in turn.

    By default every fourth is shorter, to free a chain from a spot of high curvature.
    """

    proposal: Overdamped
    fractions: tuple[float, ...] = (1.0, 1.0, 1.0, 0.25)

    @property
    def gradients_per_step(self) -> int:
        return 1

    def lockstep(self, workspace: Workspace, sum_rows: int) -> Lockstep:
        return _Lockstep(self, workspace, sum_rows)


class _Lockstep(Lockstep):
    def __init__(self, transition: Mala, workspace: Workspace, sum_rows: int) -> None:
        self._transition, self._workspace = transition, workspace
        dim, count = len(workspace.x), len(workspace.origin)
        self._here, self._there = (Point(rows(dim), rows(dim), rows(count)) for _ in range(2))
        self._normals, self._undefined = rows(rows_for_normals((dim + 2) * WIDTH)), rows(dim)
        self._counters, self._state_size = rows(3), 2 * dim + count + 1
        self.z, self.sums, self.streaks = self._here.z, rows(sum_rows), self._counters[STREAK]

    def advance(self, stream: Array, step: float, phase: int, steps: int, thin: int = 0) -> Steps:
        transition, counters = self._transition, self._counters
        moves = np.ravel([transition.proposal.step(step * part) for part in transition.fractions])
        snapshots = rows(self._state_size * (steps // thin) if thin else 0)
        self._undefined.fill(np.nan)
        counters[ACCEPTED] = counters[STUCK] = 0.0
        state = self._workspace, stream, self._normals, self._here, self._there, moves
        outputs = self.sums, counters, self._undefined, snapshots
        options = max(thin, 1), phase, steps, self.adjusts
        _, seconds = timed_call(mala.advance, WIDTH, *state, *outputs, *options)
        lanes = np.flatnonzero(np.isfinite(self._undefined).all(axis=0))
        return Steps(
            states=snapshots.reshape(-1, self._state_size, WIDTH),
            accepted=counters[ACCEPTED].copy(),
            stuck=counters[STUCK].copy(),
            gradients=(steps + 1) * WIDTH,  # A call begins by evaluating where it stands.
            divergent=self._undefined[:, lanes[0]].copy() if len(lanes) else None,
            seconds=seconds,
        )
