"""Name sets of unknowns in the user's own symbols."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Ints
from .model import Model

_MOST_ENTRIES, _MOST_LISTED = 4, 8


def entry_name(position: int, model: Model) -> str:
    slot = int(np.searchsorted(model.binding.starts, position, side="right")) - 1
    name, shape = model.program.variables[slot].name, model.binding.shapes[slot]
    if not shape or len(shape) != len(model.shapes[slot]):
        return name
    indexes = np.unravel_index(position - model.binding.starts[slot], shape)
    return f"{name}[{', '.join(map(str, indexes))}]"


def names_of(positions: Ints, model: Model) -> tuple[str, ...]:
    """A variable by its name, unless only a few of its entries are meant."""
    starts, names = model.binding.starts, list[str]()
    slots = np.searchsorted(starts, positions, side="right") - 1
    for slot, count in zip(*np.unique(slots, return_counts=True), strict=True):
        if (
            model.program.variables[slot].constraint
            or count > _MOST_ENTRIES
            or count == starts[slot + 1] - starts[slot]
        ):
            names.append(model.program.variables[slot].name)
        else:
            names += [entry_name(k, model) for k in np.sort(positions[slots == slot])]
    return tuple(names)


def positions_of(names: Sequence[str], model: Model) -> Ints:
    """All that `names_of` may have meant by these."""
    starts, found = model.binding.starts, list[int]()
    for slot, variable in enumerate(model.program.variables):
        own = range(starts[slot], starts[slot + 1])
        if variable.name in names:
            found += own
            continue
        for name in (name for name in names if name.startswith(f"{variable.name}[")):
            indexes = name.removeprefix(variable.name).strip("[]").split(", ")
            if all(index.isdecimal() for index in indexes) and len(indexes) == len(variable.shape):
                found.append(
                    own[
                        np.ravel_multi_index(
                            [*map(int, indexes)], model.binding.shapes[slot], "clip"
                        )
                    ]
                )
    return np.array(found, np.int64)


def listed(names: Sequence[str]) -> str:
    """As in "a, b and c"."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
