"""Find the bulk of the law and a first metric there, or say why there is no law."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ...errors import SamplingError
from ..metrics.spectral import Spectral, affords_dense
from ..target import Explainer, Target
from .descent import FAR, Evaluate, Spot, coordinate_scales, descend, spot_at

_PASSES = (8, 24, 64, 200, 400)
_FLAT = 1e9
"""A direction in which the potential has not risen after this many scales is flat."""


@dataclass(frozen=True, eq=False)
class Basin:
    spot: Spot
    scale: Floats

    @property
    def log_mass(self) -> float:
        """Height times width. At the tip of a funnel the density is high, but this is not."""
        return float(np.log(self.scale).sum() - self.spot.value)


def first_spot(
    evaluate: Evaluate, dim: int, x0: Floats | None, explainer: Explainer, rng: np.random.Generator
) -> Spot:
    """`x0` or a point near it (by default near the origin, which is often singular or a saddle)."""
    centre = np.zeros(dim) if x0 is None else x0
    if x0 is not None and (spot := spot_at(evaluate, x0)).value < np.inf:
        return spot
    for radius in (0.1, 2.0, 100.0, 1e4, 1e7):
        offsets = radius * rng.uniform(-1, 1, (WIDTH, dim))
        offsets[-2:] = np.abs(offsets[-2:]) * [[1], [-1]]
        values, forces = evaluate(centre + offsets)
        if values.min() < np.inf:
            best = int(np.argmin(values))
            return Spot(centre + offsets[best], float(values[best]), forces[best])
    reason = explainer.outside_domain(centre + 0.1) or "It overflows or divides by zero there."
    raise SamplingError(
        f"The model is not finite at any point tried near {'the origin' if x0 is None else 'x0'}. "
        f"{reason} Or give a valid start as x0."
    )


def slide(evaluate: Evaluate, spot: Spot, scale: Floats, rng: np.random.Generator) -> list[Basin]:
    """Descend, rescaling as the curvature changes. Gives the stops, the lowest last."""
    stops = [Basin(spot, coordinate_scales(evaluate, spot, scale, rng))]
    for iterations in _PASSES:
        before = stops[-1]
        spot, rests = descend(evaluate, before.spot, before.scale, iterations)
        if not np.abs(spot.x).max() < FAR or spot.value == -np.inf:
            return [*stops, Basin(spot, np.full_like(scale, np.nan))]
        stops.append(Basin(spot, coordinate_scales(evaluate, spot, before.scale, rng)))
        same_scales = np.abs(np.log(stops[-1].scale / before.scale)).max() < 2
        if rests and (same_scales or before.spot.value - spot.value < 0.1):
            break
        if stops[-1].log_mass < before.log_mass - 3 - np.sqrt(len(scale)):
            break  # It is sliding down a funnel.
    return stops


def find_bulk(
    evaluate: Evaluate, target: Target, start: Spot, explainer: Explainer, rng: np.random.Generator
) -> tuple[Basin, Spectral]:
    stops = slide(evaluate, start, np.ones(target.dim), rng)
    _refuse_endless_descent(evaluate, stops, explainer)
    slack = 1 + 0.3 * np.sqrt(target.dim)
    most = max(stop.log_mass for stop in stops)
    basin = next(stop for stop in reversed(stops) if stop.log_mass >= most - slack)
    _check_gradient(evaluate, basin, rng)
    if basin is stops[-1] and affords_dense(target):
        return basin, _laplace_metric(evaluate, basin, target, explainer)
    _refuse_flat_coordinates(evaluate, basin, explainer)
    return basin, Spectral.diagonal(basin.spot.x, basin.scale)


def _refuse_endless_descent(evaluate: Evaluate, stops: list[Basin], explainer: Explainer) -> None:
    first, last = stops[0], stops[-1].spot
    travelled = last.x - first.spot.x
    if np.isfinite(stops[-1].scale).all():
        if not travelled.any():
            return
        values, _ = evaluate(last.x + np.geomspace(1, 1e12, WIDTH)[:, None] * travelled)
        if (values[np.isfinite(values)] > last.value + 0.01).any() or values[0] == np.inf:
            return
    names = _main_parts(np.nan_to_num(travelled / first.scale), explainer)
    if last.value < first.spot.value - 1e6:
        edge = explainer.outside_domain(last.x + 1e-6 * travelled)
        raise SamplingError(
            f"The potential has no finite minimum: it falls without end along {names}. "
            + (edge or "If this is a log density, negate it: a potential is minus the log density.")
        )
    raise flat_error(names)


def flat_error(names: str) -> SamplingError:
    return SamplingError(
        f"The potential has no finite minimum, or a flat direction: it does not rise along "
        f"{names}, so exp(-U) cannot be normalised. Add a prior on these (separated or collinear "
        "data need one), or remove a redundant variable."
    )


def _main_parts(direction: Floats, explainer: Explainer) -> str:
    size = np.abs(direction)
    order = np.argsort(-size, kind="stable")[:4]
    return ", ".join(
        explainer.label(int(k)) for k in sorted(order[size[order] >= 0.2 * size.max()])
    )


def _check_gradient(evaluate: Evaluate, basin: Basin, rng: np.random.Generator) -> None:
    """Compare the kernel's gradient with differences of its value, before trusting either."""
    shape, small = (WIDTH // 2, len(basin.scale)), 1e-4
    points = basin.spot.x + 0.3 * basin.scale * rng.standard_normal(shape)
    moves = small * basin.scale * rng.standard_normal(shape)
    values, forces = evaluate(np.vstack([points + moves, points - moves]))
    up, down = np.split(values, 2)
    terms = sum(np.split(forces, 2)) * ((points + moves) - (points - moves)) / 2
    allowed = 0.02 * np.abs(terms).sum(axis=1) + 1e-11 * np.abs(up) + 1e-3 * small
    if (
        np.abs(up - down - terms.sum(axis=1)) > allowed
    ).mean() > 0.7:  # A kink may spoil one or two.
        raise SamplingError(
            "The gradient disagrees with finite differences of the potential. Either the potential "
            "loses its digits to cancellation (centre and scale the data), or this is a fault in "
            "symlangevin: please report it with the model."
        )


def _laplace_metric(
    evaluate: Evaluate, basin: Basin, target: Target, explainer: Explainer
) -> Spectral:
    """Axes from the Hessian, and along each the distance at which the potential rises by a half."""
    x, moves = basin.spot.x, np.diag(0.01 * basin.scale)
    values, forces = evaluate(np.vstack([x + moves, x - moves]))
    if not np.isfinite(values).all():
        return Spectral.diagonal(x, basin.scale)
    hessian = np.subtract(*np.split(forces, 2)) * basin.scale / 0.02
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    directions = axes.T * basin.scale
    guess = np.clip(np.abs(curvatures) / 2, 1e-12, None) ** -0.5
    lengths = _reach(evaluate, basin.spot, directions, guess)
    for axis in np.flatnonzero(lengths > _FLAT)[:1]:
        raise flat_error(_main_parts(axes[:, axis], explainer))
    return Spectral.of_factor(x, directions.T * lengths, target.force.cost)


def _refuse_flat_coordinates(evaluate: Evaluate, basin: Basin, explainer: Explainer) -> None:
    widest = int(np.argmax(basin.scale))
    direction = np.eye(1, len(basin.scale), widest) * basin.scale
    if _reach(evaluate, basin.spot, direction, np.ones(1))[0] > _FLAT:
        raise flat_error(explainer.label(widest))


def _reach(evaluate: Evaluate, spot: Spot, directions: Floats, guess: Floats) -> Floats:
    """How many of each direction it takes, on the easier side, for the potential to rise by 1/2."""
    lengths = guess.copy()
    low, high = np.zeros_like(guess), np.full_like(guess, np.inf)
    active = np.arange(len(guess))
    for _ in range(24):
        moves = lengths[active, None] * directions[active]
        values, _ = evaluate(np.vstack([spot.x + moves, spot.x - moves]))
        rise = np.minimum(*np.split(values, 2)) - spot.value
        low[active] = np.where(rise < 0.5, lengths[active], low[active])
        high[active] = np.where(rise < 0.5, high[active], lengths[active])
        still = (np.abs(np.log(np.maximum(2 * rise, 1e-9))) > 0.7) & (low[active] <= _FLAT)
        still &= high[active] > 1.3 * low[active]
        active, rise = active[still], rise[still]
        if not len(active):
            break
        scaled = lengths[active] * np.clip(np.maximum(2 * rise, 1e-9) ** -0.5, 0.01, 100)
        bracketed = (low[active] > 0) & np.isfinite(high[active])
        lengths[active] = np.where(bracketed, np.sqrt(low[active] * high[active]), scaled)
    return lengths
