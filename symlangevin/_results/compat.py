"""The one place that knows ArviZ 0.x from 1.x. Importing either takes seconds, so it is put off."""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

from ..errors import ModelError

FORMAT_VERSION = 1


@cache
def load_arviz() -> Any:
    with warnings.catch_warnings():  # ArviZ 0.23 announces 1.0 once a day, on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def _uses_trees() -> bool:
    return int(load_arviz().__version__.split(".")[0]) >= 1


def assemble(groups: Mapping[str, Any]) -> Any:
    """The container of the installed ArviZ, from xarray datasets."""
    if _uses_trees():
        import xarray

        return xarray.DataTree.from_dict(groups)
    return load_arviz().InferenceData(**groups)


def group(idata: Any, name: str) -> Any:
    """A group of either kind of container as a dataset, or `None`."""
    if hasattr(idata, "children"):
        return idata[name].to_dataset() if name in idata.children else None
    if not hasattr(idata, "add_groups"):
        raise ModelError(f"Got a {type(idata).__name__}, not ArviZ data. Give the result of a fit.")
    return idata[name] if name in idata.groups() else None


def group_names(idata: Any) -> list[str]:
    return list(idata.children if hasattr(idata, "children") else idata.groups())


def add_group(idata: Any, name: str, dataset: Any) -> None:
    """Add or replace a group."""
    if hasattr(idata, "children"):
        idata[name] = dataset
        return
    drop_group(idata, name)
    idata.add_groups({name: dataset})


def drop_group(idata: Any, name: str) -> None:
    if hasattr(idata, "children"):
        if name in idata.children:
            del idata[name]
    elif name in idata.groups():
        delattr(idata, name)


def estimates_of(idata: Any) -> Any:
    estimates = group(idata, "estimates")
    if estimates is None or "format_version" not in estimates.attrs:
        raise ModelError("This ArviZ data has no estimates group. Give the result of a fit.")
    if estimates.attrs["format_version"] > FORMAT_VERSION:
        raise ModelError(
            f"This result has format version {estimates.attrs['format_version']}, from a later "
            "symlangevin. Upgrade to read it."
        )
    return estimates
