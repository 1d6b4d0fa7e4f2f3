"""Find the bulk of the law and a first metric there, or say why there is no law."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Ints
from ..._runtime.lanes import WIDTH
from ...errors import SamplingError
from ..metrics.spectral import Spectral, affords_dense
from ..search.marginal import Marginal
from ..target import Explainer, Target
from .descent import FAR, Evaluate, Spot, coordinate_scales, descend, spot_at
from .laplace import FLAT, LARGEST_SHAPED, principal_axes, reach
from .rounding import is_noise

_START_RADII = (0.1, 2.0, 100.0, 1e4, 1e7)
_PASSES = (8, 24, 64, 200, 400)
"""Iterations between rescalings, which matter most at first."""
_SAME_SCALES, _NO_GAIN = 2.0, 0.1
"""A descent that rests is over if no scale moved by this logarithm, or it gained less than this."""
_MOST_RAVINES = 8
_RAY = np.geomspace(1, 1e12, WIDTH)
_ENDLESS = 1e6
"""A fall of this many nats, with no end in sight, is no mere plateau."""
_NAMED, _NOTABLE = 4, 0.2
"""A direction is named by its largest parts, down to this share of the first."""
_MOST_HALVINGS, _ABOVE_A_GAUSSIAN = 30, 5


@dataclass(frozen=True, eq=False)
class Basin:
    spot: Spot
    scale: Floats

    @property
    def log_mass(self) -> float:
        """Height times width. At the tip of a funnel the density is high, but this is not."""
        return float(np.log(self.scale).sum() - self.spot.value)

    @property
    def is_resolved(self) -> bool:
        """Whether doubles can show its depth and its width. Huge terms that cancel make such pits
        far from any mass, and they can look smooth."""
        steps = np.spacing(np.abs([self.spot.value, *self.spot.x]))
        return bool((steps < np.r_[1.0, self.scale]).all())


def first_spot(
    evaluate: Evaluate, dim: int, x0: Floats | None, explainer: Explainer, rng: np.random.Generator
) -> Spot:
    """`x0` or a point near it (by default near the origin, which is often singular or a saddle)."""
    centre = np.zeros(dim) if x0 is None else x0
    if x0 is not None and (spot := spot_at(evaluate, x0)).value < np.inf:
        return spot
    for radius in _START_RADII:
        offsets = radius * rng.uniform(-1, 1, (WIDTH, dim))
        offsets[-2:] = np.abs(offsets[-2:]) * [[1], [-1]]
        values, forces = evaluate(centre + offsets)
        if values.min() < np.inf:
            best = int(np.argmin(values))
            return Spot(centre + offsets[best], float(values[best]), forces[best])
    raise SamplingError(
        f"The model is not finite at any point tried near {'the origin' if x0 is None else 'x0'}. "
        + explainer.not_finite(centre + _START_RADII[0])
    )


def disperse(evaluate: Evaluate, shapes: Sequence[Spectral], rng: np.random.Generator) -> Floats:
    """A draw from each Gaussian, drawn in where the potential is far above that Gaussian's."""
    centres = np.array([shape.centre for shape in shapes])
    normals = rng.standard_normal(centres.shape)
    offsets = np.array([shape.to_x(z) for shape, z in zip(shapes, normals, strict=True)]) - centres
    ceiling = evaluate(centres)[0] + centres.shape[1] + _ABOVE_A_GAUSSIAN
    for _ in range(_MOST_HALVINGS):
        high = ~(evaluate(centres + offsets)[0] <= ceiling)
        if not high.any():
            break
        offsets[high] /= 2
    return centres + offsets


def slide(
    evaluate: Evaluate,
    spot: Spot,
    scale: Floats,
    rng: np.random.Generator,
    is_done: Callable[[Floats], bool] = lambda x: False,
) -> list[Basin]:
    """Descend, rescaling as the curvature changes. Gives the stops, the lowest last."""
    stops = [Basin(spot, coordinate_scales(evaluate, spot, scale, rng))]
    for iterations in _PASSES:
        before = stops[-1]
        spot, rests = descend(evaluate, before.spot, before.scale, iterations)
        if not np.abs(spot.x).max() < FAR or spot.value == -np.inf:
            return [*stops, Basin(spot, np.full_like(scale, np.nan))]
        if is_done(spot.x):
            return [*stops, Basin(spot, before.scale)]
        stops.append(Basin(spot, coordinate_scales(evaluate, spot, before.scale, rng)))
        same_scales = np.abs(np.log(stops[-1].scale / before.scale)).max() < _SAME_SCALES
        if rests and (same_scales or before.spot.value - spot.value < _NO_GAIN):
            break
        if stops[-1].log_mass < before.log_mass - 3 * _mass_error(len(scale)):
            break  # It is sliding down a funnel.
    return stops


def _mass_error(dim: int) -> float:
    """How far `log_mass` can be off, with each scale right to within about a third."""
    return 1 + 0.3 * np.sqrt(dim)


def heaviest(stops: list[Basin]) -> Basin:
    """The lowest stop with about the greatest mass."""
    least = np.fmax.reduce([stop.log_mass for stop in stops]) - _mass_error(len(stops[0].scale))
    return next((stop for stop in reversed(stops) if stop.log_mass >= least), stops[0])


def find_bulk(
    evaluate: Evaluate,
    target: Target,
    start: Spot,
    explainer: Explainer,
    rng: np.random.Generator,
    given: Ints | None = None,
) -> tuple[Basin, Spectral]:
    """A descent in scaled coordinates can stall in a ravine. It goes on in whitened ones.

    With `given`, all the other unknowns are standard normals to `evaluate`.
    """
    is_dense = affords_dense(target) or (given is not None and len(given) <= LARGEST_SHAPED)
    stops = slide(evaluate, start, np.ones(target.dim), rng)
    for _ in range(_MOST_RAVINES):
        basin = _sound_stop(evaluate, stops, target, explainer, rng)
        if basin is not stops[-1] or not is_dense:
            _refuse_flat_coordinate(evaluate, basin, target, explainer)
            return basin, Spectral.diagonal(basin.spot.x, basin.scale)
        metric = _laplace_metric(evaluate, basin, target, explainer, given)
        lower = _down_the_ravine(evaluate, basin.spot, metric)
        if lower is None:
            break
        stops = [*stops, *slide(evaluate, lower, basin.scale, rng)]
    return basin, metric


def _sound_stop(
    evaluate: Evaluate,
    stops: list[Basin],
    target: Target,
    explainer: Explainer,
    rng: np.random.Generator,
) -> Basin:
    """The heaviest stop at which the potential is more than rounding noise."""
    if not target.traits.is_convex:
        _refuse_endless_descent(evaluate, stops, explainer, rng)
    left = [stop for stop in stops if np.isfinite(stop.scale).all()]
    while left:
        basin = heaviest(left)
        if not is_noise(evaluate, basin.spot.x, basin.scale, rng):
            if basin is left[0] and len(left) < len(stops) - 1:
                break  # The start alone is sound only because nothing is resolved there.
            return basin
        left.remove(basin)
    raise SamplingError(
        "The gradient disagrees with finite differences of the potential. Either the potential "
        "loses its digits to cancellation (centre and scale the data), or this is a fault in "
        "symlangevin: please report it with the model."
    )


def _down_the_ravine(evaluate: Evaluate, spot: Spot, metric: Spectral) -> Spot | None:
    def whitened(z: Floats) -> tuple[Floats, Floats]:
        values, forces = evaluate(metric.to_x(z))
        return values, metric.pull_back(forces)

    here = Spot(np.zeros_like(spot.x), spot.value, metric.pull_back(spot.force))
    if here.force @ here.force / 2 < _NO_GAIN:
        return None
    there, _ = descend(whitened, here, np.ones_like(spot.x), _PASSES[1])
    return spot_at(evaluate, metric.to_x(there.x)) if spot.value - there.value > 1 else None


def _refuse_endless_descent(
    evaluate: Evaluate, stops: list[Basin], explainer: Explainer, rng: np.random.Generator
) -> None:
    first, last = stops[0], stops[-1].spot
    travelled = last.x - first.spot.x
    if np.isfinite(stops[-1].scale).all():
        if not travelled.any():
            return
        length = np.abs(travelled / stops[-1].scale).max()  # The ray starts at least a scale long.
        values, _ = evaluate(last.x + _RAY[:, None] * travelled / min(length, 1.0))
        rises = (values[np.isfinite(values)] > last.value + _NO_GAIN / 10).any()
        if rises or values[0] == np.inf or is_noise(evaluate, last.x, stops[-1].scale, rng):
            return
    names = main_parts(np.nan_to_num(travelled / first.scale), explainer)
    if last.value < first.spot.value - _ENDLESS:
        edge = explainer.outside_domain(last.x + 1e-6 * travelled)
        negate = "If this is a log density, negate it: a potential is minus the log density."
        raise SamplingError(
            f"The potential has no finite minimum: it falls without end along {names}. "
            + (negate if edge is None else edge.reason)
        )
    raise flat_error(names)


def flat_error(names: str) -> SamplingError:
    return SamplingError(
        f"The potential has no finite minimum, or a flat direction: it does not rise along "
        f"{names}, so exp(-U) cannot be normalised. Add a prior on these (separated or collinear "
        "data need one), or remove a redundant variable."
    )


def main_parts(direction: Floats, explainer: Explainer) -> str:
    size = np.abs(direction)
    order = np.argsort(-size, kind="stable")[:_NAMED]
    return ", ".join(
        explainer.label(int(k)) for k in sorted(order[size[order] >= _NOTABLE * size.max()])
    )


def _laplace_metric(
    evaluate: Evaluate, basin: Basin, target: Target, explainer: Explainer, given: Ints | None
) -> Spectral:
    """Axes from the Hessian, and along each the distance at which the potential rises by a half."""
    spot, whole = basin.spot, Spectral.diagonal(basin.spot.x, basin.scale)
    some, cost = (np.arange(target.dim), target.force.cost) if given is None else (given, np.inf)
    few = Spot(spot.x[some], spot.value, spot.force[some])
    found = principal_axes(Marginal(evaluate, some, spot.x).alone, few, basin.scale[some])
    if found is None:
        return whole
    axes, lengths = found
    if lengths.max() > FLAT and not target.traits.is_convex:
        flat = np.zeros(target.dim)
        flat[some] = axes[:, np.argmax(lengths > FLAT)]
        raise flat_error(main_parts(flat, explainer))
    factor = basin.scale[some, None] * axes * lengths
    return Spectral.of_factor(few.x, factor, cost).within(some, whole)


def _refuse_flat_coordinate(
    evaluate: Evaluate, basin: Basin, target: Target, explainer: Explainer
) -> None:
    widest = int(np.argmax(basin.scale))
    direction = np.eye(1, len(basin.scale), widest) * basin.scale
    if not target.traits.is_convex and reach(evaluate, basin.spot, direction, np.ones(1))[0] > FLAT:
        raise flat_error(explainer.label(widest))
