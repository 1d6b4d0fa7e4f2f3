"""Tell the engine's findings in a PyMC user's terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Ints
from .._engine.target import Undefined
from .graphs import CHECKS, name_of
from .space import Point, Space

_GROWING = {
    "Exp",
    "Expm1",
    "Exp2",
    "Mul",
    "Pow",
    "Sqr",
    "Add",
    "Sum",
    "Dot",
    "Cosh",
    "Sinh",
    "Gamma",
}
_SATURATING = {"Exp": (0,), "Softplus": (0,), "Sigmoid": (0, 1), "Erfc": (0, 2), "Softmax": (0,)}
_SATURATING |= {"Erf": (-1, 1), "Tanh": (-1, 1)}
"""The limits that a function reaches only by rounding."""
EDGE = Undefined(
    'PyMC\'s log density is not finite there. Use estimator="auto", which rejects such steps.',
    False,
)
"""PyMC rejects a step to wherever its density is undefined, so no edge has to be declared."""


@dataclass(frozen=True, eq=False)
class PyMCExplainer:
    """`point_of` gives the variables at the engine's unknowns. `is_past_edge` may tell an edge from
    an overflow faster than PyTensor's graph does."""

    space: Space
    label: Callable[[int], str]
    names: Callable[[Ints], str]
    point_of: Callable[[Floats], Point]
    is_past_edge: Callable[[Floats], bool] | None = None

    def outside_domain(self, point: Floats) -> Undefined | None:
        if self.is_past_edge is not None:
            return EDGE if self.is_past_edge(point) else None
        watcher = _Faults()
        return EDGE if self._culprits(point, watcher) and not watcher.overflows else None

    def not_finite(self, point: Floats) -> str:
        culprits = self._culprits(point, _Faults())
        subject = f"The log density of {culprits[0]} is not" if culprits else "Its gradient is not"
        return (
            f"{subject} finite there. Give a valid start, as initval or as x0, or rescale the "
            "data: model.debug() shows more."
        )

    def _culprits(self, point: Floats, watcher: "_Faults") -> list[str]:
        try:
            terms = self.space.terms_at(self.point_of(point), watcher)
        except Exception:  # An operation may raise one outside its domain.
            return list(self.space.source.terms)[-1:]
        return [name for name, value in terms.items() if not np.isfinite(value)]


class _Faults:
    """Makes a failed check count, and notes any value that left the range of doubles."""

    overflows = False

    def __call__(self, node: Any, inputs: Sequence[Any], outputs: list[Any]) -> list[Any]:
        name = name_of(node)
        if name in CHECKS and not all(map(np.all, inputs[1:])):
            return [np.full(np.shape(outputs[0]), -np.inf)]
        if name in _GROWING or name in _SATURATING:
            is_lost = np.isinf(outputs[0]) | np.isin(outputs[0], _SATURATING.get(name, ()))
            self.overflows |= bool(is_lost.any()) and all(np.isfinite(x).all() for x in inputs)
        return outputs
