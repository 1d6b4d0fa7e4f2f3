"""A model that has ODEs, at any number of steps."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints
from .._compiler.bind.mesh import steps_between
from .._compiler.ir.program import Choices, Mesh
from .._compiler.model import Model
from .._compiler.pipeline import solutions_kernel
from .._compiler.scales import engine_order, to_unknowns
from .._engine.solver import MOST_STEPS
from .._engine.target import Target

_REMEMBERED = 12
_RESOLVED, _EXACT = 1e-3, 1e-11
"""Relative changes on halving: of a solution that is merely stable, and of one worth reporting."""


class Equations:
    """The engine's `Solver`. `make` gives the target of a model, and of its observables if any."""

    def __init__(
        self, model: Model, observed: Model | None, make: Callable[[Model, Model | None], Target]
    ) -> None:
        self._model, self._observed, self._make = model, observed, make
        self._targets: dict[tuple[bytes, ...], Target] = {}
        self._keys: dict[tuple[float, int], tuple[bytes, ...]] = {}

    def target(self, steps: float, halvings: int = 0) -> Target:
        """The latest are kept by their meshes, which different choices often share."""
        if (key := self._keys.get((steps, halvings))) is None:
            models, choices = filter(None, [self._model, self._observed]), Choices(steps, halvings)
            key = tuple(counts.tobytes() for model in models for counts in _meshes(model, choices))
            self._keys[steps, halvings] = key
        found = self._targets.pop(key, None) or self._target(steps, halvings)
        self._targets = dict([*self._targets.items(), (key, found)][-_REMEMBERED:])
        return found

    def _target(self, steps: float, halvings: int) -> Target:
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
    return max(int((counts - 1).sum()) for counts in _meshes(model, Choices(steps)))


def _meshes(model: Model, choices: Choices) -> list[Ints]:
    slots = (slot for slot in model.program.slots if isinstance(slot, Mesh))
    return [steps_between(slot, model.binding, choices) for slot in slots]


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
