"""Read a stored result back as flat, labelled columns."""

import json
from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import numpy as np

from .._arrays import Floats
from ..errors import ModelError
from .layout import Entry


def claimed_names(estimates: Any) -> list[str]:
    return list(json.loads(estimates.attrs["claimed"]))


def chosen_names(estimates: Any, var_names: Any, default: Iterable[str]) -> list[str]:
    if var_names is None:
        return list(default)
    single = isinstance(var_names, str) or not isinstance(var_names, Iterable)
    names = [str(name) for name in ([var_names] if single else var_names)]
    for name in names or [""]:
        if name not in estimates.data_vars:
            known = ", ".join(list(estimates.data_vars)[:20])
            raise ModelError(f"The result holds no {name!r}. Choose var_names from: {known}.")
    return names


def flat(dataset: Any, names: Sequence[str], lead: int = 0, suffix: str = "") -> Floats:
    """The named arrays side by side, each flattened past its first `lead` axes."""
    arrays = [np.asarray(dataset[name + suffix].values) for name in names]
    return np.concatenate(
        [a.reshape(*a.shape[:lead], prod(a.shape[lead:])) for a in arrays], axis=-1
    )


def scalar_labels(estimates: Any, names: Sequence[str]) -> list[str]:
    labels = []
    for name in names:
        array = estimates[name]
        entry = Entry(name, array.shape[1:], array.dims[1:])
        coords = {dim: array[dim].values for dim in entry.dims}
        labels += [entry.label(k, coords) for k in range(array.size // array.shape[0])]
    return labels


def statistic(estimates: Any, names: Sequence[str], which: str) -> Floats:
    return flat(estimates, names, 1)[list(estimates["statistic"].values).index(which)]


def tolerances(estimates: Any, names: Sequence[str]) -> Floats:
    """The error that `eps` would allow each scalar."""
    sd = statistic(estimates, names, "sd")
    return float(estimates.attrs["eps"]) * (sd if estimates.attrs["relative"] else np.ones_like(sd))
