"""How the engine's flat vector of quantities splits into named, labelled arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from .._arrays import Array, Floats

LEVEL_FIELDS = ("step", "horizon", "warmup", "replicas", "gradients", "weight")


def _text(label: object) -> str:
    """A date's text must not depend on its unit, which a netCDF file changes."""
    is_date = isinstance(label, np.datetime64)
    return str(np.datetime_as_string(np.asarray(label), "auto") if is_date else label)


@dataclass(frozen=True)
class Entry:
    name: str
    shape: tuple[int, ...]
    dims: tuple[str, ...]

    def label(self, position: int, coords: Mapping[str, Array]) -> str:
        """One scalar's name, as ArviZ writes it."""
        indexes = np.unravel_index(position, self.shape)
        labels = [_text(coords[dim][k]) for dim, k in zip(self.dims, indexes, strict=True)]
        return f"{self.name}[{', '.join(labels)}]" if labels else self.name


@dataclass(frozen=True, eq=False)
class Layout:
    """`entries` are the variables and then the observables."""

    entries: tuple[Entry, ...]
    data: Mapping[Entry, Floats]
    coords: Mapping[str, Array]

    def label(self, quantity: int) -> str:
        for entry in self.entries:
            if quantity < prod(entry.shape):
                break
            quantity -= prod(entry.shape)
        return entry.label(quantity, self.coords)
