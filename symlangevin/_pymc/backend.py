"""A `Potential` that stands for a PyMC model, and gives results as PyMC would."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import cloudpickle
import numpy as np
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from .._compiler.model import read_data
from .._fit.labels import Labels
from .._fit.pointwise import at_draws, beside_draws
from .._results.compat import add_group, drop_group, group
from .._results.groups import labelled
from ..errors import AccuracyWarning, ModelError
from ..potential import Potential
from .source import Source
from .tensors import Known, Unsupported
from .translation import Translation

_CHECKED_DRAWS = 16
_FAILED_CHECK = (
    "a draw fails one of PyMC's parameter checks, which had held at every point tried beforehand; "
    "give the variables priors that keep the parameters valid"
)


class Translated(Potential):
    """Its fits also take the model's variables, their names, or graphs on them, as observables."""

    _translation: Translation

    def __init__(self, source: Source) -> None:
        translation = Translation(source, {}, angles=True)
        if limits := translation.declared.limits_from(translation.walker.walls):
            translation = Translation(source, limits, angles=True)
        if any(u.domain.constraint == "circular" for u in translation.declared.unknowns):
            with suppress(ModelError):  # PyMC lets U jump where an angle wraps round.
                self._build(translation)
                return
            translation = Translation(source, limits, angles=False)
        self._build(translation)

    def _build(self, translation: Translation) -> None:
        source, ledger = translation.source, translation.ledger
        unknowns = translation.declared.unknowns
        super().__init__(
            translation.potential,
            [unknown.symbol for unknown in unknowns],
            data=ledger.data,
            bounds={unknown.symbol: unknown.bounds for unknown in unknowns},
            where=ledger.where,
            constraints={u.symbol: u.domain.constraint for u in unknowns if u.domain.constraint},
            dims={name: dims for name, dims in source.dims.items() if name in source.named},
            coords=source.coords,
        )
        self.__dict__["_translation"] = translation

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (cloudpickle.dumps(self._translation.source),)

    def with_data(self, mapping: Mapping[Any, Any], *, coords: Any = None) -> Self:
        """The same model with some of its `pm.Data` replaced, at any size."""
        return type(self)(self._translation.source.with_data(mapping, coords))

    def fit_mlpa(self, eps: float, **options: Any) -> Any:  # type: ignore[override]
        return self._fitted(Potential.fit_mlpa, eps, options)

    def fit_ula(self, eps: float, **options: Any) -> Any:  # type: ignore[override]
        return self._fitted(Potential.fit_ula, eps, options)

    def fit_mala(self, eps: float, **options: Any) -> Any:  # type: ignore[override]
        return self._fitted(Potential.fit_mala, eps, options)

    def _fitted(self, fit: Callable[..., Any], eps: float, options: dict[str, Any]) -> Any:
        source, observables = self._translation.source, options.get("observables")
        if observables is None and self._translation.transformed:
            observables = {free.random.name: free.random for free in source.free}
        twin = self
        if isinstance(observables, Mapping):
            twin, observables = self._with_arrays(observables)
        data, start = self._data_groups(), self._start(options.get("x0"))
        result = fit(twin, eps, **options | {"observables": observables, "x0": start})
        drop_group(result, "constant_data")
        for name, dataset in data.items():
            add_group(result, name, dataset)
        if (posterior := group(result, "posterior")) is not None:
            self._check_draws(result, posterior)
            self._add_deterministics(result, posterior)
        return result

    def _start(self, given: Any) -> Any:
        """Each `initval` that is numbers, under whatever `x0` gives."""
        if not (given is None or isinstance(given, Mapping)):
            return given
        translation, start = self._translation, {}
        for name, value in translation.source.start.items():
            found = translation.walker.tensor(value) if isinstance(value, Variable) else None
            if name not in translation.transformed and (found is None or isinstance(found, Known)):
                start[name] = value if found is None else found.value
        return start | {getattr(key, "name", key): v for key, v in (given or {}).items()} or None

    def _with_arrays(self, given: Mapping[Any, Any]) -> tuple[Self, dict[Any, Any]]:
        """A twin that has these graphs' data and definitions too, and the graphs as SymPy."""
        own, named = self._translation, self._translation.source.named
        translation, arrays = Translation(own.source, own.limits, angles=own.angles), {}
        for name, value in given.items():
            if isinstance(value, str) and value not in named:
                raise ModelError(
                    f"The observable {name!r} is {value!r}, which names no free variable or "
                    f"deterministic of the PyMC model. Those are: {', '.join(named)}."
                )
            value = named[value] if isinstance(value, str) else value
            arrays[name] = translation.array(name, value) if isinstance(value, Variable) else value
        program = replace(self._model.program, where=translation.ledger.where)
        fresh = {k: v for k, v in translation.ledger.data.items() if k.name not in self._model.data}
        twin = object.__new__(type(self))
        model = replace(self._model, program=program, data={**self._model.data, **read_data(fresh)})
        twin.__dict__.update(self.__dict__, _model=model)
        return twin, arrays

    @cached_property
    def _all_labels(self) -> Labels:
        return Labels.read(self._translation.source.dims, self._translation.source.coords)

    def _data_groups(self) -> dict[str, Any]:
        """The model's own data take the place of the arrays that were folded from them."""
        source, walker, labels = (
            self._translation.source,
            self._translation.walker,
            self._all_labels,
        )
        observed = set(ancestors(source.observed.values()))
        tensors = {random.name: walker.tensor(value) for random, value in source.observed.items()}
        arrays = {
            "observed_data": {k: t.array for k, t in tensors.items() if isinstance(t, Known)},
            "constant_data": {
                k: source.value_of(v) for k, v in source.data.items() if v not in observed
            },
        }
        entries = {
            kind: {labels.entry(name, np.shape(a)): np.array(a) for name, a in own.items()}
            for kind, own in arrays.items()
        }
        return {
            k: labelled(own, {}, labels.coordinates(list(own))) for k, own in entries.items() if own
        }

    def _check_draws(self, result: Any, posterior: Any) -> None:
        translation = self._translation
        points = translation.points(posterior, _CHECKED_DRAWS) if translation.walker.settled else ()
        if any(map(translation.fails_a_check, points)):
            attrs = result["estimates"].attrs
            attrs.update(
                converged=0, reason="; ".join(filter(None, [attrs["reason"], _FAILED_CHECK]))
            )
            warnings.warn(f"The result has not converged: {_FAILED_CHECK}.", AccuracyWarning, 4)

    @cached_property
    def _deterministics(self) -> tuple[Self, dict[str, Any]]:
        own = {variable.name for variable in self._model.program.variables}
        return self._with_arrays({k: k for k in self._translation.source.named if k not in own})

    def _add_deterministics(self, result: Any, posterior: Any) -> None:
        """By a kernel, or else by PyTensor's own operations."""
        wanted = {k: v for k, v in self._translation.source.named.items() if k not in posterior}
        if not wanted:
            return
        try:
            twin, arrays = self._deterministics
            found = at_draws(result, {name: arrays[name] for name in wanted}, twin._model)
            values = {name: part.values for name, part in found.items()}
        except ModelError:
            values = {name: self._draw_by_draw(name, v, posterior) for name, v in wanted.items()}
        kept = {
            k: a.astype(wanted[k].dtype, copy=False) for k, a in values.items() if a is not None
        }
        labels = self._all_labels.that_fit({name: a.shape[2:] for name, a in kept.items()})
        add_group(result, "posterior", posterior.assign(beside_draws(result, kept, labels)))

    def _draw_by_draw(self, name: str, variable: Any, posterior: Any) -> Any:
        translation = self._translation
        try:
            rows = [translation.walker.at(p, variable, {}) for p in translation.points(posterior)]
        except (Unsupported, ValueError) as error:
            message = f"The deterministic {name} is left out of the result: it uses {error}."
            warnings.warn(message, RuntimeWarning, 6)
            return None
        return np.reshape(rows, (posterior.sizes["chain"], -1, *np.shape(rows[0])))


def _restored(pickled: bytes) -> Translated:
    return Translated(cloudpickle.loads(pickled))
