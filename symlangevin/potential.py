"""A law given by its potential."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ._arrays import Floats
from ._compiler.derivatives import Derivatives
from ._compiler.ir.traits import has_cases
from ._compiler.lower.expressions import as_expression
from ._compiler.model import Model
from ._compiler.outline.reader import OutlineReader
from ._compiler.pipeline import (
    components_kernel,
    gradient_kernel,
    hessian_kernel,
    potential_model,
    variables_kernel,
)
from ._compiler.scales import intervals
from ._engine.adapt.descent import Evaluate
from ._engine.multilevel.baselines import Baseline
from ._engine.target import Explainer, Target, Traits
from ._fit import display
from ._fit.angles import centred
from ._fit.equations import converged
from ._fit.labels import Labels
from ._fit.law import Law
from ._fit.planning import Coefficients, baseline_design, find_mode
from ._fit.pointwise import add_log_terms
from ._fit.predictive import add_predictive
from ._fit.settings import Settings, fresh_seed, read_point, read_seed, read_settings
from ._prover import check_potential
from ._runtime.kernel import Kernel
from ._warnings import quietly
from .errors import ModelError
from .report import Report

__all__ = ["Potential"]

_LARGEST_HESSIAN = 20_000


class Potential(Law):
    """The law with density proportional to exp(-expr). Immutable and picklable.

    Args:
        expr: SymPy: scalars, `Sum` over `Indexed`, or matrix algebra with a 1 x 1 result.
        vars: A `Symbol`, an `IndexedBase` with a shape or a `MatrixSymbol`, or a list of them.
        data: {symbol or name: number or array}. Symbolic sizes are read off the arrays' shapes,
            or given as entries.
        bounds: {variable: (lower, upper)}, with `None` for an open end. A variable declared
            `positive=True` is bounded below by 0. Write `expr` in the variables themselves: the
            change of variables and its Jacobian are added for you. A bound may be an expression in
            variables that come earlier in `vars`.
        where: {symbol, or entry of a shaped array: its definition}, as in "U, where h[t] = ...".
            A definition may read other named values, and earlier entries of its own array. A whole
            array may be a matrix expression, or an `ODE`.
        constraints: {variable: "simplex", "ordered", "sum_to_zero", "correlation", "covariance"
            or "circular"}. The first three apply along the last axis.
        dims: {variable, data or observable: names of its axes}, as in ArviZ.
        coords: {axis name: labels}, as in ArviZ.
    """

    @quietly
    def __init__(
        self,
        expr: Any,
        vars: Any,
        *,
        data: Mapping[Any, Any] | None = None,
        bounds: Mapping[Any, Any] | None = None,
        where: Mapping[Any, Any] | None = None,
        constraints: Mapping[Any, str] | None = None,
        dims: Mapping[Any, Any] | None = None,
        coords: Mapping[Any, Any] | None = None,
    ) -> None:
        model = centred(potential_model(expr, vars, data, bounds, where, constraints))
        self._set_up(as_expression(expr, "The potential"), model, Labels.read(dims, coords))

    def __repr__(self) -> str:
        return display.as_text("Potential", self._model)

    def _repr_html_(self) -> str:
        formulas = {"U": self._definition, **self._model.program.where}
        return display.as_html("Potential", self._model, formulas)

    @cached_property
    def derivatives(self) -> Derivatives:
        """`.gradient`, `.hessian` and `.laplacian_gradient` as SymPy, each built on demand."""
        return Derivatives(self._definition, self._model)

    @quietly
    def value(self, x: Any) -> float:
        """U, log-Jacobian included, at a flat unconstrained vector: `vars` in order, in C order."""
        return float(self._value_and_gradient(read_point(x, self.dim, "x"))[0])

    @quietly
    def gradient(self, x: Any) -> Floats:
        """The gradient of `value`."""
        return self._value_and_gradient(read_point(x, self.dim, "x"))[1:]

    @quietly
    def hessian(self, x: Any) -> Floats:
        """The Hessian of `value`, as a dense matrix."""
        point = read_point(x, self.dim, "x")
        if self.dim > _LARGEST_HESSIAN:
            raise ModelError(
                f"A dense Hessian in {self.dim:,} unknowns is past the limit of "
                f"{_LARGEST_HESSIAN:,}. Use check() for its bounds, or derivatives.hessian."
            )
        return self._hessian(point)

    @quietly
    def fit_ula(
        self,
        eps: float,
        *,
        step: float | None = None,
        horizon: float | None = None,
        paths: int | None = None,
        observables: Mapping[str, Any] | None = None,
        relative: bool = False,
        x0: Any = None,
        draws: int = 1000,
        chains: int = 4,
        var_names: str | Iterable[str] | None = None,
        seed: int | np.random.Generator | None = None,
        cores: int | None = None,
        max_seconds: float | None = None,
        progressbar: bool = True,
    ) -> Any:
        """The paper's first baseline: the mean over the ends of independent Euler paths.

        `step`, `horizon` and `paths` default to the formulas of its section 2.4.4, which need
        proved bounds on the Hessian. The other options and the result are those of `fit_mlpa`.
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
        )
        return self._fit_baseline(settings, False, step, horizon, paths)

    @quietly
    def fit_mala(
        self,
        eps: float,
        *,
        step: float | None = None,
        horizon: float | None = None,
        paths: int | None = None,
        observables: Mapping[str, Any] | None = None,
        relative: bool = False,
        x0: Any = None,
        draws: int = 1000,
        chains: int = 4,
        var_names: str | Iterable[str] | None = None,
        seed: int | np.random.Generator | None = None,
        cores: int | None = None,
        max_seconds: float | None = None,
        progressbar: bool = True,
    ) -> Any:
        """The paper's second baseline: `fit_ula`, with a Metropolis test on every step."""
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
        )
        return self._fit_baseline(settings, True, step, horizon, paths)

    @quietly
    def compute_log_likelihood(self, idata: Any, terms: Mapping[str, Any]) -> Any:
        """Add a `log_likelihood` group to a result, for `az.loo`, and return that result.

        `terms` is {name: log likelihood of one observation}, with one free index that runs over
        the observations. It is a log density, not a potential: `-neg_log_pdf(...)`.
        """
        return add_log_terms(idata, "likelihood", terms, self._model, self._labels)

    @quietly
    def compute_log_prior(self, idata: Any, terms: Mapping[str, Any]) -> Any:
        """Add a `log_prior` group to a result, for ArviZ's `psense`, and return that result.

        `terms` is {name: log prior density}, each one number or with free indexes.
        """
        return add_log_terms(idata, "prior", terms, self._model, self._labels)

    @quietly
    def compute_predictive(
        self,
        idata: Any,
        distributions: Mapping[str, Any],
        *,
        seed: int | np.random.Generator | None = None,
    ) -> Any:
        """Add a `posterior_predictive` group to a result, and return that result.

        `distributions` is {name: a `sympy.stats` distribution}, whose parameters have free indexes
        that run over the observations. The data array of that name, if there is one, gives the
        shape, and is copied to `observed_data`. Call it on `with_data(...)` to predict new rows.
        """
        return add_predictive(idata, distributions, read_seed(seed), self._model, self._labels)

    def _value_and_gradient(self, point: Floats) -> Floats:
        """End to end."""
        return self._with_enough_steps(point)[1][0]

    def _hessian(self, point: Floats) -> Floats:
        model = self._with_enough_steps(point)[0] if self._model.has_equations else self._model
        kernel = (
            self._hessian_kernel
            if model is self._model
            else hessian_kernel(model.potential, model.binding)
        )
        return kernel(np.broadcast_to(point, (self.dim, self.dim)), np.eye(self.dim))[1]

    def _with_enough_steps(self, point: Floats) -> tuple[Model, Floats]:
        """The value and the gradient in one row, with the model whose ODE steps gave them."""

        def both(model: Model) -> Floats:
            is_own = model is self._model
            kernel = (
                self._target.force if is_own else gradient_kernel(model.potential, model.binding)
            )
            return np.column_stack(kernel(point[None]))

        return converged(self._model, both)

    def _rebound(self, mapping: Any) -> Model:
        return centred(super()._rebound(mapping))

    @cached_property
    def _hessian_kernel(self) -> Kernel:
        return hessian_kernel(self._model.potential, self._model.binding)

    @cached_property
    def _outliner(self) -> OutlineReader:
        return OutlineReader(self._model)

    def _make_target(self, model: Model) -> Target:
        force = gradient_kernel(model.potential, model.binding)
        reported = (coupled.values.body for coupled in model.program.coupled.values())
        traits = Traits(
            has_cases=has_cases(sp.Tuple(model.potential, *reported)),
            is_interval=intervals(model),
            components=components_kernel(model),
        )
        return Target(
            force, np.zeros(model.given.dim, bool), variables_kernel(model), traits=traits
        )

    def _check(self, start: Floats | None) -> Report:
        return check_potential(self._model, self._target.force, start)

    def _is_proved(self, report: Report) -> bool:
        return report.corollary is not None

    def _find_centre(self, evaluate: Evaluate, explainer: Explainer) -> Floats:
        return find_mode(evaluate, self.dim, explainer)

    def _coefficients(self, x: Floats) -> Coefficients:
        return Coefficients(float(np.linalg.norm(self.gradient(x))), 2.0 * self.dim)

    def _fit_baseline(
        self, settings: Settings, adjusted: bool, step: Any, horizon: Any, paths: Any
    ) -> Any:
        fitting, report = self._fitting(settings, is_adaptive=False), self._report
        fitting.say(report.verdict)
        eps = settings.goal.eps
        if settings.goal.relative:
            eps = self._eps_for_theory(fitting, report)[0]
        design = baseline_design(adjusted, eps, report, self.dim, step, horizon, paths)
        start = self._counted_centre(fitting) if settings.x0 is None else settings.x0
        seed = fresh_seed() if settings.seed is None else settings.seed
        baseline = Baseline(fitting.request(seed, report), design, start, fitting.meter)
        return fitting.run(baseline.fit, report, {"schedule": "fixed", "seed": seed})
