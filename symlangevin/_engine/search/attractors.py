"""Where a diffusion's drift leads from afar. With no density, there is nothing to descend."""

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..adapt.descent import Evaluate
from .starts import far_starts

_MOST_AXES = 32
_AXIS_RADII = 5.0 ** np.arange(1, 5)
_STEPS, _RAN_AWAY = 300, 300
"""A flow that ends this many times as far out as it began has no attractor."""
_TURN = 0.3
"""The share by which the drift may change over a step, for the step to follow the flow."""
_ELSEWHERE = 4.0
"""Standard deviations from the mean, in some coordinate."""


def other_attractors(evaluate: Evaluate, states: Floats, rng: np.random.Generator) -> Floats:
    """The ends of flows from far starts that do not come near `states`, the nearest first."""
    centre, scale = states.mean(axis=0), np.maximum(states.std(axis=0), 1e-8)
    axes = 1.0 * (rng.permutation(len(centre))[:_MOST_AXES, None] == np.arange(len(centre)))
    along = (np.vstack([axes, -axes])[:, None] * _AXIS_RADII[:, None]).reshape(-1, len(centre))
    z = np.vstack([far_starts(len(centre), rng), along])

    def force(z: Floats) -> Floats:
        values, forces = evaluate(centre + scale * z)
        return np.where(np.isfinite(values)[:, None], forces / scale, np.nan)

    g = force(z)
    z, g = (part[np.isfinite(g).all(axis=1)] for part in (z, g))
    steps, furthest = 1 / np.maximum(np.abs(g).max(axis=1), 1e-300), np.abs(z).max(axis=1)
    for _ in range(_STEPS):
        away = np.abs(z).max(axis=1) > _ELSEWHERE
        z, g, steps, furthest = z[away], g[away], steps[away], furthest[away]
        if not len(z):
            break
        trial = z - steps[:, None] * g
        turned = force(trial)
        change = np.linalg.norm(turned - g, axis=1) / np.maximum(np.linalg.norm(g, axis=1), 1e-300)
        follows = change < 2 * _TURN
        z[follows], g[follows] = trial[follows], turned[follows]
        steps = steps * np.clip(_TURN / np.nan_to_num(change, nan=np.inf).clip(1e-300), 0.1, 2)
    distances = np.abs(z).max(axis=1)
    stays = np.flatnonzero((distances > _ELSEWHERE) & (distances < _RAN_AWAY * furthest))
    return centre + scale * z[stays[np.argsort(distances[stays], kind="stable")][: WIDTH // 2]]
