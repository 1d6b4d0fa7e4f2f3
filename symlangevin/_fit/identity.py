"""Digests by which a checkpoint knows its own run.

They come from what the user wrote, never from the compiler's forms, so that they stay the same
from one release to the next. Changing how they are made would orphan stored checkpoints.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from .._compiler.model import Model

_UNORDERED = (sp.Add, sp.Mul, sp.Max, sp.Min, sp.And, sp.Or)


def digest(value: Any) -> str:
    """Of SymPy, numbers, arrays and text, or of sequences and mappings of those."""
    if isinstance(value, np.ndarray):
        return _hash("array", str(value.shape), (value + 0.0).astype("<f8").tobytes())
    if isinstance(value, Mapping):
        return digest([[name, item] for name, item in value.items()])
    if isinstance(value, sp.MatrixBase):
        return digest(value.tolist())
    if isinstance(value, list | tuple):
        return _hash("list", *map(digest, value))
    if isinstance(value, int | float | np.number | sp.Number):
        return _hash("number", repr(float(value)))
    if isinstance(value, sp.Dummy):
        return _hash("dummy")
    if not isinstance(value, sp.Basic) or not value.args:
        return _hash("atom", str(value))
    parts = [digest(arg) for arg in value.args]
    is_unordered = isinstance(value, _UNORDERED) and not isinstance(value, sp.MatMul)
    return _hash(type(value).__name__, *(sorted(parts) if is_unordered else parts))


def model_identity(definition: Any, model: Model) -> dict[str, str]:
    names = [variable.name for variable in model.program.variables]
    data = dict(sorted(model.data.items()))
    coupled = [
        [v.name, v.constraint, v.lower, v.upper] for v in model.program.variables if v.is_coupled
    ]
    added = [sorted(map(digest, model.program.where.items())), coupled]
    centres = [model.choices.centres[slot] for slot in sorted(model.choices.centres)]
    return {
        "model": digest([definition, names, *(added if any(added) else ())]),
        "data set": digest([data, model.shapes, *centres]),
        "set of bounds": digest([model.ranges.lower, model.ranges.upper]),
    }


def _hash(*parts: str | bytes) -> str:
    found = hashlib.sha256()
    for part in parts:
        raw = part.encode() if isinstance(part, str) else part
        found.update(len(raw).to_bytes(8, "little") + raw)
    return found.hexdigest()
