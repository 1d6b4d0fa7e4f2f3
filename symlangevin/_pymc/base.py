"""A `Potential` that stands for a PyMC model: held to PyMC's density, with PyMC's results."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any, Self

import cloudpickle
import numpy as np
from pytensor.graph.basic import Variable

from .._arrays import Floats
from .._engine.execution.meter import clock
from .._engine.outcome import Outcome
from .._engine.storage.checkpoint import Checkpoint
from .._fit.fitting import Fitting
from .._fit.settings import (
    CHAINS,
    DRAWS,
    Settings,
    named_observables,
    read_seconds,
    read_shape,
    read_var_names,
)
from .._fit.subject import Subject
from .._warnings import quietly, warn
from ..errors import ModelError
from ..potential import Potential
from . import resuming
from .graphs import all_nodes, is_random
from .referee.verdicts import Finding, Observer, Placed, Referee
from .results import Contents, LogDensities
from .source import Source
from .space import Point, Space
from .starts import start_of

Rebuild = Callable[[Source], "FromPyMC"]
REPORT = "This is a fault in symlangevin: please report it with the model"
_LEAST_SECONDS = 1e-3
_MADE_ONCE = ("_target", "_report", "_outliner", "_referee")


class Unfit(Exception):
    """This backend cannot make the fit, and `other` is to. With `is_ours`, for a fault of ours."""

    def __init__(self, other: "FromPyMC", *, is_ours: bool) -> None:
        self.other, self.is_ours = other, is_ours


class FromPyMC(Potential):
    """Its fits also take the model's variables, their names, or graphs on them, as observables.

    Each fit runs on a shallow copy, whose `_wanted` has those graphs. `_note` goes into the result,
    and `_rebuild` makes the same kind of potential for other data.
    """

    _space: Space
    _rebuild: Rebuild
    _note = ""
    _reports_raw = False
    """Whether the engine has some variable only as PyMC transforms it, and not as it is."""
    _checkpoint_path: Path | None = None
    _trusting: Callable[[], "FromPyMC | None"] | None = None
    """Makes the translation that an older checkpoint may need: see `translation.Choices`."""
    _wanted: Mapping[str, Any] = {}
    _unclaimed: Sequence[str] = ()
    """The first of `_wanted`, of which `eps` does not speak."""

    @property
    @abstractmethod
    def _raw(self) -> set[str]:
        """The variables that are sampled as PyMC transforms them."""

    @property
    @abstractmethod
    def _may_jump(self) -> bool: ...

    @abstractmethod
    def _observing(self, observables: Any) -> tuple[Self, Any]:
        """A copy that can compute these, and the observables as its fits take them."""

    @abstractmethod
    def _new_subject(self, settings: Settings, is_adaptive: bool) -> Subject: ...

    @abstractmethod
    def _placed(self, flats: Floats) -> Placed: ...

    @abstractmethod
    def _point_of(self, unknowns: Floats) -> Point: ...

    @abstractmethod
    def _coordinates(self) -> dict[str, str]:
        """The parts of a checkpoint's identity that say what its unknowns mean."""

    @abstractmethod
    def _fallback(self, why: str) -> "FromPyMC | None":
        """The next backend to try, if there is one."""

    @property
    def _source(self) -> Source:
        return self._space.source

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (cloudpickle.dumps((self._rebuild, self._source)),)

    @quietly
    def with_data(self, mapping: Mapping[Any, Any], *, coords: Any = None) -> Any:
        """The same model with some of its `pm.Data` replaced, at any size."""
        return self._rebuild(self._source.with_data(mapping, coords))

    def fit_mlpa(self, eps: float, **options: Any) -> Any:  # type: ignore[override]
        return self._fitted(Potential.fit_mlpa, eps, options)

    def fit_ula(self, eps: float, **options: Any) -> Any:  # type: ignore[override]
        return self._fitted(Potential.fit_ula, eps, options)

    def fit_mala(self, eps: float, **options: Any) -> Any:  # type: ignore[override]
        return self._fitted(Potential.fit_mala, eps, options)

    def _sampled(self, eps: Any, options: dict[str, Any], log_densities: LogDensities) -> Any:
        return self._fitted(Potential.fit_mlpa, eps, options, log_densities)

    @quietly
    def _fitted(
        self,
        fit: Callable[..., Any],
        eps: float,
        options: dict[str, Any],
        log_densities: LogDensities | None = None,
    ) -> Any:
        """On the first backend that can make the fit, and agrees with PyMC."""
        law, began, limit = self, clock(), read_seconds(options.get("max_seconds"))
        contents = Contents(
            self._space,
            read_var_names(options.get("var_names")),
            named_observables(options.get("observables")),
            read_shape(options.get("chains", CHAINS), options.get("draws", DRAWS)),
            log_densities or {},
        )
        options = options | {"var_names": None}
        reserved = 0.0 if limit in (None, np.inf) else contents.derived.reserve(limit)
        while True:
            if limit is not None:
                spent = 0.0 if law is self else clock() - began
                options["max_seconds"] = max(limit - reserved - spent, _LEAST_SECONDS)
            try:
                result = law._attempt(fit, eps, options, contents.estimated)
                break
            except Unfit as unfit:
                if unfit.is_ours:
                    warn(f"{unfit.other._note}. {REPORT}.", RuntimeWarning)
                law, options = unfit.other, law._handed_on(options)
        contents.complete(result, np.inf if limit is None else limit - (clock() - began))
        return result

    def _attempt(
        self, fit: Callable[..., Any], eps: float, options: dict[str, Any], estimated: list[str]
    ) -> Any:
        """What is `estimated` but not sampled as it stands becomes an observable. If the user gives
        any, `eps` speaks of those alone."""
        law, given = self._copy(), options.get("observables") or {}
        free = [free.name for free in self._source.free if prod(self._space.shapes[free.value])]
        raw = self._raw if self._reports_raw else set()
        own, names = [name for name in free if name not in raw], estimated or free
        if given:
            names = [name for name in estimated if name not in own and name not in given]
            vars(law)["_unclaimed"] = names
        elif set(names) == set(own):
            names = []
        observables = {name: name for name in names} | dict(given)
        vars(law)["_wanted"] = wanted = self._graphs(observables)
        if observables:
            law, observables = law._observing(observables | wanted)
        x0 = start_of(self._space, options.get("x0"), raw)
        return fit(law, eps, **options | {"observables": observables, "x0": x0})

    def _copy(self) -> Self:
        other = object.__new__(type(self))
        shared = {name: getattr(self, name) for name in _MADE_ONCE}
        vars(other).update(vars(self), **shared)
        return other

    def _graphs(self, observables: Mapping[Any, Any]) -> dict[Any, Any]:
        """Those that are names or PyTensor's expressions, on the source's placeholders."""
        named, found = self._source.named, {}
        for name, value in observables.items():
            if isinstance(value, str) and value not in named:
                raise ModelError(
                    f"The observable {name!r} is {value!r}, which names no free variable or "
                    f"deterministic of the PyMC model. Those are: {', '.join(named)}."
                )
            if isinstance(value, str | Variable):
                graph = named[value] if isinstance(value, str) else self._source.lowered([value])[0]
                found[name] = graph
                if any(map(is_random, all_nodes([graph]))):
                    raise ModelError(
                        f"The observable {name!r} uses random numbers, or a variable of another "
                        "model. Write it in this model's variables and data."
                    )
        return found

    def _handed_on(self, options: dict[str, Any]) -> dict[str, Any]:
        """For the next backend, whose unknowns are other numbers."""
        options = dict(options)
        if not (options.get("x0") is None or isinstance(options["x0"], Mapping)):
            point = self._point_of(np.asarray(self._read_start(options["x0"])))
            options["x0"] = {free.name: point[free.value] for free in self._source.free}
        return options

    @cached_property
    def _referee(self) -> Referee:
        return Referee(self._space, self._raw, self._placed)

    @cached_property
    def _observer(self) -> Observer | None:
        return self._referee.observer(self._wanted)

    def _subject(self, settings: Settings, *, is_adaptive: bool) -> Subject:
        subject = self._new_subject(settings, is_adaptive)
        if self._unclaimed:
            entries = subject.layout.entries[-len(settings.observables) :][: len(self._unclaimed)]
            count = sum(prod(entry.shape) for entry in entries)
            subject.target = replace(subject.target, unclaimed=count)
            subject.claimed = subject.claimed[len(self._unclaimed) :]
        path = settings.checkpoint
        is_of_other = subject.backend == "symbolic" and path and resuming.is_of_pytensor(path)
        if is_of_other and (other := self._fallback("the checkpoint was made with it")) is not None:
            raise Unfit(other, is_ours=False)
        if (found := self._referee.before(subject, self._observer)) is None:
            vars(self)["_checkpoint_path"] = path
            return subject
        if (other := self._fallback(found.text)) is None:
            raise ModelError(f"The model cannot be fitted, since {found.text}. {self._way_out()}.")
        raise Unfit(other, is_ours=True)

    def _way_out(self) -> str:
        return REPORT

    def _review(self, outcome: Outcome, subject: Subject) -> Outcome:
        try:
            found = self._referee.after(outcome, subject, self._observer, may_jump=self._may_jump)
        except KeyboardInterrupt:
            found = Finding("the check against PyMC's own density was interrupted", is_final=True)
        problems = list(outcome.problems)
        if found is not None and found.is_final:
            problems.append(found.text)
        elif found is not None:
            if not outcome.is_stopped and (other := self._fallback(found.text)) is not None:
                resuming.set_aside(self._checkpoint_path)
                raise Unfit(other, is_ours=True)
            problems.append(f"{found.text}. {self._way_out()}")
        note = "; ".join(filter(None, [self._note, outcome.note]))
        return replace(outcome, problems=problems, note=note)

    def _opened(self, path: Path, options: dict[str, str], fitting: Fitting) -> Checkpoint:
        others = {k: v for k, v in fitting.settings.observables.items() if k not in self._wanted}
        identity = resuming.identity(self._source, self._wanted, others) | self._coordinates()
        confirmed = identity.keys() if self._is_known_by_formula(path, fitting) else ()
        try:
            return Checkpoint(path, identity | options, confirmed)
        except ModelError:
            if self._trusting and resuming.is_symbolic(path) and (other := self._trusting()):
                raise Unfit(other, is_ours=False) from None
            raise

    @abstractmethod
    def _is_known_by_formula(self, path: Path, fitting: Fitting) -> bool:
        """Whether the file names its model by the formula, and is shown to be of this one."""


def _restored(pickled: bytes) -> FromPyMC:
    rebuild, source = cloudpickle.loads(pickled)
    restored: FromPyMC = rebuild(source)
    return restored
