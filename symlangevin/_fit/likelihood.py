"""The pointwise log likelihood of a result's draws."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiler.lower.declare import by_name, check_result_name
from .._compiler.model import Model
from .._compiler.pipeline import array_kernel, arrays_model
from .._compiler.scales import to_unknowns
from .._results.compat import add_group, group
from .._results.groups import dataset
from ..errors import ModelError
from .equations import converged
from .labels import Labels


def add_log_likelihood(idata: Any, terms: Any, model: Model, labels: Labels) -> Any:
    named = by_name(terms, "terms")
    if not named:
        raise ModelError("terms is empty. Give {name: log likelihood of observation i}.")
    points, pointwise = _unconstrained_draws(idata, model), arrays_model(model, named)
    entries = []
    for output in pointwise.program.outputs:
        check_result_name(output.name, "log likelihood")
        shape = pointwise.shape_of(output)
        if not shape:
            raise ModelError(
                f"The log likelihood {output.name!r} has no free index, so it is one number. "
                "Give the term of observation i, without the Sum over i."
            )
        entries.append(labels.entry(output.name, shape))

    def at_draws(found: Model) -> Floats:
        return array_kernel(found.program.outputs, found.binding)(
            points.reshape(-1, points.shape[2])
        )[1]

    values = converged(pointwise, at_draws)[1].reshape(*points.shape[:2], -1)
    posterior = group(idata, "posterior")
    lead = {name: posterior[name].values for name in ("chain", "draw")}
    add_group(idata, "log_likelihood", dataset(entries, values, lead, labels.coordinates(entries)))
    return idata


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
    # A draw that has rounded onto its bound comes back from a large finite number.
    points = to_unknowns(
        model, (whole := np.concatenate(parts, axis=2)).reshape(-1, whole.shape[2])
    )
    points = points.reshape(*whole.shape[:2], -1)
    return np.nan_to_num(points, nan=np.nan, posinf=700.0, neginf=-700.0)
