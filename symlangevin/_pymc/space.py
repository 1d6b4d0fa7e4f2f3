"""PyMC's own unconstrained space: the transformed variables, end to end in one vector."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from pymc.distributions.distribution import support_point

from .._arrays import Array, Floats
from .._fit.settings import refuse_strangers, spread_over, start_outside
from ..errors import ModelError
from .numbers import Unsupported, Watcher
from .source import Free, Source

Point = dict[Any, Array]
"""A value for each variable's `value` and `raw`."""


class Space:
    def __init__(self, source: Source) -> None:
        self.source = source
        try:
            self.shapes = source.shapes
        except Exception as error:
            raise not_computable("The shapes of the PyMC variables", error) from error
        self.starts = np.cumsum([0, *(prod(self.shapes[free.raw]) for free in source.free)])
        self.dim = int(self.starts[-1])

    def parts(self) -> Iterator[tuple[Free, slice]]:
        return zip(self.source.free, map(slice, self.starts, self.starts[1:]), strict=False)

    def point(self, flat: Floats, watcher: Watcher | None = None) -> Point:
        found: Point = {}
        for free, part in self.parts():
            found[free.raw] = flat[part].reshape(self.shapes[free.raw]).astype(free.raw.dtype)
            (value,) = self.source.evaluate([free.backward], found, watcher)
            found[free.value] = np.asarray(value, free.value.dtype)
        return found

    def flat(self, values: Mapping[Any, Array]) -> Floats:
        """From each variable's `value`. It is not finite for one on the edge of its set."""
        given = {free.value: values[free.value] for free in self.source.free}
        parts = self.source.evaluate([free.forward for free in self.source.free], given)
        return np.concatenate([*map(np.ravel, parts)], dtype=float)

    def start(self, given: Mapping[str, Any]) -> Floats:
        """From values by name, on the variables' own scale. One that is left out starts at 0."""
        refuse_strangers(given.keys() - {free.name for free in self.source.free})
        flat, found = np.zeros(self.dim), Point()
        for free, part in self.parts():
            shape = self.shapes[free.value]
            if free.name in given:
                value = spread_over(given[free.name], free.name, shape).reshape(shape)
                (raw,) = self.source.evaluate([free.forward], found | {free.value: value})
                flat[part] = np.ravel(raw)
                if not np.isfinite(flat[part]).all():
                    raise start_outside(free.name, "its bounds")
            found[free.raw] = flat[part].reshape(self.shapes[free.raw])
            (found[free.value],) = self.source.evaluate([free.backward], found)
        return flat

    @cached_property
    def centre(self) -> Floats:
        """Where PyMC would start, or 0 for a variable whose start is a random draw."""
        source, flat, found = self.source, np.zeros(self.dim), Point()
        for (free, part), random in zip(self.parts(), source.stand_ins, strict=False):
            with suppress(Exception):  # Any start will do.
                graph = source.lowered([support_point(random)])
                value = np.broadcast_to(source.evaluate(graph, found)[0], self.shapes[free.value])
                (raw,) = source.evaluate([free.forward], found | {free.value: value})
                flat[part] = np.nan_to_num(np.ravel(raw), posinf=0, neginf=0)
            found[free.raw] = flat[part].reshape(self.shapes[free.raw])
            (found[free.value],) = source.evaluate([free.backward], found)
        return flat

    def around(self, centre: Floats, scales: tuple[float, ...]) -> Floats:
        """A point at each scale, the same on every call."""
        noise = np.random.default_rng(0).standard_normal((len(scales), self.dim))
        return centre + np.array(scales)[:, None] * noise

    def terms_at(self, point: Point, watcher: Watcher | None = None) -> dict[str, float]:
        """Each term of the log density, whether or not its checks hold."""
        found = {}
        for name, term in self.source.terms.items():
            try:
                with np.errstate(all="ignore"):
                    found[name] = float(np.sum(self.source.evaluate([term], point, watcher)[0]))
            except (ArithmeticError, np.linalg.LinAlgError, Unsupported):
                found[name] = np.nan
            except Exception as error:
                raise not_computable(f"The PyMC variable {name}", error) from error
        return found


def not_computable(subject: str, error: Exception) -> ModelError:
    return ModelError(
        f"{subject} cannot be computed ({type(error).__name__}: {error!s:.300}). Check that the "
        "arrays' shapes agree, and that the indexes are in range: model.debug() shows more."
    )
