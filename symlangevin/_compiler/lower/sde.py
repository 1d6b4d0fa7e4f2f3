"""Lower a diffusion's drift and noise coefficient."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Floats
from ...errors import ModelError
from ..bind.data import as_floats
from ..ir.program import Program, Variable
from ..model import Model
from .expressions import as_expression
from .frontend import FrontEnd


def lower_diffusion(
    drift: Any, sigma: Any, declared: Sequence[Variable], data: Mapping[str, Floats]
) -> Program:
    """A program whose outputs are the parts of the drift, laid end to end, and then sigma.

    Sigma has no ranges (a multiple of the identity), one (a diagonal) or two (a matrix with a
    row for each unknown and a column for each Brownian motion).
    """
    for variable in declared:
        if variable.lower is not None or variable.upper is not None:
            raise ModelError(
                f"{variable.name} is declared with a sign, but Euler steps can cross 0. Declare it "
                "real, and write the diffusion of its logarithm by Ito's formula."
            )
    explicit = isinstance(drift, list | tuple | sp.MatrixBase)
    parts = [as_expression(part, "The drift") for part in (drift if explicit else [drift])]
    if isinstance(sigma, np.ndarray) and sigma.dtype != object:
        sigma = as_floats(sigma, "sigma").tolist()
    is_diagonal = isinstance(sigma, list | tuple) and np.ndim(np.array(sigma, object)) == 1
    noise = sp.diag(*sigma, unpack=False) if is_diagonal and not _has_text(sigma) else sigma
    noise = as_expression(noise, "sigma")
    front = FrontEnd(declared, data, [*parts, noise])
    outputs = [front.array("drift", part) for part in parts]
    outputs.append(front.array("sigma", noise))
    return front.program(outputs)


def _has_text(entries: Any) -> bool:
    return any(isinstance(entry, str | bytes) for entry in entries)


def checked(model: Model) -> Model:
    """`model`, once its drift and sigma are seen to fit its unknowns."""
    *drift, sigma = model.program.outputs
    dim, size = model.binding.dim, sum(prod(model.shape_of(part)) for part in drift)
    if size != dim:
        raise ModelError(
            f"The drift has {size} entries, but there are {dim} unknowns. "
            "Give one entry for each, in the order of vars."
        )
    shape = model.shape_of(sigma)
    if shape and (len(shape) > 2 or shape[0] != dim):
        raise ModelError(
            f"sigma has the shape {shape}, but there are {dim} unknowns. "
            "Give a scalar, or a matrix with one row for each unknown."
        )
    return model
