"""A `Potential` on a PyMC model's translation into SymPy."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np
import sympy as sp

from .._arrays import Floats
from .._compiler.bind.jumps import Jump
from .._compiler.model import Model, read_data
from .._compiler.scales import engine_order, log_jacobians, to_unknowns, to_values
from .._fit.fitting import Fitting
from .._fit.identity import digest, model_identity
from .._fit.settings import Settings
from .._fit.subject import Subject
from ..errors import ModelError
from ..potential import Potential
from . import resuming
from .base import REPORT, FromPyMC, Rebuild, Unfit
from .explainer import PyMCExplainer
from .referee.verdicts import Placed
from .space import Point, Space
from .translation import Choices, Formulas, Translation, Untranslatable, translated

_ROUND_TRIP, _ROUNDING_AT_A_BOUND = 1e-6, 1e-13


class Translated(FromPyMC):
    """`fall_back` makes the potential on PyTensor's density from a reason, if that is allowed.
    Raises `Untranslatable`."""

    _translation: Translation
    _formulas: Formulas
    _fall_back: Callable[[str], FromPyMC] | None

    def __init__(
        self,
        space: Space,
        rebuild: Rebuild,
        fall_back: Callable[[str], FromPyMC] | None,
        *,
        is_trusting: bool = False,
    ) -> None:
        vars(self).update(_space=space, _rebuild=rebuild, _fall_back=fall_back)
        translation = translated(space.source, Choices(is_trusting=is_trusting), {})
        try:
            self._build(translation)
        except Untranslatable:  # PyMC lets U jump where an angle wraps round.
            if all(unknown.constraint != "circular" for unknown in translation.declared.unknowns):
                raise
            self._build(translated(space.source, replace(translation.choices, angles=False), {}))

    def _build(self, translation: Translation) -> None:
        source, unknowns = self._source, translation.declared.unknowns
        whole = translation.with_walls()
        try:
            Potential.__init__(
                self,
                whole.terms,
                [unknown.symbol for unknown in unknowns],
                data=whole.data,
                bounds={unknown.symbol: unknown.bounds for unknown in unknowns},
                where=whole.where,
                constraints={u.symbol: u.constraint for u in unknowns if u.constraint},
            )
            dims = {name: dims for name, dims in source.dims.items() if name in source.named}
            self._set_up(self._definition, self._model, replace(source.labels, dims=dims))
            vars(self)["_target"] = self._make_target(self._model)  # Its size has limits too.
        except Jump as jump:
            # It may be a mere overflow, far from any mass. The next backend looks for itself.
            fault = "may jump" if np.isfinite(jump.size) else "may be undefined"
            name = translation.culprit(jump.source)
            raise Untranslatable(f"the log density of {name} {fault} at a switch") from None
        except Exception as error:
            fault = str(error).partition(". ")[0]
            raise Untranslatable(f"the compiler cannot take its formula ({fault:.200})") from error
        vars(self).update(_translation=translation, _formulas=translation.formulas)
        vars(self)["_reports_raw"] = bool(translation.transformed)

    @property
    def _raw(self) -> set[str]:
        return set(self._translation.transformed)

    @property
    def _may_jump(self) -> bool:
        return bool(self._model.program.switches)

    def _observing(self, observables: Any) -> tuple[Self, Any]:
        """The model gains the data and the definitions of the graphs."""
        try:
            own = translated(self._source, self._translation.choices, self._wanted, is_final=True)
        except Untranslatable as error:
            raise self._unfit(str(error)) from None
        formulas, model = own.formulas, self._model
        fresh = {k: v for k, v in formulas.data.items() if k.name not in model.data}
        program = replace(model.program, where=formulas.where)
        model = replace(model, program=program, data={**model.data, **read_data(fresh)})
        vars(self).update(_model=model, _formulas=formulas)
        return self, {**observables, **formulas.arrays}

    def _unfit(self, why: str) -> Exception:
        other = self._fallback(why)
        return untranslatable(why) if other is None else Unfit(other, is_ours=False)

    def _new_subject(self, settings: Settings, is_adaptive: bool) -> Subject:
        try:
            subject = Potential._subject(self, settings, is_adaptive=is_adaptive)
        except ModelError as error:
            if not self._wanted or len(self._wanted) < len(settings.observables):
                raise
            fault = str(error).partition(". ")[0]
            raise self._unfit(f"the compiler cannot take an observable ({fault:.200})") from error
        inner = subject.explainer
        subject.explainer = PyMCExplainer(
            self._space,
            inner.label,
            inner.names,
            self._point_of,
            lambda point: inner.outside_domain(point) is not None,
        )
        return subject

    def _placed(self, flats: Floats) -> Placed:
        model, points = self._model, [*map(self._space.point, flats)]
        variables = [unknown.variable for unknown in self._translation.declared.unknowns]
        given = np.array(
            [np.concatenate([np.ravel(p[v]) for v in variables]) for p in points], float
        )
        unknowns = to_unknowns(model, given)
        values = to_values(model, np.nan_to_num(unknowns))
        ends = np.abs([model.ranges.lower, model.ranges.upper])
        size = np.abs(given).max(axis=1, keepdims=True)
        allowed = _ROUND_TRIP * size + _ROUNDING_AT_A_BOUND * ends[np.isfinite(ends)].max(initial=0)
        is_ours = np.isfinite(unknowns).all(axis=1)
        is_ours &= (np.abs(values - given) <= allowed).all(axis=1)
        unknowns[~is_ours] = np.nan
        exact = [
            p | self._given(row) if own else p
            for p, row, own in zip(points, values, is_ours, strict=True)
        ]
        return unknowns, exact, log_jacobians(model, np.nan_to_num(unknowns))

    def _given(self, values: Floats) -> Point:
        unknowns = self._translation.declared.unknowns
        parts = np.split(values, np.cumsum([prod(unknown.shape) for unknown in unknowns]))
        return {u.variable: part.reshape(u.shape) for u, part in zip(unknowns, parts, strict=False)}

    def _point_of(self, unknowns: Floats) -> Point:
        point = self._given(to_values(self._model, unknowns[None])[0])
        for free in (free for free in self._source.free if free.value not in point):
            (point[free.value],) = self._source.evaluate([free.backward], point)
        return point

    def _coordinates(self) -> dict[str, str]:
        model = self._model
        kinds = [[v.name, v.constraint, v.is_coupled] for v in model.program.variables]
        centres = [model.choices.centres[slot] for slot in sorted(model.choices.centres)]
        ends = model.ranges.lower, model.ranges.upper
        return {"backend": "symbolic", "set of bounds": digest([kinds, *ends, *centres])}

    def _fallback(self, why: str) -> FromPyMC | None:
        return None if self._fall_back is None else self._fall_back(why)

    def _way_out(self) -> str:
        return f'Use translate="auto", or translate=False. {REPORT}'

    def _is_known_by_formula(self, path: Path, fitting: Fitting) -> bool:
        former = _identity_without_walls(self._formulas, self._model)
        former["set of observables"] = digest(fitting.settings.observables)
        return resuming.is_by_formula(path, former, self._unknowns_of, fitting.subject.target)

    def _unknowns_of(self, rows: Floats) -> Floats:
        return to_unknowns(self._model, rows[:, np.argsort(engine_order(self._model))])


def _identity_without_walls(formulas: Formulas, model: Model) -> dict[str, str]:
    program = replace(model.program, where=formulas.where)
    data: Mapping[str, Any] = {str(k.name): model.data[str(k.name)] for k in formulas.data}
    return model_identity(sp.S(formulas.terms), replace(model, program=program, data=data))


def untranslatable(why: str) -> ModelError:
    return ModelError(
        f'The model cannot be translated, since {why}. With translate="auto" it runs on '
        "PyTensor's compiled density."
    )
