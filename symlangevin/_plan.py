"""A fixed schedule for the multilevel estimator."""

import html
import math
from dataclasses import dataclass, field
from itertools import pairwise

from ._options import positive, real
from .errors import ModelError


def steps_within(time: float, step: float) -> int:
    """The paper's n(T): the largest k with k * step <= T, whatever the rounding of the quotient."""
    return math.floor(time / step * (1 + 1e-14))


@dataclass(frozen=True)
class Plan:
    """The steps and times of the paper's estimator. Pass one to `fit_mlpa` as `schedule`.

    Attributes:
        steps: The step of each level, each half the one before.
        horizons: The time at which each level ends.
        warmup: The time from which every level averages.
        sigma2: The speed of the clock: the drift is -sigma2 * grad U, the noise sqrt(2 * sigma2).
        source: The result of the paper that the plan comes from.
        eps0: The largest eps that meets that result's inequality on eps.
        eps_in_range: Whether the plan's own eps meets it. Those that do need not form an interval.
        clamped: Whether the warm-up was cut to half the last horizon, as the paper advises.
        start: The unconstrained start that the constants hold for, or `None` for the mode.
    """

    steps: tuple[float, ...]
    horizons: tuple[float, ...]
    warmup: float
    sigma2: float = 1.0
    source: str = field(default="", kw_only=True)
    eps0: float | None = field(default=None, kw_only=True)
    eps_in_range: bool | None = field(default=None, kw_only=True)
    clamped: bool = field(default=False, kw_only=True)
    start: tuple[float, ...] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        for name in ("steps", "horizons"):
            values = getattr(self, name)
            if not hasattr(values, "__iter__"):
                raise ModelError(f"{name} is {values!r}. Give a sequence, with one for each level.")
            object.__setattr__(self, name, tuple(positive(f"One of {name}", v) for v in values))
        object.__setattr__(self, "warmup", positive("warmup", self.warmup, or_zero=True))
        object.__setattr__(self, "sigma2", positive("sigma2", self.sigma2))
        if self.start is not None:
            object.__setattr__(self, "start", tuple(real("start", v) for v in self.start))
        if not self.steps or len(self.steps) != len(self.horizons):
            raise ModelError(
                f"The plan has {len(self.steps)} steps and {len(self.horizons)} horizons. "
                "Give one of each for every level."
            )
        if not all(math.isclose(a, 2 * b, rel_tol=1e-12) for a, b in pairwise(self.steps)):
            raise ModelError(
                f"The plan's steps {self.steps} do not halve from level to level, so its "
                "corrections would not add up. Give step * 2**-r for level r."
            )
        if self.warmup >= min(self.horizons):
            raise ModelError(
                f"The plan's warm-up ({self.warmup:g}) is not below its shortest horizon "
                f"({min(self.horizons):g}), so a level would average nothing. Shorten it."
            )

    @property
    def cost(self) -> int:
        """The number of Euler steps, and so of gradients, over all levels."""
        return sum(self._costs())

    def _costs(self) -> list[int]:
        coupled = zip(self.horizons[1:], self.steps, strict=False)
        first = steps_within(self.horizons[0], self.steps[0])
        return [first, *(3 * steps_within(horizon, coarse) for horizon, coarse in coupled)]

    def _caption(self) -> str:
        notes = [
            f"{self.source or 'Plan'}: {self.cost:,} gradients",
            f"warm-up {self.warmup:.4g}{' (clamped)' if self.clamped else ''}",
            f"sigma2 = {self.sigma2:.4g}",
        ]
        if self.eps0 is not None:
            notes.append(f"eps is {'in' if self.eps_in_range else 'outside'} the theorem's range")
        return "; ".join(notes)

    def _rows(self) -> list[tuple[str, ...]]:
        levels = enumerate(zip(self.steps, self.horizons, self._costs(), strict=True))
        rows = [(str(r), f"{s:.4g}", f"{t:.5g}", f"{cost:,}") for r, (s, t, cost) in levels]
        return [("level", "step", "horizon", "gradients"), *rows]

    def __str__(self) -> str:
        lines = ("{:>5} {:>11} {:>11} {:>15}".format(*row) for row in self._rows())
        return "\n".join([self._caption(), *lines])

    def _repr_html_(self) -> str:
        head, *rows = self._rows()
        cells = ["".join(f"<th>{cell}</th>" for cell in head)]
        cells += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
        table = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<p>{html.escape(self._caption())}</p><table>{table}</table>"
