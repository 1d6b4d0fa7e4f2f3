"""The invariant law of a diffusion."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ._arrays import Floats
from ._compiler.ir.evaluate import Grid
from ._compiler.ir.nodes import FLAT, Auxiliary, Extent, Loop, Unknown, fresh_index
from ._compiler.ir.program import Output, Range
from ._compiler.ir.traits import has_cases
from ._compiler.lower.sde import checked
from ._compiler.model import Model
from ._compiler.pipeline import array_kernel, diffusion_model
from ._engine.adapt.descent import Evaluate
from ._engine.target import Explainer, Target, Traits
from ._fit import display
from ._fit.labels import Labels
from ._fit.law import Law
from ._fit.planning import Coefficients, find_rest_point
from ._prover import check_diffusion
from ._warnings import quietly
from .report import Report

__all__ = ["Diffusion"]


class Diffusion(Law):
    """The invariant law of dX = drift dt + sigma dB, in Ito's sense. Immutable and picklable.

    With no density to adjust by, a result's `posterior` holds Euler draws at the finest step.

    Args:
        drift: One entry for each unknown: a list, a matrix expression, or an expression with a
            free index. It need not be a gradient.
        sigma: A scalar, a diagonal (a list, or an expression with a free index), or a matrix with
            a row for each unknown. It may depend on the unknowns.
        vars: As for `Potential`, but without bounds.
        data: As for `Potential`.
        dims: As for `Potential`.
        coords: As for `Potential`.
    """

    @quietly
    def __init__(
        self,
        drift: Any,
        sigma: Any,
        vars: Any,
        *,
        data: Mapping[Any, Any] | None = None,
        dims: Mapping[Any, Any] | None = None,
        coords: Mapping[Any, Any] | None = None,
    ) -> None:
        model = diffusion_model(drift, sigma, vars, data)
        self._set_up((_frozen(drift), _frozen(sigma)), model, Labels.read(dims, coords))

    def __repr__(self) -> str:
        return display.as_text("Diffusion", self._model)

    def _repr_html_(self) -> str:
        formulas = dict(zip(("drift", "sigma"), self._definition, strict=True))
        return display.as_html("Diffusion", self._model, formulas)

    def _rebound(self, mapping: Any) -> Model:
        return checked(super()._rebound(mapping))

    def _make_target(self, model: Model) -> Target:
        *drift, sigma = model.program.outputs
        force = array_kernel([replace(part, body=-part.body) for part in drift], model.binding)
        noise = array_kernel([_times_noise(sigma, _size(model))], model.binding)
        noise_dim = (model.shape_of(sigma) or (self.dim,))[-1]
        traits = Traits(has_cases=any(has_cases(part.body) for part in model.program.outputs))
        return Target(force, np.zeros(self.dim, bool), None, None, noise, noise_dim, traits)

    def _check(self, start: Floats | None) -> Report:
        return check_diffusion(self._model, lambda points: -self._target.force(points)[1], start)

    def _is_proved(self, report: Report) -> bool:
        return report.theorem is not None

    def _find_centre(self, evaluate: Evaluate, explainer: Explainer) -> Floats:
        return find_rest_point(evaluate, self.dim, explainer)

    def _coefficients(self, x: Floats) -> Coefficients:
        sigma = Grid(self._model.binding, x.__getitem__).output(self._model.program.outputs[-1])
        noise = float((sigma**2).sum()) * (1 if sigma.ndim else self.dim)
        return Coefficients(float(np.linalg.norm(self._target.force(x[None])[1])), noise)


def _frozen(value: Any) -> sp.Basic:
    if isinstance(value, list | tuple | np.ndarray):
        return sp.Tuple(*map(_frozen, value))
    return sp.sympify(value, strict=True)


def _size(model: Model) -> sp.Expr:
    """The number of unknowns as an expression, so that the kernel does not depend on the data."""
    variables = enumerate(model.program.variables)
    return sp.Add(
        *(sp.Mul(*(Extent(Unknown(k), a) for a in range(len(v.shape)))) for k, v in variables)
    )


def _times_noise(sigma: Output, dim: sp.Expr) -> Output:
    """sigma times the auxiliary vector."""
    ranges = sigma.ranges or (Range(fresh_index(), "", sp.S.Zero, dim - 1),)
    last = ranges[-1]
    body = sigma.body * Auxiliary(FLAT, last.index)
    if len(ranges) == 2:
        body = Loop.over(body, last.index, last.lower, last.upper)
    return Output("noise", body, ranges[:1])
