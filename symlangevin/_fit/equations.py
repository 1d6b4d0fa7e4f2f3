"""A model that has ODEs, at any number of steps."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .._arrays import Floats
from .._compiler.bind.mesh import steps_between
from .._compiler.ir.program import Choices, Mesh
from .._compiler.model import Model
from .._compiler.pipeline import solutions_kernel
from .._compiler.scales import engine_order, to_unknowns
from .._engine.solver import MOST_STEPS
from .._engine.target import Target

_REMEMBERED = 4
_RESOLVED, _EXACT = 1e-3, 1e-11
"""Relative changes on halving: of a solution that is merely stable, and of one worth reporting."""


class Equations:
    """The engine's `Solver`. `make` gives the target of a model, and of its observables if any."""

    def __init__(
        self, model: Model, observed: Model | None, make: Callable[[Model, Model | None], Target]
    ) -> None:
        self._model, self._observed, self._make = model, observed, make
        self.target = lru_cache(_REMEMBERED)(self._target)

    def _target(self, steps: float, halvings: int = 0) -> Target:
        observed = self._observed and self._observed.with_choices(steps=steps, halvings=halvings)
        return self._make(self._model.with_choices(steps=steps, halvings=halvings), observed)

    def extra_steps(self, steps: float) -> int:
        return extra_steps(self._model, steps)

    def is_resolved(self, steps: float, points: Floats) -> bool:
        models = (self._model.with_choices(steps=steps, halvings=k) for k in (0, 1))
        coarse, fine = (solutions_kernel(model)(points)[1] for model in models)
        return bool(_agree(coarse, fine, _RESOLVED).any())

    def unknowns(self, quantities: Floats) -> Floats:
        values = np.empty((len(quantities), self._model.given.dim))
        values[:, engine_order(self._model)] = quantities[:, : values.shape[1]]
        points = to_unknowns(self._model, values)
        return points[np.isfinite(points).all(axis=1)]


def extra_steps(model: Model, steps: float) -> int:
    """Of the ODE that takes the most, beyond one for each output."""
    choices = Choices(steps)
    meshes = (slot for slot in model.program.slots if isinstance(slot, Mesh))
    return max(int((steps_between(slot, model.binding, choices) - 1).sum()) for slot in meshes)


def converged(model: Model, compute: Callable[[Model], Floats]) -> tuple[Model, Floats]:
    """Outside a run, nothing keeps the steps from being halved until the result stops changing.

    `compute` gives a row for each point.
    """
    found = compute(model)
    while (
        model.has_equations and extra_steps(model, steps := 2 * model.choices.steps) <= MOST_STEPS
    ):
        model, coarse = model.with_choices(steps=steps), found
        found = compute(model)
        if _agree(coarse, found, _EXACT).all():
            break
    return model, found


def _agree(coarse: Floats, fine: Floats, share: float) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.abs(coarse - fine).max(axis=1) <= share * (1 + np.abs(fine).max(axis=1))
