"""Build the groups of a result. Attributes are only text and 64-bit numbers, which netCDF holds."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._engine.outcome import STATISTICS, Outcome
from .._engine.state import Draws
from .._version import __version__
from .compat import FORMAT_VERSION, add_group, assemble, group
from .layout import LEVEL_FIELDS, Entry, Layout

_LIBRARY = {"inference_library": "symlangevin", "inference_library_version": __version__}
_LISTED_ENTRIES = 200
"""A larger array is left out of the location of a mode."""


def build_result(
    outcome: Outcome, layout: Layout, claimed: Sequence[str], report: str, attrs: dict[str, Any]
) -> Any:
    import xarray

    estimates = dataset(
        layout.entries, outcome.statistics, {"statistic": STATISTICS}, layout.coords
    )
    estimates.attrs.update(
        attrs,
        converged=int(not outcome.problems),
        reason="; ".join(outcome.problems),
        note=outcome.note or attrs.get("note", ""),
        claimed=json.dumps(list(claimed)),
        estimator=outcome.estimator,
        dynamics=outcome.dynamics,
        modes=json.dumps([_mode(share, place, layout) for share, place in outcome.modes]),
        gradients=outcome.gradients,
        warmup_gradients=outcome.warmup_gradients,
        seed=attrs["seed"] if attrs["seed"] < 2**63 else str(attrs["seed"]),
        assumptions=report,
        format_version=FORMAT_VERSION,
    )
    groups = {"estimates": estimates}
    if outcome.levels:
        groups["levels"] = _levels(outcome, layout)
    if len(outcome.history):
        groups["convergence"] = _convergence(outcome, layout)
    if outcome.draws is not None:
        groups["posterior"], groups["sample_stats"] = _draws(outcome.draws, layout)
    if layout.data:
        arrays = {entry.name: (entry.dims, array) for entry, array in layout.data.items()}
        groups["constant_data"] = xarray.Dataset(arrays, _coords(list(layout.data), layout.coords))
    return assemble(groups)


def keep_draws_of(result: Any, names: Collection[str]) -> None:
    """Arrays that are cut from one table are copied, so that the rest of it is freed."""
    posterior = group(result, "posterior")
    if posterior is not None:
        kept = posterior[[name for name in dict.fromkeys(names) if name in posterior.data_vars]]
        for name in list(kept.data_vars) if len(kept) < len(posterior) else ():
            if getattr(kept[name].values.base, "size", 0) > kept[name].size:
                kept[name] = kept[name].copy()
        add_group(result, "posterior", kept.assign_coords(posterior[["chain", "draw"]].coords))


def keep_estimates_of(result: Any, names: Sequence[str]) -> None:
    """In this order, and in every group that speaks of them."""
    estimates, levels = group(result, "estimates"), group(result, "levels")
    kept, modes = estimates[[*dict.fromkeys(names)]], json.loads(estimates.attrs["modes"])
    for mode in modes:
        mode["location"] = {k: place for k, place in mode["location"].items() if k in names}
    add_group(result, "estimates", kept.assign_attrs(modes=json.dumps(modes)))
    if levels is not None:
        own = [f"{name}_{part}" for part in ("correction", "variance") for name in kept.data_vars]
        add_group(result, "levels", levels[[*LEVEL_FIELDS, *own]])


def _mode(share: float, place: Floats, layout: Layout) -> dict[str, Any]:
    arrays = {name: values for name, (_, values) in _split(layout.entries, place, ()).items()}
    small = {
        name: a for name, a in arrays.items() if a.size <= _LISTED_ENTRIES and np.isfinite(a).all()
    }
    return {"share": share, "location": {name: values.tolist() for name, values in small.items()}}


def dataset(
    entries: Sequence[Entry], values: Floats, lead: Mapping[str, Any], coords: Mapping[str, Array]
) -> Any:
    """Split the last axis of `values` into `entries`. `lead` labels the axes before it."""
    import xarray

    labels = {name: np.array(values) for name, values in lead.items()} | _coords(entries, coords)
    return xarray.Dataset(_split(entries, values, tuple(lead)), labels, dict(_LIBRARY))


def labelled(
    arrays: Mapping[Entry, Array], lead: Mapping[str, Any], coords: Mapping[str, Array]
) -> Any:
    """The same, from an array for each entry."""
    import xarray

    named = {entry.name: ((*lead, *entry.dims), array) for entry, array in arrays.items()}
    return xarray.Dataset(named, {**lead, **_coords(list(arrays), coords)}, dict(_LIBRARY))


def _split(
    entries: Sequence[Entry], values: Floats, lead: tuple[str, ...], suffix: str = ""
) -> dict[str, Any]:
    arrays, first = {}, 0
    for entry in entries:
        part = values[..., first : first + prod(entry.shape)]
        arrays[entry.name + suffix] = lead + entry.dims, part.reshape(part.shape[:-1] + entry.shape)
        first += prod(entry.shape)
    return arrays


def _coords(entries: Sequence[Entry], coords: Mapping[str, Array]) -> dict[str, Any]:
    return {dim: _storable(dim, coords[dim]) for dim in {d: 0 for e in entries for d in e.dims}}


def _storable(dim: str, labels: Array) -> Any:
    """Labels for which netCDF has no type, such as periods, are written to a file as text."""
    import xarray

    own = xarray.Variable(dim, labels)
    if own.dtype == object and not all(isinstance(label, str) for label in labels):
        own.encoding["dtype"] = np.array([*map(str, labels)]).dtype
    return own


def _levels(outcome: Outcome, layout: Layout) -> Any:
    import xarray

    def column(name: str) -> Array:
        return np.array([getattr(level, name) for level in outcome.levels])

    def own(dim: str) -> str:
        """A PyMC model's dimension may have a name that this group has taken."""
        return f"{dim}_dim" if dim in ("level", *LEVEL_FIELDS) else dim

    entries = [replace(entry, dims=tuple(map(own, entry.dims))) for entry in layout.entries]
    arrays: dict[str, Any] = {name: ("level", column(name)) for name in LEVEL_FIELDS}
    for name in ("correction", "variance"):
        arrays |= _split(entries, column(name), ("level",), f"_{name}")
    labels = _coords(entries, {own(dim): values for dim, values in layout.coords.items()})
    labels["level"] = np.arange(len(outcome.levels))
    return xarray.Dataset(arrays, labels)


def _convergence(outcome: Outcome, layout: Layout) -> Any:
    import xarray

    gradients, *columns = outcome.history.transpose(1, 0, 2)
    arrays: dict[str, Any] = {"gradients": ("round", gradients[:, 0].astype(np.int64))}
    for name, values in zip(("mean", "mcse", "bias"), columns, strict=True):
        arrays[name] = ("round", "quantity"), values
    names = np.array([layout.label(int(quantity)) for quantity in outcome.tracked])
    return xarray.Dataset(arrays, {"round": np.arange(len(gradients)), "quantity": names})


def _draws(draws: Draws, layout: Layout) -> tuple[Any, Any]:
    import xarray

    lead = {"chain": np.arange(draws.values.shape[0]), "draw": np.arange(draws.values.shape[1])}
    posterior = dataset(layout.entries, draws.values, lead, layout.coords)
    sampler = "mala" if "lp" in draws.stats else "euler"
    posterior.attrs.update(sampler=sampler, step=draws.step, thin=draws.thin)
    stats = {name: (("chain", "draw"), values) for name, values in draws.stats.items()}
    return posterior, xarray.Dataset(stats, lead)
