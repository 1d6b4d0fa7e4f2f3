"""What one fit needs of a model: its kernels with the observables, and the names of its results."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod
from typing import Protocol

import numpy as np

from .._arrays import Ints
from .._compiler.ir.traits import has_cases, step_size
from .._compiler.model import Model
from .._compiler.names import positions_of
from .._compiler.pipeline import array_kernel, arrays_model
from .._compiler.scales import engine_order
from .._engine.request import Request
from .._engine.target import Explainer, Outliner, Target
from .._results.layout import Layout
from .._runtime.kernel import Kernel
from ..errors import ModelError
from ..report import Report
from . import lipschitz
from .equations import Equations
from .explainer import ModelExplainer
from .labels import Labels
from .memory import require_room
from .settings import Settings

MAX_QUANTITIES = 2_000_000
MAX_DRAW_BYTES = 4e9


class Subject(Protocol):
    """`claimed` names the arrays that `eps` speaks of. `order` has the place in `layout` of each of
    the engine's quantities. `backend` says who made the kernels."""

    backend: str
    target: Target
    layout: Layout
    claimed: list[str]
    order: Ints
    explainer: Explainer

    def informed(self, request: Request, report: Report) -> Request:
        """The request, with all that is known of the model's structure."""

    def slope(self) -> float:
        """A Lipschitz constant of the claimed quantities. It is infinite if none is known."""


class SymbolicSubject:
    backend = "symbolic"

    def __init__(
        self,
        model: Model,
        labels: Labels,
        target: Target,
        make_target: Callable[[Model], Target],
        settings: Settings,
        outliner: Outliner | None,
    ) -> None:
        """`target` is what `make_target` makes of `model`."""
        self._model, self._make_target, self._outliner = model, make_target, outliner
        observed = arrays_model(model, settings.observables) if settings.observables else None
        outputs = () if observed is None else observed.program.outputs
        shapes = {output.name: observed.shape_of(output) for output in outputs if observed}
        check_size(model.given.dim, shapes, settings.shape)
        self._observed, self.target = observed, _observing(target, observed)
        self.layout = labels.layout(model, shapes)
        self.claimed = list(shapes) or [variable.name for variable in model.program.variables]
        self.order = np.r_[engine_order(model), model.given.dim : self.target.count]
        self.explainer: Explainer = ModelExplainer(model, self.layout, self.order)

    def informed(self, request: Request, report: Report) -> Request:
        model = self._model
        least = report.lambda_min.value if report.conditions["strong_convexity"].holds else 0.0
        given = positions_of(report.given, model) if is_convex_given(report) else None

        def proved(target: Target) -> Target:
            return replace(
                target, traits=replace(target.traits, least_curvature=least, given=given)
            )

        def stepped(model: Model, observed: Model | None) -> Target:
            return proved(_observing(self._make_target(model), observed))

        solver = Equations(model, self._observed, stepped) if model.has_equations else None
        return replace(request, target=proved(self.target), solver=solver, outliner=self._outliner)

    def slope(self) -> float:
        if self._observed is None:
            return lipschitz.of_variables(self._model)
        return lipschitz.of_outputs(self._observed)


def is_convex_given(report: Report) -> bool:
    """Whether U is proved convex in all but the unknowns of `report.given`, if it names any."""
    condition = report.conditions.get("conditional_convexity")
    return bool(condition and condition.holds)


def _observing(target: Target, observed: Model | None) -> Target:
    if observed is None:
        return target
    outputs = observed.program.outputs
    return with_observables(
        target,
        array_kernel(outputs, observed.binding),
        sizes=[prod(observed.shape_of(output)) for output in outputs],
        conditions=[output.is_condition for output in outputs],
        steps=[1.0 if output.is_condition else step_size(output.body) for output in outputs],
        has_cases=any(has_cases(output.body) for output in outputs),
    )


def with_observables(
    target: Target,
    kernel: Kernel,
    *,
    sizes: Sequence[int],
    conditions: Sequence[bool],
    steps: Sequence[float],
    has_cases: bool,
) -> Target:
    """`kernel` computes them, end to end. Each sequence has an entry for each observable."""
    counts = [target.count, *sizes]
    traits = replace(
        target.traits,
        has_cases=target.traits.has_cases or has_cases,
        step_sizes=np.repeat([0.0, *steps], counts),
    )
    is_condition = np.repeat([False, *conditions], counts)
    return replace(target, observe=kernel, is_condition=is_condition, traits=traits)


def check_size(dim: int, shapes: dict[str, tuple[int, ...]], posterior: tuple[int, int]) -> None:
    for name, shape in shapes.items():
        if not 0 < prod(shape) <= MAX_QUANTITIES:
            raise ModelError(
                f"The observable {name!r} has {prod(shape):,} entries, but needs from 1 to "
                f"{MAX_QUANTITIES:,}. Check its free indexes, or sum over one."
            )
    size = 8.0 * prod(posterior) * (dim + sum(map(prod, shapes.values())))
    if size > MAX_DRAW_BYTES:
        raise ModelError(
            f"{posterior[0]} chains of {posterior[1]:,} draws would take {size / 1e9:.0f} GB; the "
            f"limit is {MAX_DRAW_BYTES / 1e9:.0f}. Lower draws, or set draws=0: the estimates do "
            "not depend on them."
        )
    require_room(size, "The draws", "Lower draws, or set draws=0: no estimate depends on them.")
