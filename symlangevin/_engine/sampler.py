"""A target with the means to sample it: all that a work unit needs besides its own state."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._runtime.kernel import prepared, rows
from .._runtime.lanes import WIDTH
from .chains.transition import Lockstep, Transition
from .controls.variates import NO_CONTROLS, Controls, feature_count
from .dynamics.base import Dynamics, Paths
from .kernels.calling import steps_per_call
from .kernels.workspace import Workspace
from .metrics.base import Metric
from .target import Target

_STEP_COST = 30
"""Operations for each coordinate's noise and move, and as many for the step as a whole."""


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
        return 2 * self.target.count + feature_count(self.target.dim, self.controls.degree)

    @property
    def cost(self) -> float:
        """Rough operations for one gradient, with all that goes around it."""
        target = self.target
        kernels = sum(k.cost for k in (target.force, target.observe, target.noise) if k is not None)
        maps = self.metric.cost + (0 if self.transition is None else self.transition.cost)
        return kernels + maps + _STEP_COST * (target.dim + 1) + 2 * self.sum_rows

    def steps_per_call(self, gradients_per_step: int, width: int = WIDTH) -> int:
        return steps_per_call(self.cost * gradients_per_step, width)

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
        return Workspace(
            force=prepared(target.force, width),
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
            variables=rows(0 if target.constrain is None else target.variable_count, width),
            observed=rows(target.count - target.variable_count, width),
        )
