"""The parts of a report that potentials and diffusions share."""

from collections.abc import Mapping
from math import isfinite

import numpy as np

from ..._arrays import Floats
from ...report import Bound, Condition
from ..structure.constants import Constants
from .search import Survey

NEEDS_CONSTANTS = Condition(None, reason="Needs the first two conditions.")


def proved_bounds(constants: Constants) -> tuple[Bound, Bound, Bound, Bound]:
    low, high, frobenius, laplacian = (
        Bound(value, True, "Holds at every point." if isfinite(value) else "No finite bound.")
        for value in (constants.lowest, constants.highest, constants.frobenius, constants.laplacian)
    )
    return low, high, frobenius, laplacian


def estimated_bounds(seen: Survey) -> tuple[Bound, Bound, Bound, Bound]:
    visited = "1 point" if seen.points == 1 else f"{seen.points} points"
    reason = f"The extreme seen at {visited}: not a bound." if seen.points else "Not estimated."
    low, high, frobenius, laplacian = (
        Bound(value, False, reason)
        for value in (seen.lowest, seen.highest, seen.frobenius, seen.laplacian)
    )
    return low, high, frobenius, laplacian


def refuted(witness: Floats, reason: str, ratio: float | None = None) -> Condition:
    point = np.array(witness, float)
    point.flags.writeable = False
    return Condition(False, ratio, point, reason)


def start_condition(start: Floats, slope: Floats, allowed: float, advice: str) -> Condition:
    """Compare the squared gradient, or drift, at the start with what the theory allows."""
    ratio = float(np.float64(slope @ slope) / allowed) if slope.any() else 0.0
    if ratio <= 1:
        return Condition(True, ratio)
    return refuted(start, advice, ratio)


def all_hold(conditions: Mapping[str, Condition], *names: str) -> bool:
    return all(conditions[name].holds for name in names)


def best_theorem(conditions: Mapping[str, Condition]) -> str | None:
    """The best theorem for constant noise. Neither needs the two ratios."""
    if not all_hold(conditions, "strong_convexity", "smoothness"):
        return None
    return "2.3" if conditions["third_derivatives"].holds else "2.2"
