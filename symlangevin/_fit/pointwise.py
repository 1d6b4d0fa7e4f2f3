"""Expressions at each of a result's draws: log likelihoods and log priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, Literal

import numpy as np

from .._arrays import Array, Floats
from .._compiler.lower.declare import by_name, check_result_name
from .._compiler.model import Model
from .._compiler.pipeline import array_kernel, arrays_model
from .._compiler.scales import to_unknowns
from .._results.compat import add_group, group
from .._results.groups import labelled
from ..errors import ModelError
from .equations import converged
from .labels import Labels


@dataclass(frozen=True, eq=False)
class Evaluated:
    """`values` has the axes of chain and draw, and then one for each of `indexes`. Those of a
    matrix have no name."""

    values: Floats
    indexes: tuple[str, ...]


def add_log_terms(
    idata: Any, kind: Literal["likelihood", "prior"], terms: Any, model: Model, labels: Labels
) -> Any:
    named = by_name(terms, "terms")
    if not named:
        raise ModelError(f"terms is empty. Give {{name: term of the log {kind}}}.")
    for name in named:
        check_result_name(name, f"log {kind}")
    found = at_draws(idata, named, model)
    for name, term in found.items():
        if kind == "likelihood" and not term.indexes:
            raise ModelError(
                f"The log likelihood {name!r} has no free index, so it is one number. "
                "Give the term of observation i, without the Sum over i."
            )
    arrays = {name: term.values for name, term in found.items()}
    add_group(idata, f"log_{kind}", beside_draws(idata, arrays, labels, is_loose=kind == "prior"))
    return idata


def at_draws(idata: Any, expressions: Mapping[str, Any], model: Model) -> dict[str, Evaluated]:
    points, arrays = _unconstrained_draws(idata, model), arrays_model(model, expressions)

    def compute(found: Model) -> Floats:
        kernel = array_kernel(found.program.outputs, found.binding)
        return kernel(points.reshape(-1, points.shape[2]))[1]

    values, first, found = converged(arrays, compute)[1], 0, {}
    for output in arrays.program.outputs:
        shape = arrays.shape_of(output)
        part = values[:, first : (first := first + prod(shape))].reshape(points.shape[:2] + shape)
        found[output.name] = Evaluated(part, tuple(span.name for span in output.ranges))
    return found


def beside_draws(
    idata: Any, arrays: Mapping[str, Array], labels: Labels, *, is_loose: bool = False
) -> Any:
    """A dataset on the result's chains and draws. With `is_loose`, a term may have been summed
    over the axes of the array that it is named after."""
    posterior, entries = group(idata, "posterior"), {}
    for name, array in arrays.items():
        is_summed = is_loose and array.ndim - 2 < len(labels.dims.get(name, ()))
        entries[(Labels({}, {}) if is_summed else labels).entry(name, array.shape[2:])] = array
    lead = {name: posterior[name].values for name in ("chain", "draw")}
    return labelled(entries, lead, labels.coordinates(list(entries)))


def _unconstrained_draws(idata: Any, model: Model) -> Floats:
    posterior, parts = group(idata, "posterior"), []
    if posterior is None:
        raise ModelError("The result has no posterior group. Fit again with draws above 0.")
    for variable, shape in zip(model.program.variables, model.shapes, strict=True):
        if variable.name not in posterior or posterior[variable.name].shape[2:] != shape:
            raise ModelError(
                f"The result has no draws of {variable.name} with the shape {shape}. "
                "Use the model that the result was fitted with."
            )
        values = posterior[variable.name].values
        parts.append(values.reshape(*values.shape[:2], -1))
    whole = np.concatenate(parts, axis=2)
    points = to_unknowns(model, whole.reshape(-1, whole.shape[2])).reshape(*whole.shape[:2], -1)
    # A draw that has rounded onto its bound comes back from a large finite number.
    return np.nan_to_num(points, nan=np.nan, posinf=700.0, neginf=-700.0)
