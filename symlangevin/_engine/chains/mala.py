"""One Langevin step as a proposal, and a Metropolis test."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._runtime.kernel import rows
from ..._runtime.lanes import WIDTH
from ..dynamics.overdamped import Overdamped
from ..kernels import mala
from ..kernels.calling import rows_for_normals, timed_call
from ..kernels.mala import ACCEPTED, STREAK, STUCK, TRIED, Point
from ..kernels.overdamped import Move
from ..kernels.workspace import Workspace
from .leaps import Leap, packed
from .transition import Lockstep, Steps, Transition

USUAL = (1.0, 1.0, 1.0, 0.25)
"""Every fourth proposal is shorter, to free a chain from a spot of high curvature."""
CAUTIOUS = (1.0, 1.0, 0.25, 1.0, 1.0, 0.0)
"""For a law with steep walls, where the force throws a proposal too far for it to come back.

Still shorter steps would do harm: a chain would creep where it is as good as stuck, unnoticed.
"""
_BLIND_REACH = 2.0
"""The length of a step that ignores the force. Much more is seldom accepted, in any dimension."""


@dataclass(frozen=True, eq=False)
class Mala(Transition):
    """Successive proposals take these `fractions` of the step, in turn. One of 0 ignores the force.

    With `leaps`, every second proposal is one of those.
    """

    proposal: Overdamped
    fractions: tuple[float, ...] = USUAL
    leaps: tuple[Leap, ...] = ()

    @property
    def cost(self) -> float:
        return sum(leap.cost for leap in self.leaps) / max(len(self.leaps), 1)

    @property
    def is_local(self) -> bool:
        return not self.leaps

    def moves(self, step: float, dim: int) -> list[Move]:
        full = self.proposal.step(step)
        blind = full._replace(drift=0.0, noise=min(full.noise, _BLIND_REACH / dim**0.5))
        return [self.proposal.step(step * part) if part else blind for part in self.fractions]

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
        self._leaps = packed(transition.leaps)
        variates = dim + (3 if transition.leaps else 2)
        self._normals, self._undefined = rows(rows_for_normals(variates * WIDTH)), rows(dim)
        self._counters, self._state_size = rows(4), 2 * dim + count + 1
        self.z, self.sums, self.streaks = self._here.z, rows(sum_rows), self._counters[STREAK]

    def advance(self, stream: Array, step: float, phase: int, steps: int, thin: int = 0) -> Steps:
        moves, counters = np.ravel(self._transition.moves(step, len(self.z))), self._counters
        snapshots = rows(self._state_size * (steps // thin) if thin else 0)
        self._undefined.fill(np.nan)
        counters[TRIED] = counters[ACCEPTED] = counters[STUCK] = 0.0
        state = self._workspace, self._leaps, stream, self._normals, self._here, self._there, moves
        outputs = self.sums, counters, self._undefined, snapshots
        options = max(thin, 1), phase, steps, self.adjusts
        _, seconds = timed_call(mala.advance, WIDTH, *state, *outputs, *options)
        lanes = np.flatnonzero(np.isfinite(self._undefined).all(axis=0))
        return Steps(
            states=snapshots.reshape(-1, self._state_size, WIDTH),
            tried=counters[TRIED].copy(),
            accepted=counters[ACCEPTED].copy(),
            stuck=counters[STUCK].copy(),
            gradients=(steps + 1) * WIDTH,  # A call begins by evaluating where it stands.
            divergent=self._undefined[:, lanes[0]].copy() if len(lanes) else None,
            seconds=seconds,
        )
