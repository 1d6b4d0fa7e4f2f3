"""A `Potential` on PyTensor's compiled density. Its unknowns are PyMC's transformed variables."""

import html
import math
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np

from ..._arrays import Floats
from ..._compiler.lower.declare import by_name
from ..._engine.target import Explainer, Target
from ..._fit.fitting import Fitting
from ..._fit.settings import Settings, name_of_a_variable, named_observables, read_point
from ..._fit.subject import Subject
from ...errors import ModelError
from ...report import Bound, Condition, Report
from .. import resuming
from ..base import FromPyMC, Rebuild
from ..referee.jumps import refuse_early_jump
from ..referee.sample import flats_of
from ..space import Point, Space
from ..survey import require_allowed
from .kernels import compiled_target, raw_names
from .subject import CompiledSubject

_NO_FORMULA = "The model runs on PyTensor's compiled density, so there is no formula to reason on."
_CONDITIONS = ("strong_convexity", "smoothness", "third_derivatives", "laplacian", "start")
_OFFSETS, _WEIGHTS = np.array([1, -1, 2, -2]), np.array([8, -8, -1, 1]) / 12
_STEP = 3e-4
"""A central difference of order 4, and its step relative to the coordinate."""


class Compiled(FromPyMC):
    """`why` says why the model is not translated."""

    _is_last_resort: bool

    def __init__(
        self, space: Space, rebuild: Rebuild, why: str, *, is_last_resort: bool = False
    ) -> None:
        vars(self).update(_space=space, _rebuild=rebuild, _note=why, _is_last_resort=is_last_resort)
        require_allowed(space)
        if self._may_jump:
            refuse_early_jump(space, self._target.force)

    def __repr__(self) -> str:
        shapes = ((free.name, self._space.shapes[free.value]) for free in self._source.free)
        names = [f"{name}{list(shape) if shape else ''}" for name, shape in shapes]
        return f"<Potential of {', '.join(names)}; dim {self.dim:,}; on PyTensor's density>"

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in (repr(self)[1:-1], self._note))

    @property
    def dim(self) -> int:
        return self._space.dim

    @property
    def derivatives(self) -> NoReturn:  # type: ignore[override]
        raise ModelError(f"{_NO_FORMULA} Use gradient(x) and hessian(x), or PyMC's model.dlogp().")

    def compute_log_likelihood(self, idata: Any, terms: Mapping[str, Any]) -> NoReturn:
        raise _no_sympy("pm.compute_log_likelihood")

    def compute_log_prior(self, idata: Any, terms: Mapping[str, Any]) -> NoReturn:
        raise _no_sympy("pm.stats.compute_log_prior")

    def compute_predictive(self, idata: Any, distributions: Any, *, seed: Any = None) -> NoReturn:
        raise _no_sympy("pm.sample_posterior_predictive")

    @cached_property
    def _target(self) -> Target:
        try:
            return compiled_target(self._space, is_last_resort=self._is_last_resort)
        except Exception as error:
            raise ModelError(
                f"PyTensor cannot compile this model ({type(error).__name__}: {error!s:.300}). "
                "Mend it so that model.compile_logp() works."
            ) from error

    @property
    def _outliner(self) -> None:  # type: ignore[override]
        return None

    @property
    def _explainer(self) -> Explainer:
        return CompiledSubject(self._space, self._target, {}, (1, 0), in_python=False).explainer

    def _value_and_gradient(self, point: Floats) -> Floats:
        return np.column_stack(self._target.force(point[None]))[0]

    def _hessian(self, point: Floats) -> Floats:
        steps = _STEP * np.maximum(np.abs(point), 1)
        slopes = [self._target.force(point + offset * np.diag(steps))[1] for offset in _OFFSETS]
        found = np.tensordot(_WEIGHTS, slopes, 1) / steps[:, None]
        return (found + found.T) / 2

    def _check(self, start: Floats | None) -> Report:
        bound = Bound(math.nan, False, "Not estimated.")
        conditions = dict.fromkeys([*_CONDITIONS, "conditional_convexity"], Condition(None))
        conditions["strong_convexity"] = Condition(None, reason=_NO_FORMULA)
        return Report(bound, bound, bound, bound, conditions, None, None)

    def _read_observables(self, given: Any) -> dict[str, Any]:
        found, variables = named_observables(given), {f.name: f.value for f in self._source.free}
        for name, value in found.items():
            if name not in self._wanted:
                raise ModelError(
                    f"The observable {name!r} is a {type(value).__name__}, but the model runs on "
                    "PyTensor's density. Give a PyTensor expression in the model's variables."
                )
            if variables.get(name, value) is not value:
                raise name_of_a_variable(name)
        return found

    def _read_start(self, x0: Any) -> Floats | None:
        if isinstance(x0, Mapping):
            return self._space.start(by_name(x0, "x0"))
        return None if x0 is None else read_point(x0, self.dim, "x0")

    def _new_subject(self, settings: Settings, is_adaptive: bool) -> Subject:
        given = self._space, self._target, settings.observables, settings.shape
        return CompiledSubject(*given, in_python=self._is_last_resort)

    @property
    def _raw(self) -> set[str]:
        return raw_names(self._space)

    @cached_property
    def _may_jump(self) -> bool:
        return self._target.traits.has_cases

    def _observing(self, observables: Any) -> tuple[Self, Any]:
        return self, observables

    def _placed(self, flats: Floats) -> tuple[Floats, list[Point], Floats]:
        return flats, [*map(self._space.point, flats)], np.zeros(len(flats))

    def _point_of(self, unknowns: Floats) -> Point:
        return self._space.point(unknowns)

    def _coordinates(self) -> dict[str, str]:
        return {"backend": "pytensor"}

    def _is_known_by_formula(self, path: Path, fitting: Fitting) -> bool:
        """A model that was translated once may no longer be."""
        unknowns_of = partial(flats_of, self._space, subject=fitting.subject)
        return resuming.is_by_formula(path, {}, unknowns_of, fitting.subject.target)

    def _fallback(self, why: str) -> FromPyMC | None:
        if self._is_last_resort:
            return None
        why = f"PyTensor's Python and finite differences were used, since {why}"
        return Compiled(self._space, self._rebuild, why, is_last_resort=True)


def _no_sympy(instead: str) -> ModelError:
    return ModelError(
        f"The model runs on PyTensor's compiled density, so it takes no SymPy terms. Use {instead}."
    )
