"""Look beyond the bulk for what a run would not see: other modes, funnels and heavy tails."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..adapt.curvature import stiffness
from ..adapt.descent import Evaluate, Spot
from ..adapt.start import Basin, flat_error, slide
from ..metrics.base import Metric
from ..target import Explainer, Target

_NEGLIGIBLE = np.log(1e-5)
_SCAN_OPERATIONS = 1e6
_RAYS = 12
_RADII = 2.0 ** np.array([3, 4, 5, 7, 9, 12, 15, 18])
_UNSEEN, _DWARFS = -25.0, 5.0
"""Logs of a share: too small to matter, and far above all that the pilot saw."""


def other_modes(
    evaluate: Evaluate, basin: Basin, metric: Metric, cost: float, rng: np.random.Generator
) -> list[Basin]:
    """Modes that matter, among those reached from starts up to thousands of scales away."""
    dim = len(metric.centre)
    found, known = [], [np.zeros(dim)]
    z, values = _roll_in(evaluate, metric, _dips(evaluate, metric, cost), rng)
    tries = 0
    for lane in np.argsort(values, kind="stable"):
        if tries == 4 or not values[lane] < basin.spot.value + 40 + dim:
            break
        if _is_near(z[lane], known):
            continue
        tries += 1
        x = metric.to_x(z[lane])
        start = Spot(x, float(values[lane]), evaluate(x[None])[1][0])
        other = slide(evaluate, start, basin.scale, rng)[-1]
        place = metric.to_z(other.spot.x)
        weight = other.log_mass - basin.log_mass + np.log1p(np.abs(place).max())
        if not _is_near(place, known) and weight > _NEGLIGIBLE:
            found.append(other)
        known += [z[lane], place]
    return found


def _is_near(z: Floats, known: list[Floats]) -> bool:
    return any(np.abs(z - other).max() < 1.5 for other in known)


def _dips(evaluate: Evaluate, metric: Metric, cost: float) -> Floats:
    """Dips along the axes, where they are cheap to scan: a narrow mode has a small basin."""
    dim = len(metric.centre)
    count = int(min(_SCAN_OPERATIONS / cost, 1024) / (2 * dim))
    if count < WIDTH:
        return np.zeros((0, dim))
    axes = np.vstack([np.eye(dim), -np.eye(dim)])
    z = axes[:, None] * np.geomspace(1, 3000, count)[:, None]
    values = evaluate(metric.to_x(z.reshape(-1, dim)))[0].reshape(-1, count)
    inner = values[:, 1:-1]
    is_dip = (inner < values[:, :-2]) & (inner < values[:, 2:])
    return z[:, 1:-1][is_dip][np.argsort(inner[is_dip], kind="stable")[:WIDTH]]


def _roll_in(
    evaluate: Evaluate, metric: Metric, extra: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Gradient descent from many far starts at once, with Barzilai and Borwein's step."""
    directions = rng.standard_normal((WIDTH // 2, len(metric.centre)))
    directions /= np.sqrt((directions**2).mean(axis=1, keepdims=True))
    z = directions * (2 * 3.0 ** np.arange(WIDTH // 2))[:, None]
    z = np.vstack([z, -z, extra])
    for _ in range(8):
        values, forces = evaluate(metric.to_x(z))
        if np.isfinite(values).all():
            break
        z[~np.isfinite(values)] /= 5
    g = np.nan_to_num(metric.pull_back(forces))
    steps = np.full(len(z), 0.5)
    for _ in range(30):
        # A step covers at most a quarter of the way home, so as not to leap over a basin.
        reach = 1 + np.abs(z).max(axis=1) / 4
        steps = np.minimum(steps, reach / np.maximum(np.abs(g).max(axis=1), 1e-300))
        moves = -steps[:, None] * g
        trial, forces = evaluate(metric.to_x(z + moves))
        better, turned = trial < values, metric.pull_back(forces) - g
        secant = np.einsum("ij,ij->i", moves, moves) / np.einsum("ij,ij->i", moves, turned)
        steps = np.where(better, np.where(secant > 0, secant, 4 * steps), steps / 4)
        z[better] += moves[better]
        g[better] += turned[better]
        values = np.where(better, trial, values)
        if np.abs(z).max() < 1.5:
            break
    return z, values


def funnel(
    evaluate: Evaluate, metric: Metric, z: Floats, drift: float, rng: np.random.Generator
) -> int | None:
    """The variable along which the law narrows past the reach of chains that visited `z`.

    The sign of a funnel is a few states far stiffer than the rest, at the limit of what the step
    can take, where the density is higher. At a steep wall, which hides no mass, it is lower.
    """
    curvature = stiffness(evaluate, metric, z, rng, min(0.5, np.sqrt(2 * drift)))
    x = metric.to_x(z)
    values = evaluate(x)[0]
    stiffest = np.argsort(-curvature, kind="stable")[: len(z) // 20]
    high = curvature[stiffest].mean()
    if high < 6 * np.median(curvature) or drift * high < 0.25:
        return None
    if values[stiffest].mean() > np.median(values):
        return None
    return int(np.argmax(np.abs(x[stiffest].mean(axis=0) - x.mean(axis=0)) / x.std(axis=0)))


def heavy_tail(
    evaluate: Evaluate,
    target: Target,
    metric: Metric,
    mean: Floats,
    variance: Floats,
    explainer: Explainer,
) -> int | None:
    """A claimed quantity whose variance lies far out along some axis of the metric, or is infinite.

    No run can show this: its error bar would look finite. Raises where the mass itself is infinite.
    """
    centre, log_radii = evaluate(metric.centre[None])[0][0], np.log(np.tile(_RADII, 2))
    for axis, direction in _rays(metric):
        points = metric.centre + np.concatenate([_RADII, -_RADII])[:, None] * direction
        mass = log_radii + centre - evaluate(points)[0]
        if not (mass > -2000).any():
            continue
        if any(_diverges(side) for side in mass.reshape(2, -1)):
            raise flat_error(explainer.label(axis))
        gaps = np.abs(target.quantities(points) - mean)
        spread = mass[:, None] + 2 * np.log(gaps) - np.log(variance + 1e-300)
        spread[~np.isfinite(spread) | target.is_condition] = -np.inf
        for side in spread[:, target.claimed].reshape(2, len(_RADII), -1):
            for quantity in np.flatnonzero(side[1] > _UNSEEN):
                if _diverges(side[:, quantity]) or side[:, quantity].max() > _DWARFS:
                    return target.claimed.start + int(quantity)
    return None


def _rays(metric: Metric) -> Iterator[tuple[int, Floats]]:
    """Along the widest variables, both alone and with those that they are correlated with."""
    for axis in np.argsort(-metric.scale, kind="stable")[:_RAYS]:
        unit = np.eye(1, len(metric.scale), axis)[0]
        yield int(axis), metric.scale * unit
        if metric.cost:
            yield int(axis), metric.scale * metric.mix(unit)


def _diverges(logs: Floats) -> bool:
    """Whether an integral over log r fails to settle, given its log integrand at `_RADII`."""
    known = logs[np.isfinite(logs)]
    return len(known) > 1 and known[-1] > max(known[-2] - 0.1, _UNSEEN)
