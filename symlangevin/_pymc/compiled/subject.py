"""What one fit needs of a model on PyTensor's density."""

import math
from math import prod
from typing import Any

import numpy as np

from ..._arrays import Ints
from ..._compiler.names import listed
from ..._engine.request import Request
from ..._engine.target import Explainer, Target
from ..._fit.subject import check_size, with_observables
from ...report import Report
from ..explainer import PyMCExplainer
from ..space import Space, not_computable
from ..survey import has_cases
from .kernels import arrays_kernel, variables_order


class CompiledSubject:
    backend = "pytensor"

    def __init__(
        self,
        space: Space,
        target: Target,
        observables: dict[str, Any],
        posterior: tuple[int, int],
        *,
        in_python: bool,
    ) -> None:
        self._space, source = space, space.source
        shapes = _shapes(space, observables)
        check_size(target.count, shapes, posterior)
        variables = {free.name: space.shapes[free.value] for free in source.free}
        named = [*variables.items(), *shapes.items()]
        self.layout = source.labels.layout_of([source.labels.entry(*pair) for pair in named], {})
        self.claimed = list(shapes or variables)
        self.target = target
        if observables:
            self.target = _observing(space, target, observables, shapes, in_python)
        self.order = np.r_[variables_order(space), target.count : self.target.count]
        self.explainer: Explainer = PyMCExplainer(space, self._label, self._names, space.point)

    def _label(self, quantity: int) -> str:
        return self.layout.label(int(self.order[quantity]))

    def _names(self, positions: Ints) -> str:
        slots = np.unique(np.searchsorted(self._space.starts, positions, side="right") - 1)
        return listed([self._space.source.free[slot].name for slot in slots])

    def informed(self, request: Request, report: Report) -> Request:
        return request

    def slope(self) -> float:
        return math.inf


def _shapes(space: Space, observables: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    point, shapes = space.point(np.zeros(space.dim)), {}
    for name, graph in observables.items():
        try:
            shapes[name] = np.shape(space.source.evaluate([graph], point)[0])
        except Exception as error:
            raise not_computable(f"The observable {name!r}", error) from error
    return shapes


def _observing(
    space: Space,
    target: Target,
    observables: dict[str, Any],
    shapes: dict[str, tuple[int, ...]],
    in_python: bool,
) -> Target:
    graphs, sizes = list(observables.values()), [*map(prod, shapes.values())]
    return with_observables(
        target,
        arrays_kernel(space, graphs, sum(sizes), in_python=in_python),
        sizes=sizes,
        conditions=[graph.dtype == "bool" for graph in graphs],
        steps=[not graph.dtype.startswith("float") for graph in graphs],
        has_cases=has_cases(space.source, graphs),
    )
