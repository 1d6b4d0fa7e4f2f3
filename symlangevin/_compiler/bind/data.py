"""Turn what the user gives as data into private, finite float64 arrays."""

import numbers
from collections.abc import Sized
from decimal import Decimal
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Array, Floats
from ...errors import ModelError

MAX_DATA = 500_000_000


def as_floats(value: Any, what: str) -> Floats:
    """A read-only copy of `value`. `what` names it in errors."""
    _check_size(value, what)
    if np.ma.is_masked(value):
        where = _place(np.argwhere(np.ma.getmaskarray(value))[0])
        raise ModelError(f"{what} is masked{where}. Drop or fill the missing entries.")
    raw = _as_array(value, what)
    if raw.dtype.kind in "mM":
        raise ModelError(f"{what} holds dates or durations. Turn them into numbers, such as days.")
    if raw.dtype.kind not in "biuf":
        raw = _from_objects(np.asarray(value, object) if raw.dtype.kind in "US" else raw, what)
    array = np.array(raw, dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        first = np.argwhere(~np.isfinite(array))[0]
        found = "missing (NaN)" if np.isnan(array[tuple(first)]) else "infinite"
        raise ModelError(f"{what} is {found}{_place(first)}. Drop or fill such entries.")
    array.flags.writeable = False
    return array


def _check_size(value: Any, what: str) -> None:
    """A sparse matrix, a broadcast view or a range can stand for more than memory holds."""
    shape = getattr(value, "shape", None)
    count = prod(shape) if isinstance(value, Sized) and isinstance(shape, tuple) else 1
    if isinstance(value, range):
        count = (value.stop - value.start) // value.step
    if isinstance(count, int) and count > MAX_DATA:
        raise ModelError(
            f"{what} has {count:,} entries; the limit is {MAX_DATA:,}. "
            "Give a sparse matrix as its nonzero entries with their row and column codes."
        )


def _as_array(value: Any, what: str) -> Array:
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        return np.asarray(value)
    except ValueError:
        raise ModelError(
            f"{what} has rows of different lengths. Give one flat array and a group code per entry."
        ) from None


def _from_objects(raw: Array, what: str) -> Floats:
    array = np.empty(raw.shape)
    for position, entry in np.ndenumerate(raw):
        if entry is None or type(entry).__name__ in ("NAType", "NaTType"):
            array[position] = np.nan
        elif _is_real(entry):
            array[position] = float(sp.Float(entry) if isinstance(entry, int) else entry)
        else:
            kind = "the text " if isinstance(entry, str | bytes) else ""
            raise ModelError(
                f"{what} holds {kind}{entry!r:.60}{_place(position)}, which is not a real number. "
                "Convert it first: numbers for text and dates, integer codes for categories."
            )
    return array


def _is_real(entry: Any) -> bool:
    if isinstance(entry, sp.Expr):
        return bool(entry.is_number and entry.is_extended_real)
    return isinstance(entry, numbers.Real | np.bool_ | Decimal)


def _place(position: Any) -> str:
    if len(position) == 0:
        return ""
    if len(position) > 2:
        return f" at index {tuple(map(int, position))}"
    return f" in row {position[0]}" + (f", column {position[1]}" if len(position) > 1 else "")
