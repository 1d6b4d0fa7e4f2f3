"""A target with the means to sample it: all that a work unit needs besides its own state."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._runtime.kernel import prepared, rows
from .._runtime.lanes import WIDTH
from .._runtime.wrapper import Wrapper
from .chains.transition import Lockstep, Transition
from .controls.variates import NO_CONTROLS, Controls, feature_count
from .dynamics.base import Dynamics, Paths
from .kernels.calling import steps_per_call
from .kernels.maps import LOG_DET, NEWTON, UNKNOWNS
from .kernels.workspace import Workspace
from .metrics.base import Metric
from .target import Target

_STEP_COST = 30
"""Operations for each coordinate's noise and move, and as many for the step as a whole."""
_CALL_COST, _LONGEST_CALL = 2500, 5e8
"""Operations for each quantity that a call must do, to outweigh what NumPy does around it; up to
about a second."""
_CALL_GRADIENTS = 20
"""The same for the one gradient with which a call of adjusted chains begins."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """Quantities are summed less `origin`, a rough mean, so that squares keep their digits.

    A run with no adjusted chains has no `transition`.
    """

    target: Target
    metric: Metric
    dynamics: Dynamics
    origin: Floats
    transition: Transition | None = None
    controls: Controls = NO_CONTROLS

    @property
    def sum_rows(self) -> int:
        target = self.target
        return (
            2 * target.count + feature_count(target.dim, self.controls.degree) + target.extra_count
        )

    @property
    def cost(self) -> float:
        """Rough operations for one gradient, with all that goes around it; up to
        about a second."""
        target = self.target
        kernels = sum(k.cost for k in (target.force, target.observe, target.noise) if k is not None)
        maps = self.metric.cost + (0 if self.transition is None else self.transition.cost)
        return kernels + maps + _STEP_COST * (target.dim + 1) + 2 * self.sum_rows

    def steps_per_call(self, gradients_per_step: int, width: int = WIDTH) -> int:
        cost = self.cost * gradients_per_step
        worthwhile = max(_CALL_COST * self.target.count, _CALL_GRADIENTS * self.cost)
        return max(steps_per_call(cost, width), int(min(worthwhile, _LONGEST_CALL) / cost))

    def paths(self, width: int = WIDTH) -> Paths:
        noise_dim = self.target.noise_dim or self.target.dim
        return self.dynamics.paths(self._workspace(width), self.sum_rows, noise_dim, width)

    @property
    def adjusted(self) -> Transition:
        assert self.transition is not None, "this run has no adjusted chains"
        return self.transition

    def lockstep(self) -> Lockstep:
        return self.adjusted.lockstep(self._workspace(WIDTH), self.sum_rows)

    def _workspace(self, width: int) -> Workspace:
        target, metric = self.target, self.metric
        factor, transpose = metric.factors()
        force = prepared(target.force, width)
        unknowns, log_det, extras = rows(0, width), rows(1, width), rows(0, width)
        if isinstance(target.force, Wrapper):
            spaces = (force[3][target.force.space(k).start :] for k in (UNKNOWNS, LOG_DET, NEWTON))
            sizes = target.dim, 1, target.extra_count
            unknowns, log_det, extras = (a[:size] for a, size in zip(spaces, sizes, strict=True))
        return Workspace(
            force=force,
            constrain=prepared(target.constrain, width),
            observe=prepared(target.observe, width),
            noise=prepared(target.noise, width),
            is_whitened=not metric.is_identity,
            centre=np.array(metric.centre),
            scale=np.array(metric.scale),
            factor=factor,
            transpose=transpose,
            origin=np.array(self.origin),
            degree=self.controls.degree,
            x=rows(target.dim, width),
            pull=rows(target.dim, width),
            scratch=rows(factor.rank, width),
            value=rows(1, width),
            variable_count=target.variable_count,
            quantities=rows(target.count, width),
            unknowns=unknowns,
            log_det=log_det,
            extras=extras,
        )
