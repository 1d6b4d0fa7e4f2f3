"""A Langevin step, or a Hamiltonian trajectory of them, as a proposal; and a Metropolis test.

A step of the exponential scheme is one leapfrog from a fresh velocity. A trajectory keeps the
velocity for several, and is as exact on a standard normal as one.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._runtime.kernel import rows
from ..._runtime.lanes import WIDTH
from ..dynamics.overdamped import Overdamped
from ..kernels import mala
from ..kernels.calling import rows_for_normals, timed_call
from ..kernels.mala import ACCEPTED, POTENTIAL, STREAK, STUCK, TRIED, Point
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
_JITTER = (1.0, 0.6, 1.35, 0.8, 1.2, 0.5, 1.5, 0.9, 1.1, 0.7, 1.4, 0.95)
"""Of the length, in turn, so that no direction keeps coming back to where it was."""


@dataclass(frozen=True, eq=False)
class Mala(Transition):
    """Successive proposals take these `fractions` of the step, in turn. One of 0 ignores the force.

    With `leaps`, every second proposal is one of those. A trajectory has about `length` steps.
    """

    proposal: Overdamped
    fractions: tuple[float, ...] = USUAL
    leaps: tuple[Leap, ...] = ()
    length: int = 1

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

    def cycle(self, step: float, dim: int) -> list[tuple[float, ...]]:
        """The moves with their lengths, until both repeat."""
        moves, jitter = self.moves(step, dim), _JITTER if self.length > 1 else (1.0,)
        turns = range(math.lcm(len(moves), len(jitter)))
        pairs = ((moves[k % len(moves)], jitter[k % len(jitter)]) for k in turns)
        return [(*move, round(self.length * part) if move.drift else 1) for move, part in pairs]

    @property
    def gradients_per_step(self) -> int:
        share = np.count_nonzero(self.fractions) / len(self.fractions) / (2 if self.leaps else 1)
        return round(1 + share * (self.length - 1))

    def lockstep(self, workspace: Workspace, sum_rows: int) -> Lockstep:
        return _Lockstep(self, workspace, sum_rows)


def angle_of(step: float) -> float:
    """By how much a leapfrog of this step turns a standard normal's position and velocity."""
    return math.asin(math.sqrt(-math.expm1(-2 * step)))


def step_of(angle: float) -> float:
    """The inverse. No step makes a quarter turn."""
    return -math.log(math.cos(angle)) if angle < math.pi / 2 else math.inf


class _Lockstep(Lockstep):
    transition: Mala

    def __init__(self, transition: Mala, workspace: Workspace, sum_rows: int) -> None:
        self.transition, self._workspace = transition, workspace
        dim, count = len(workspace.x), len(workspace.origin)
        cuts = np.cumsum([dim, dim, count, len(workspace.extras)])
        wholes = (rows(cuts[-1] + 1) for _ in range(2))
        self._here, self._there = (Point._make([*np.split(a, cuts)[:-1], a]) for a in wholes)
        self._leaps = packed(transition.leaps)
        variates = dim + (3 if transition.leaps else 2)
        self._normals, self._undefined = rows(rows_for_normals(variates * WIDTH)), rows(dim)
        self._counters, self._state_size = rows(5), int(cuts[-1]) - POTENTIAL
        self.z, self.sums, self.streaks = self._here.z, rows(sum_rows), self._counters[STREAK]

    def advance(self, stream: Array, step: float, phase: int, steps: int, thin: int = 0) -> Steps:
        moves, counters = np.ravel(self.transition.cycle(step, len(self.z))), self._counters
        snapshots = rows(self._state_size * (steps // thin) if thin else 0)
        self._undefined.fill(np.nan)
        counters[TRIED] = counters[ACCEPTED] = counters[STUCK] = 0.0
        state = self._workspace, self._leaps, stream, self._normals, self._here, self._there, moves
        outputs = self.sums, counters, self._undefined, snapshots
        options = max(thin, 1), phase, steps, self.adjusts
        gradients, seconds = timed_call(mala.advance, WIDTH, *state, *outputs, *options)
        lanes = list(np.flatnonzero(np.isfinite(self._undefined[0])))
        lanes = [k for k in lanes if np.isfinite(self._undefined[:, k]).all()]
        return Steps(
            states=snapshots.reshape(-1, self._state_size, WIDTH),
            tried=counters[TRIED].copy(),
            accepted=counters[ACCEPTED].copy(),
            stuck=counters[STUCK].copy(),
            gradients=gradients * WIDTH,
            divergent=self._undefined[:, lanes[0]].copy() if lanes else None,
            seconds=seconds,
        )
