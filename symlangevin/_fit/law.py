"""What `Potential` and `Diffusion` share: the check, the plan and the multilevel fit."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from .._arrays import Floats
from .._blas import one_blas_thread
from .._compiler.model import Model
from .._compiler.scales import engine_order
from .._engine.adapt.descent import Evaluate
from .._engine.driver import Driver
from .._engine.execution.meter import Meter
from .._engine.outcome import Outcome
from .._engine.storage.checkpoint import Checkpoint
from .._engine.target import Explainer, Outliner, Target
from .._options import flag, positive
from .._plan import Plan
from .._warnings import quietly
from ..errors import ModelError
from ..report import Report
from .explainer import ModelExplainer
from .fitting import Fitting
from .identity import digest, model_identity
from .labels import Labels
from .planning import Coefficients, best_plan, refuse_unproved
from .settings import Settings, fresh_seed, read_observables, read_point, read_settings, read_start
from .subject import Subject, SymbolicSubject


class Law(ABC):
    _definition: Any
    _model: Model
    _labels: Labels

    def _set_up(self, definition: Any, model: Model, labels: Labels) -> None:
        labels.layout(model, {})
        self.__dict__.update(_definition=definition, _model=model, _labels=labels)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable. Use with_data for other data.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in ("_definition", "_model", "_labels")}

    @abstractmethod
    def _make_target(self, model: Model) -> Target: ...

    @abstractmethod
    def _check(self, start: Floats | None) -> Report: ...

    @abstractmethod
    def _is_proved(self, report: Report) -> bool: ...

    @abstractmethod
    def _find_centre(self, evaluate: Evaluate, explainer: Explainer) -> Floats: ...

    @abstractmethod
    def _coefficients(self, x: Floats) -> Coefficients: ...

    def _rebound(self, mapping: Any) -> Model:
        return self._model.with_data(mapping)

    def _read_observables(self, given: Any) -> dict[str, Any]:
        return read_observables(given, self._model)

    def _read_start(self, x0: Any) -> Floats | None:
        return read_start(x0, self._model)

    def _review(self, outcome: Outcome, subject: Subject) -> Outcome:
        return outcome

    @property
    def _explainer(self) -> Explainer:
        layout = self._labels.layout(self._model, {})
        return ModelExplainer(self._model, layout, engine_order(self._model))

    @cached_property
    def _target(self) -> Target:
        return self._make_target(self._model)

    @property
    def _outliner(self) -> Outliner | None:
        return None

    @cached_property
    def _report(self) -> Report:
        return self._check(None)

    @cached_property
    @one_blas_thread()
    def _centre(self) -> tuple[Floats, int]:
        """The default start of a fixed schedule, and the gradients spent on finding it."""
        meter = Meter()
        centre = self._find_centre(partial(meter.evaluate, self._target.force), self._explainer)
        return centre, meter.gradients

    def _counted_centre(self, fitting: Fitting) -> Floats:
        centre, gradients = self._centre
        fitting.meter.count(gradients)
        return centre

    @property
    def dim(self) -> int:
        """The number of scalar unknowns."""
        return self._model.binding.dim

    @property
    def source(self) -> str:
        """The generated kernel, as Python."""
        return self._target.force.source

    @quietly
    def with_data(self, mapping: Mapping[Any, Any], *, coords: Any = None) -> Self:
        """The same model with some or all of its data replaced. The kernel is reused.

        Sizes may change; give new `coords` for the dimensions whose lengths do.
        """
        other = object.__new__(type(self))
        other._set_up(self._definition, self._rebound(mapping), self._labels.with_coords(coords))
        return other

    @quietly
    def check(self, x0: Any = None) -> Report:
        """Try to prove the method's assumptions, for a start at `x0` (by default the mode)."""
        start = self._read_start(x0)
        return self._report if start is None else self._check(start)

    @quietly
    def plan(self, eps: float) -> Plan:
        """The schedule of the best result of the paper that is proved to apply. Samples nothing.

        Raises `AssumptionError` if there is none.
        """
        return self._plan(positive("eps", eps), self._report, None)

    @one_blas_thread()
    def _plan(self, eps: float, report: Report, start: Floats | None) -> Plan:
        if report.theorem is None:
            raise refuse_unproved(report, "The paper's schedules need a proof of their assumptions")
        start = self._centre[0] if start is None else start
        return best_plan(eps, report, start, self._coefficients(start))

    @quietly
    def fit_mlpa(
        self,
        eps: float,
        *,
        observables: Mapping[str, Any] | None = None,
        relative: bool = False,
        schedule: Literal["adaptive", "theory"] | Plan = "adaptive",
        estimator: Literal["auto", "mlpa", "mala-average"] = "auto",
        dynamics: Literal["auto", "overdamped", "kinetic"] = "auto",
        reparametrize: bool = True,
        x0: Any = None,
        strict: bool = False,
        draws: int = 1000,
        chains: int = 4,
        var_names: str | Iterable[str] | None = None,
        seed: int | np.random.Generator | None = None,
        cores: int | None = None,
        executor: Executor | None = None,
        max_seconds: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progressbar: bool = True,
    ) -> Any:
        """Estimate means to a root-mean-square error of `eps`, bias included.

        Args:
            eps: The error allowed in the mean of each scalar component: of the observables if
                there are any, otherwise of the variables.
            observables: {name: expression}. Scalars, matrices, expressions with free indexes, or
                conditions, whose mean is a probability.
            relative: Measure `eps` in each component's standard deviations.
            schedule: "adaptive" tunes itself. "theory" runs `plan(eps)`, and a `Plan` runs as
                given; both are the paper's estimator to the letter.
            estimator: For the adaptive schedule. "mlpa" runs the levels, and "mala-average"
                averages along Metropolis-adjusted chains. "auto" lets the pilot run choose, and
                switches to the chains where the levels fail.
            dynamics: For the adaptive schedule of a potential. "kinetic" paths have momentum, and
                the adjusted chains take trajectories. "overdamped" paths and chains diffuse, as in
                the paper. "auto" lets the pilot run choose. A checkpoint keeps its own.
            reparametrize: Sample the effects of a hierarchy in coordinates that have no funnel.
                The results are in the model's own variables either way.
            x0: A flat unconstrained vector, or {variable: value} on the variables' own scale.
                A fixed schedule starts there; the adaptive one looks for the mode from there.
            strict: Raise `AssumptionError` unless the assumptions are proved.
            draws: Draws in each chain of the `posterior` group; 0 leaves the group out.
            chains: Chains in the `posterior` group.
            var_names: The arrays to keep in `posterior`; by default, all. A PyMC model's
                deterministics that are left out are never computed.
            seed: One seed gives the same bits, whatever `cores` and `executor` are.
            cores: Threads to use; by default, all cores.
            executor: Any `concurrent.futures.Executor`, to use instead of threads.
            max_seconds: Stop then, compilation aside, and return what was reached. Without it, a
                run that is forecast to pass an hour raises `BudgetError`.
            checkpoint: A file to save progress in. The same call resumes from it, and a smaller
                `eps` continues it.
            progressbar: Show the check's verdict and the progress.

        Returns:
            ArviZ data: `InferenceData` under ArviZ 0.x, a `DataTree` under 1.x. The `estimates`
            group carries the claim. Its attribute `converged` is 0, with an `AccuracyWarning`,
            if `eps` was missed or a diagnostic failed. Ctrl-C returns such a result too.
        """
        settings = read_settings(
            self,
            eps=eps,
            observables=observables,
            relative=relative,
            x0=x0,
            draws=draws,
            chains=chains,
            var_names=var_names,
            seed=seed,
            cores=cores,
            max_seconds=max_seconds,
            progressbar=progressbar,
            executor=executor,
            checkpoint=checkpoint,
        )
        if not (
            isinstance(schedule, Plan) or (isinstance(schedule, str) and schedule in _SCHEDULES)
        ):
            raise ModelError(f'schedule is {schedule!r:.60}. Give "adaptive", "theory" or a Plan.')
        allowed = ["auto", "mlpa"]
        allowed += ["mala-average"] * (schedule == "adaptive" and self._target.has_density)
        if not isinstance(estimator, str) or estimator not in allowed:
            raise ModelError(
                f"estimator is {estimator!r:.60}. For this fit, give one of {allowed}."
            )
        kinds = ["auto", "overdamped"] + ["kinetic"] * ("mala-average" in allowed)
        if not isinstance(dynamics, str) or dynamics not in kinds:
            why = ": fixed schedules and diffusions are overdamped" * ("kinetic" not in kinds)
            raise ModelError(
                f"dynamics is {dynamics!r:.60}. For this fit, give one of {kinds}{why}."
            )
        goal = replace(
            settings.goal,
            estimator=estimator,
            dynamics=dynamics,
            reparametrize=flag("reparametrize", reparametrize),
        )
        return self._fit_mlpa(replace(settings, goal=goal), schedule, flag("strict", strict))

    def _fitting(self, settings: Settings, *, is_adaptive: bool) -> Fitting:
        return Fitting(self._subject(settings, is_adaptive=is_adaptive), settings, self._review)

    def _subject(self, settings: Settings, *, is_adaptive: bool) -> Subject:
        if self._model.has_equations and not is_adaptive:
            raise ModelError(
                "The steps of an ODE are chosen in the pilot run, which fixed schedules and the "
                "baselines lack. Use fit_mlpa with its default schedule."
            )
        return SymbolicSubject(
            self._model, self._labels, self._target, self._make_target, settings, self._outliner
        )

    def _fit_mlpa(self, settings: Settings, schedule: str | Plan, strict: bool) -> Any:
        fitting = self._fitting(settings, is_adaptive=schedule == "adaptive")
        x0 = settings.x0
        if x0 is None and isinstance(schedule, Plan) and schedule.start is not None:
            x0 = read_point(schedule.start, self.dim, "The plan's start")
        report = self._report if x0 is None or schedule == "adaptive" else self._check(x0)
        fitting.say(report.verdict)
        if strict and not self._is_proved(report) and schedule != "theory":
            raise refuse_unproved(report, "strict=True needs a proof of the assumptions")
        attrs: dict[str, Any] = {"schedule": "plan" if isinstance(schedule, Plan) else schedule}
        plan = schedule if isinstance(schedule, Plan) else None
        if schedule == "theory":
            eps, attrs["note"] = self._eps_for_theory(fitting, report)
            plan = self._plan(eps, report, x0)
        if plan is not None:
            attrs["plan"] = plan._caption()
            if x0 is None:
                x0 = self._counted_centre(fitting)
        store = self._checkpoint(fitting, plan)
        seed = settings.seed if store is None else store.seed(settings.seed)
        attrs["seed"] = seed = fresh_seed() if seed is None else seed
        request = replace(fitting.request(seed, report), x0=x0, plan=plan, checkpoint=store)
        return fitting.run(Driver(request, fitting.meter).fit, report, attrs)

    @one_blas_thread()
    def _eps_for_theory(self, fitting: Fitting, report: Report) -> tuple[float, str]:
        """The paper's eps is for a 1-Lipschitz function. Also gives a note on how it was scaled."""
        goal, slope = fitting.settings.goal, fitting.subject.slope()
        if goal.relative and report.theorem is not None:
            note = "the plan takes 1 / sqrt(lambda_max) for the smallest standard deviation"
            return min(goal.eps / math.sqrt(report.lambda_max.value), 0.5), note
        if not 0 < slope < math.inf:
            return goal.eps, "no Lipschitz constant is known for the quantities; the plan takes 1"
        note = "" if slope == 1 else f"the plan is for eps / {slope:.4g}, the Lipschitz constant"
        return min(goal.eps / slope, max(goal.eps, 0.5)), note

    def _checkpoint(self, fitting: Fitting, plan: Plan | None) -> Checkpoint | None:
        settings = fitting.settings
        if settings.checkpoint is None:
            return None
        # Rounded, so that a proved constant may move in its last digits from machine to machine.
        times = plan and [
            f"{t:.9g}" for t in (*plan.steps, *plan.horizons, plan.warmup, plan.sigma2)
        ]
        options = {
            "schedule": digest(times),
            "estimator": settings.goal.estimator,
            "x0": digest(settings.x0),
        }
        return self._opened(settings.checkpoint, options, fitting)

    def _opened(self, path: Path, options: dict[str, str], fitting: Fitting) -> Checkpoint:
        """The checkpoint of this model, for a fit with these options."""
        identity = model_identity(self._definition, self._model)
        identity["set of observables"] = digest(fitting.settings.observables)
        return Checkpoint(path, identity | options)


_SCHEDULES = ("adaptive", "theory")
