"""Name the axes of the variables, observables and data, as ArviZ does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._compiler.lower.declare import by_name, check_result_name
from .._compiler.model import Model
from .._results.layout import LEVEL_FIELDS, Entry, Layout
from ..errors import ModelError


@dataclass(frozen=True, eq=False)
class Labels:
    """The user's `dims` and `coords`. `dims` may name observables that only a later fit defines."""

    dims: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, Array]

    @classmethod
    def read(cls, dims: Any, coords: Any) -> "Labels":
        axes = {name: _axis_names(name, given) for name, given in by_name(dims, "dims").items()}
        return cls(axes, {k: _coordinate(k, v) for k, v in by_name(coords, "coords").items()})

    def with_coords(self, coords: Any) -> "Labels":
        return Labels(self.dims, {**self.coords, **Labels.read(None, coords).coords})

    def layout(self, model: Model, observables: Mapping[str, tuple[int, ...]]) -> Layout:
        """An observable that is a variable stands twice, and the result keeps the later one."""
        shapes = zip((v.name for v in model.program.variables), model.shapes, strict=True)
        entries = [self.entry(name, shape) for name, shape in (*shapes, *observables.items())]
        return self.layout_of(entries, model.data)

    def layout_of(self, entries: Sequence[Entry], arrays: Mapping[str, Array]) -> Layout:
        data = {self.entry(name, array.shape): array for name, array in arrays.items()}
        for entry in data:
            if "/" in entry.name or not entry.name.strip():
                check_result_name(entry.name, "data array")
        coords = self.coordinates([*entries, *data])
        for entry in entries:
            clashes = [f"{entry.name}_{field}" for field in ("correction", "variance")]
            _refuse_clash({entry.name, *clashes}, coords)
        self._refuse_level_fields({dim for entry in entries for dim in entry.dims})
        for entry in data:
            _refuse_clash({entry.name}, {dim for other in data for dim in other.dims})
        return Layout(tuple(entries), data, coords)

    def _refuse_level_fields(self, dims: set[str]) -> None:
        _refuse_clash({*LEVEL_FIELDS}, dims)

    def entry(self, name: str, shape: tuple[int, ...]) -> Entry:
        given = self.dims.get(name, ())
        # A column or a row of a matrix expression is labelled as the vector that it is.
        axes = (
            [k for k, n in enumerate(shape) if n > 1 or len(given) == len(shape)] if given else []
        )
        if len(given) != len(axes):
            raise ModelError(
                f"dims gives {name} the axes {list(given)}, but its shape is {shape}. "
                "Give one name for each axis."
            )
        named = dict(zip(axes, given, strict=True))
        return Entry(name, shape, tuple(named.get(k, f"{name}_dim_{k}") for k in range(len(shape))))

    def that_fit(self, shapes: Mapping[str, tuple[int, ...]]) -> "Labels":
        """Without the dims of each array that has another shape. Bambi declares some such."""
        dims = dict(self.dims)
        for name, shape in shapes.items():
            try:
                self.coordinates([self.entry(name, shape)])
            except ModelError:
                del dims[name]
        return replace(self, dims=dims)

    def coordinates(self, entries: Sequence[Entry]) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for entry in entries:
            for dim, length in zip(entry.dims, entry.shape, strict=True):
                labels = found.setdefault(dim, self.coords.get(dim, np.arange(length)))
                if len(labels) != length:
                    raise ModelError(
                        f"The dimension {dim!r} has {len(labels)} labels or entries, but "
                        f"{entry.name} has {length} along it. Correct coords, or dims."
                    )
        return found


def _refuse_clash(names: set[str], dims: Any) -> None:
    for name in sorted(names.intersection(dims)):
        raise ModelError(
            f"{name!r} names both a dimension and an array of the result. Rename one of the two."
        )


def _axis_names(name: str, given: Any) -> tuple[str, ...]:
    axes = (given,) if isinstance(given, str) else given
    if not isinstance(axes, Sequence) or not all(isinstance(axis, str) for axis in axes):
        raise ModelError(f"dims gives {name} the axes {given!r}. Give a list of names, as text.")
    if len(set(axes)) < len(axes):
        raise ModelError(f"dims gives {name} one axis name twice. Name each axis differently.")
    for axis in axes:
        check_result_name(axis, "dimension")
    return tuple(axes)


def _coordinate(dim: str, given: Any) -> Array:
    """Numbers, dates or text: what a netCDF file can hold."""
    if isinstance(given, str | set) or not hasattr(given, "__iter__"):
        raise ModelError(f"coords gives {dim!r} the labels {given!r:.60}. Give a list of labels.")
    index = pd.Index(list(given.values if hasattr(given, "dims") else given), tupleize_cols=False)
    is_plain = index.to_numpy().dtype.kind in "iufM"
    if not (is_plain or index.has_duplicates):
        index = pd.Index([str(label) for label in index], dtype=object)  # 1 and "1" now collide.
    if index.has_duplicates:
        raise ModelError(
            f"coords gives {dim!r} the label {index[index.duplicated()][0]!r} twice. "
            "Give each entry its own label."
        )
    return index.to_numpy().copy() if is_plain else np.array(list(index), str)
