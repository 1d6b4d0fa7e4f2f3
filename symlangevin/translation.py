"""Models that were written for PyMC."""

from importlib.util import find_spec
from typing import Any, Literal

from .errors import ModelError
from .potential import Potential

__all__ = ["from_pymc"]


def from_pymc(model: Any, *, translate: Literal["auto", True, False] = "auto") -> Potential:
    """A `Potential` for a `pymc.Model`, with the same variable names, shapes, dims and coords.

    Its `with_data` takes the names of the model's `pm.Data`, and its `observables` may be the
    model's variables, their names, or PyTensor expressions in them. Its results hold the model's
    deterministics and `observed_data`, so PyMC and ArviZ take them as they would `pm.sample()`'s.
    A later change to the PyMC model does not affect it. For Bambi, give `backend.model` of a
    built model.

    Every fit is checked against PyMC's own log density, before it starts and at its draws.

    Args:
        translate: "auto" translates the model into SymPy, and uses PyTensor's compiled density
            where that cannot be done or the check fails. `True` raises `ModelError` instead, and
            `False` never translates. The result's `backend` and `note` say which was used, and why.

    Raises `ModelError` for a discrete unknown, or a density that is random or that jumps.
    """
    if not (isinstance(translate, bool) or (isinstance(translate, str) and translate == "auto")):
        raise ModelError(f'translate is {translate!r:.60}. Give "auto", True or False.')
    if find_spec("pymc") is None:
        raise ImportError(
            'from_pymc needs PyMC 6. Install the extra, with pip install "symlangevin[pymc]", '
            "under Python 3.12 or later."
        )
    from ._pymc.backend import potential_for
    from ._pymc.reading import read_model

    return potential_for(read_model(model), translate)
