"""Check the user's numeric options."""

import math
import numbers
from typing import Any

import numpy as np

from .errors import ModelError


def real(name: str, value: Any) -> float:
    try:
        if isinstance(value, str | bytes | bool | np.bool_) or np.ndim(value):
            raise TypeError
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} is {value!r:.60}, which is not a number. Give one.") from None


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = real(name, value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        wanted = "a finite number, 0 or more" if or_zero else "a positive, finite number"
        raise ModelError(f"{name} is {value!r}, which is out of range. Give {wanted}.")
    return number


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{name} is {value!r:.60}. Give a whole number, {least} or more.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise ModelError(f"{name} is {value!r:.60}. Give True or False.")
    return bool(value)
