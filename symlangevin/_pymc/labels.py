"""A PyMC model's dims and coords, kept as `pm.sample` keeps them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Array
from .._compiler.lower.declare import check_result_name
from .._fit.labels import Labels

_ALLOWED = ("level", "sample")
"""Reserved names that a dimension may have all the same, since the model is often a library's."""


class ModelLabels(Labels):
    """Labels keep their types, and may repeat."""

    @classmethod
    def of(cls, dims: Mapping[str, tuple[str, ...]], coords: Mapping[str, Any]) -> "ModelLabels":
        for dim in (dim for own in dims.values() for dim in own if dim not in _ALLOWED):
            check_result_name(dim, "dimension")
        return cls(dims, {dim: _as_pymc_has(dim, labels) for dim, labels in coords.items()})

    def _refuse_level_fields(self, dims: set[str]) -> None:
        """The `levels` group renames such a dimension."""


def _as_pymc_has(dim: str, labels: Any) -> Array:
    """Tuples, which PyMC cannot put in a result, become text."""
    if isinstance(labels, str | set) or not hasattr(labels, "__iter__"):
        return Labels.read(None, {dim: labels}).coords[dim]
    listed = list(labels.values if hasattr(labels, "dims") else labels)
    if any(isinstance(label, tuple | list) for label in listed):
        return np.array([*map(str, listed)])
    return np.array(listed)
