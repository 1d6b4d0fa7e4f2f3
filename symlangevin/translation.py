"""Models that were written for PyMC."""

from importlib.util import find_spec
from typing import Any, Literal

from ._warnings import quietly
from .potential import Potential

__all__ = ["from_pymc"]


@quietly
def from_pymc(model: Any, *, translate: Literal["auto", True, False] = "auto") -> Potential:
    """A `Potential` for a `pymc.Model` or a `bambi.Model`, with its names, dims and coords.

    Its `with_data` takes the names of the model's `pm.Data`, and its `observables` may be the
    model's variables, their names, or PyTensor expressions in them. Its results hold the model's
    deterministics and `observed_data`, so PyMC and ArviZ take them as they would `pm.sample()`'s.
    A later change to the PyMC model does not affect it.

    A Bambi model is built, if it is not yet. Its results have the names and the meanings of its own
    `fit`'s, and `eps` covers them all. Its `backend.model` is an ordinary PyMC model, whose
    intercept is for centred predictors: Bambi's tools cannot read a result of that.

    Every fit is checked against PyMC's own log density, before it starts and at its draws.

    Args:
        translate: "auto" translates the model into SymPy, and uses PyTensor's compiled density
            where that cannot be done or the check fails. `True` raises `ModelError` instead, and
            `False` never translates. The result's `backend` and `note` say which was used, and why.

    Raises `ModelError` for a discrete unknown, or a density that is random or that jumps.
    """
    require_pymc("from_pymc")
    from ._pymc.backend import potential_for, source_of

    return potential_for(source_of(model), translate)


def require_pymc(user: str) -> None:
    if find_spec("pymc") is None:
        raise ImportError(
            f'{user} needs PyMC. Install the extra, with pip install "symlangevin[pymc]".'
        )
