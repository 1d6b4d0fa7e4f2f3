"""What the rare parts of a law add to the error of a run of any length.

A part that a run visits v times on average is missed altogether with the chance exp(-v), and the
estimate then lacks its share of the mean. Visited a few times, it adds a variance that the
replicas' spread is likely to understate. Visited often, it needs no help.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Floats

_OFTEN = 20.0
"""Visits, past which the replicas' own spread is trusted."""
_BIN_RATIO, _BINS = 2.0, 48


@dataclass(frozen=True, eq=False)
class Unseen:
    """Each row is for parts that are about equally rare, and the last for those never visited.

    `shifts` is their share of each controlled quantity's mean, and `variances` of its variance per
    independent draw. Those that matter to it are visited once in `waits` such draws. `spread` is
    the least variance that each quantity itself has, and `is_exact` marks those that their controls
    cancel to rounding wherever the audit looked.
    """

    waits: Floats
    shifts: Floats
    variances: Floats
    spread: Floats
    is_exact: Array

    def shift(self, draws: float) -> Floats:
        """By how much a run worth so many draws is expected to miss. Parts that are never visited
        do not offset the others."""
        reachable = (np.exp(-draws / self.waits[:-1]) * self.shifts[:-1]).sum(axis=0)
        return np.abs(reachable) + np.abs(self.shifts[-1])

    def variance(self, draws: float) -> Floats:
        visits = draws / self.waits[:-1]
        return (-np.expm1(-visits) * np.exp(-visits / _OFTEN) * self.variances[:-1]).sum(axis=0)

    def draws_for(self, allowed: Floats, quantities: slice) -> float:
        """Roughly the draws after which no more than `allowed` goes unseen, or than must."""
        draws, allowed = 1.0, allowed + self.shift(np.inf)
        while (self.error(draws) > allowed)[quantities].any():
            draws *= 1.5
        return draws

    def error(self, draws: float) -> Floats:
        return np.sqrt(self.shift(draws) ** 2 + self.variance(draws) / draws)


def binned(waits: Floats, shifts: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """The first three fields of `Unseen`, from a row for each point.

    Many rare parts that act alike on a quantity are, together, visited more often than any one. A
    sum with the mean s and the variance v per draw has v / s^2 draws between its terms.
    """
    numbers = np.minimum(np.rint(np.log(np.maximum(waits, 1)) / np.log(_BIN_RATIO)), _BINS)
    used = np.union1d(numbers, [_BINS])
    members = 1.0 * (used[:, None] == numbers)
    sizes, spread = members @ np.abs(shifts), members @ variances
    together = np.where(sizes > 0, spread / np.maximum(sizes, 1e-150) ** 2, np.inf)
    return np.clip(together, 1, _BIN_RATIO ** used[:, None]), members @ shifts, spread
