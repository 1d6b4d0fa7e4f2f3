"""The modes that a run visits, and each one's share of the mass."""

import numpy as np

from ..._arrays import Floats
from ..adapt.descent import Evaluate, Spot, polished, spot_at
from ..adapt.start import heaviest, slide
from ..chains.leaps import fold
from .atlas import Atlas
from .explorer import is_separate
from .modes import Modes

_MOST_LISTED = 64
_MIRRORED = 0.02
"""Modes whose potentials differ by less than this, as no accident would have it, are images."""


def count_modes(evaluate: Evaluate, atlas: Atlas, x: Floats, rng: np.random.Generator) -> Modes:
    """Each of the draws `x` belongs to a component, and each component descends to a mode.

    One that no draw belongs to has the mass of its Gaussian.
    """
    shape, leaps = atlas.hub.shape, atlas.leaps
    routes, counts = np.unique(fold(leaps, shape.to_z(x))[2], axis=0, return_counts=True)
    shares = dict(zip(map(tuple, routes), counts / len(x), strict=True))
    for single, leap in zip(np.eye(len(leaps), dtype=int), leaps, strict=True):
        shares.setdefault(
            tuple(single), min(np.exp(leap.odds or 0.0) * max(shares.values()), 1 / len(x))
        )
    spots, totals = list[Spot](), list[float]()
    for route in sorted(shares, key=lambda route: -shares[route])[:_MOST_LISTED]:
        z = np.zeros(x.shape[1])
        for leap in np.repeat(np.array(leaps, object), route):
            z = leap.ahead(z)
        spot = spot_at(evaluate, shape.to_x(z))
        if np.isfinite(spot.value):
            basin = heaviest(slide(evaluate, spot, shape.scale, rng))
            spot = polished(evaluate, basin.spot, basin.scale)
        same = [k for k, other in enumerate(spots) if not is_separate(evaluate, spot, other)]
        if same:
            totals[same[0]] += shares[route]
        else:
            spots.append(spot)
            totals.append(shares[route])
    order = np.argsort(-np.array(totals), kind="stable")
    first, *others = (spots[k] for k in order)
    images = [
        k
        for k, spot in zip(order[1:], others, strict=True)
        if abs(spot.value - first.value) < _MIRRORED
    ]
    are_mirrored = any(totals[k] > totals[order[0]] / 2 for k in images)
    return Modes(
        np.array([spots[k].x for k in order]),
        np.array(totals)[order] / sum(shares.values()),
        are_mirrored,
    )
