"""One call of a fit: assemble the target, announce, run an estimator, and build the result."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from .._blas import one_blas_thread
from .._compiler.ir.traits import has_cases, step_size
from .._compiler.model import Model
from .._compiler.names import positions_of
from .._compiler.pipeline import array_kernel, arrays_model
from .._compiler.scales import engine_order
from .._engine.execution.meter import Meter
from .._engine.outcome import Outcome
from .._engine.request import Request
from .._engine.target import Outliner, Target
from .._results.compat import load_arviz
from .._results.groups import build_result
from ..errors import AccuracyWarning, ModelError, SamplingError, SymLangevinError
from ..report import Report
from .equations import Equations
from .explainer import ModelExplainer
from .labels import Labels
from .progress import Progress
from .settings import Settings

MAX_QUANTITIES = 2_000_000
MAX_DRAW_BYTES = 4e9
_BREAKDOWN = (
    "The arithmetic of the fit broke down ({error}). The law's scales may overflow, or span more "
    "than doubles can hold: centre and scale the data, or tighten the widest priors. If neither "
    "applies, this is a fault in symlangevin: please report it with the model."
)


class Fitting:
    def __init__(
        self,
        model: Model,
        labels: Labels,
        target: Target,
        make_target: Callable[[Model], Target],
        settings: Settings,
        outliner: Outliner | None = None,
    ) -> None:
        """`target` is what `make_target` makes of `model`."""
        self.settings, self._model, self._outliner = settings, model, outliner
        self._make_target = make_target
        self._progress = Progress() if settings.progressbar else None
        self.meter = Meter(settings.max_seconds, self._progress, settings.cores)
        self.observed = arrays_model(model, settings.observables) if settings.observables else None
        shapes = {}
        if self.observed is not None:
            shapes = {o.name: self.observed.shape_of(o) for o in self.observed.program.outputs}
        _check_size(model.given.dim, shapes, settings.shape)
        self.target = _observing(target, self.observed)
        self._layout = labels.layout(model, shapes)
        self._claimed = list(shapes) or [variable.name for variable in model.program.variables]
        self._order = np.r_[engine_order(model), model.given.dim : self.target.count]
        self.explainer = ModelExplainer(model, self._layout, self._order)

    def say(self, line: str) -> None:
        if self._progress is not None:
            self._progress.say(line)

    def request(self, seed: int, report: Report) -> Request:
        s = self.settings
        least = report.lambda_min.value if report.conditions["strong_convexity"].holds else 0.0
        given = positions_of(report.given, self._model) if is_convex_given(report) else None

        def proved(target: Target) -> Target:
            return replace(
                target, traits=replace(target.traits, least_curvature=least, given=given)
            )

        def stepped(model: Model, observed: Model | None) -> Target:
            return proved(_observing(self._make_target(model), observed))

        solver = (
            Equations(self._model, self.observed, stepped) if self._model.has_equations else None
        )
        basic = Request(proved(self.target), s.goal, seed, self.explainer, s.shape, solver=solver)
        return replace(basic, x0=s.x0, cores=s.cores, executor=s.executor, outliner=self._outliner)

    def run(self, estimate: Callable[[], Outcome], report: Report, attrs: dict[str, Any]) -> Any:
        load_arviz()  # Now, so that a broken install does not cost a finished run.
        self.meter.restart()
        try:
            with one_blas_thread(), np.errstate(all="ignore"):
                outcome = estimate()
        except SymLangevinError:
            raise
        except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is one of these.
            raise SamplingError(_BREAKDOWN.format(error=error)) from error
        finally:
            self.meter.close()
            if self._progress is not None:
                self._progress.close()
        if self._progress is not None:
            self._progress.finish(not outcome.problems, outcome.gradients)
        if self._model.program.coupled:
            outcome = outcome.reordered(self._order)
        goal = self.settings.goal
        attrs = {"eps": goal.eps, "relative": int(goal.relative), **attrs}
        result = build_result(outcome, self._layout, self._claimed, report.to_json(), attrs)
        if outcome.problems:
            message = f"The result has not converged: {'; '.join(outcome.problems)}."
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        return result


def is_convex_given(report: Report) -> bool:
    """Whether U is proved convex in all but the unknowns of `report.given`, if it names any."""
    condition = report.conditions.get("conditional_convexity")
    return bool(condition and condition.holds)


def _observing(target: Target, observed: Model | None) -> Target:
    if observed is None:
        return target
    outputs = observed.program.outputs
    sizes = [target.count, *(prod(observed.shape_of(output)) for output in outputs)]
    steps = [1.0 if output.is_condition else step_size(output.body) for output in outputs]
    traits = replace(
        target.traits,
        has_cases=target.traits.has_cases or any(has_cases(output.body) for output in outputs),
        step_sizes=np.repeat([0.0, *steps], sizes),
    )
    return replace(
        target,
        observe=array_kernel(outputs, observed.binding),
        is_condition=np.repeat([False, *(output.is_condition for output in outputs)], sizes),
        traits=traits,
    )


def _check_size(dim: int, shapes: dict[str, tuple[int, ...]], posterior: tuple[int, int]) -> None:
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
