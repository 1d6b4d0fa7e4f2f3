"""Where a fit of a PyMC model starts: at each `initval`, under whatever `x0` gives."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from pytensor.graph.basic import Variable

from .._fit.settings import spread_over
from .numbers import Unsupported
from .space import Space


def start_of(space: Space, x0: Any, raw: Collection[str]) -> Any:
    """The `x0` of a backend that knows the variables named in `raw` only as PyMC transforms them.
    An `initval` counts if it is numbers."""
    if not (x0 is None or isinstance(x0, Mapping)):
        return x0
    initial = {name: _numbers(space, value) for name, value in space.source.start.items()}
    start = {k: v for k, v in initial.items() if k not in raw and not isinstance(v, Variable)}
    return start | dict(_by_own_names(space, x0 or {}, raw)) or None


def _numbers(space: Space, value: Any) -> Any:
    """A graph stays as it is if it reads an unknown."""
    with suppress(Unsupported):
        if isinstance(value, Variable):
            return space.source.evaluate(space.source.lowered([value]), {})[0]
    return value


def _by_own_names(
    space: Space, x0: Mapping[Any, Any], raw: Collection[str]
) -> Iterator[tuple[str, Any]]:
    """As in PyMC, it may name a transformed variable."""
    source = space.source
    transformed = {f.raw.name: f for f in source.free if f.name not in (f.raw.name, *raw)}
    for key, given in x0.items():
        name, value = getattr(key, "name", key), _numbers(space, given)
        if (free := transformed.get(name)) is not None:
            with suppress(Unsupported):  # Its bounds are other unknowns.
                shape = space.shapes[free.raw]
                point = {free.raw: spread_over(value, name, shape).reshape(shape)}
                name, value = free.name, source.evaluate([free.backward], point)[0]
        yield source.view.renamed.get(name, name), value
