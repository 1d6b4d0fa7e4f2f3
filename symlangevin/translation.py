"""Models that were written for PyMC."""

from importlib.util import find_spec
from typing import Any

from .potential import Potential

__all__ = ["from_pymc"]


def from_pymc(model: Any) -> Potential:
    """A `Potential` for a `pymc.Model`, with the same variable names, shapes, dims and coords.

    Its `with_data` takes the names of the model's `pm.Data`, and its `observables` may be the
    model's variables, their names, or PyTensor expressions in them. Its results hold the model's
    deterministics and `observed_data`, so PyMC and ArviZ take them as they would `pm.sample()`'s.
    A later change to the PyMC model does not affect it. For Bambi, give `backend.model` of a
    built model.

    Raises `ModelError` for a discrete unknown, or an operation that cannot be translated.
    """
    if find_spec("pymc") is None:
        raise ImportError(
            'from_pymc needs PyMC 6. Install the extra, with pip install "symlangevin[pymc]", '
            "under Python 3.12 or later."
        )
    from ._pymc.backend import Translated
    from ._pymc.source import read_model

    return Translated(read_model(model))
