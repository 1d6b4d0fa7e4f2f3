"""Follow a valley of the potential, and weigh its cross-sections.

A straight ray leaves a valley that bends, and cannot tell that it widens or narrows.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..adapt.descent import Evaluate, Spot
from ..adapt.laplace import secant_fit
from ..adapt.rounding import is_noise
from ..adapt.start import heaviest, slide
from ..metrics.base import Metric
from ..metrics.spectral import Spectral


@dataclass(frozen=True, eq=False)
class Section:
    """Its lowest point `x`, its mass by Laplace's method, and its least whitened width."""

    x: Floats
    log_mass: float
    width: float


def cross_sections(
    evaluate: Evaluate,
    metric: Metric,
    along: Floats,
    distances: Iterable[float],
    rng: np.random.Generator,
) -> Iterator[Section]:
    """Across the whitened unit vector `along`, until the potential overflows or turns to noise."""
    pivot = int(np.argmax(np.abs(along)))
    mirror = along + np.sign(along[pivot]) * np.eye(1, len(along), pivot)[0]
    doubled, rest = 2 * mirror / (mirror @ mirror), np.arange(len(along)) != pivot

    def reflected(vectors: Floats) -> Floats:
        """Householder's reflection, which takes all the axes but the pivot into the section."""
        return vectors - (vectors @ mirror)[:, None] * doubled

    def place(y: Floats, distance: float) -> Floats:
        z = np.zeros((len(y), len(along)))
        z[:, rest] = y
        return metric.to_x(distance * along + reflected(z))

    y, scale, last = np.zeros(len(along) - 1), np.ones(len(along) - 1), 0.0
    for distance in distances:

        def across(y: Floats, distance: float = distance) -> tuple[Floats, Floats]:
            values, forces = evaluate(place(y, distance))
            return values, reflected(metric.pull_back(forces))[:, rest]

        guesses = np.array([y, y * distance / last if last else y])
        values, forces = across(guesses)
        best = int(np.argmin(values))
        if not np.isfinite(values[best]):
            return
        basin = heaviest(slide(across, Spot(guesses[best], values[best], forces[best]), scale, rng))
        y, scale, last = basin.spot.x, basin.scale, distance
        if not np.isfinite(scale).all() or is_noise(across, y, scale, rng):
            return
        shape = secant_fit(across, y, Spectral.diagonal(y, scale), 1.0)
        if shape is None:
            return
        width = float(shape.scale.min() * shape.stretch.min(initial=1.0))
        yield Section(place(y[None], distance)[0], shape.log_volume - basin.spot.value, width)
