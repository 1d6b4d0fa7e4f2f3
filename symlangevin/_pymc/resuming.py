"""How a checkpoint of a PyMC model knows its own run.

Its identity comes from PyMC's graph, so it does not depend on how we translate. A file with no
`backend` in its identity has the digests of the translated formula instead. It is taken if those
still match with the walls left out, if its draws have this model's density, or if its chains take
the same steps again.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats
from .._engine.execution.replay import replays
from .._engine.storage import archive
from .._engine.storage.checkpoint import contents
from .._engine.target import Target
from .._fit.identity import digest
from .graphs import graph_digest
from .source import Source

_DRAWS, _ROUNDING, _LEAST_SHARE = 64, 1e-8, 0.75
"""A draw that has all but rounded onto a bound no longer tells its density."""


def identity(
    source: Source, wanted: Mapping[str, Any], others: Mapping[str, Any]
) -> dict[str, str]:
    """`wanted` are the observables that are graphs, and `others` those in SymPy."""
    graphs = [*source.terms.values(), *(free.backward for free in source.free)]
    observed = graph_digest(list(wanted.values()), source.value_of)
    return {
        "model": graph_digest(graphs, lambda variable: None),
        "data set": graph_digest(graphs, source.value_of),
        "set of observables": digest([list(wanted), observed, others]),
    }


def is_of_pytensor(path: Path) -> bool:
    return _backend_of(path) == "pytensor"


def is_symbolic(path: Path) -> bool:
    return _backend_of(path) == "symbolic"


def _backend_of(path: Path) -> str | None:
    found = contents(path)
    return found and found[0].get("identity", {}).get("backend", "symbolic")


def set_aside(path: Path | None) -> None:
    """Keep a run on the wrong density out of the way of the next."""
    for suffix in ("", ".previous") if path is not None else ():
        with suppress(OSError):
            Path(f"{path}{suffix}").replace(f"{path}.mistranslated{suffix}")


def is_by_formula(
    path: Path, former: Mapping[str, str], unknowns_of: Callable[[Floats], Floats], target: Target
) -> bool:
    """Whether the file has such digests, and is of this model. `former` are this model's, if it is
    translated. `unknowns_of` takes rows of quantities."""
    found = contents(path)
    if found is None or "backend" in (stored := found[0].get("identity", {"backend": ""})):
        return False
    if former and all(stored.get(part) == own for part, own in former.items()):
        return True
    try:
        if (draws := (run := archive.restore(*found, target)).draws) is None:
            return replays(run)
        return _has_density(draws.values, draws.stats["lp"], unknowns_of, target)
    except Exception:  # Another model's arrays fit nowhere.
        return False


@np.errstate(all="ignore")
def _has_density(
    values: Any, stored: Any, unknowns_of: Callable[[Floats], Floats], target: Target
) -> bool:
    rows, stored = values.reshape(stored.size, -1)[:_DRAWS], stored.ravel()[:_DRAWS]
    points = unknowns_of(rows)
    is_same = np.isclose(-target.force(points)[0], stored, _ROUNDING, _ROUNDING)
    is_same &= np.isclose(target.quantities(points), rows, 100 * _ROUNDING, 0).all(axis=1)
    return bool(is_same.mean() >= _LEAST_SHARE)
