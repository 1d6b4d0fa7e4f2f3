"""Tell infinite variance, or infinite mass, from values far out along rays. No run can show it."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array, Floats
from ..adapt.descent import Evaluate
from ..adapt.rounding import disagrees
from ..adapt.start import flat_error, main_parts
from ..metrics.base import Metric
from ..metrics.spectral import Spectral
from ..search.marginal import Marginal
from ..target import Explainer, Target
from .directions import distinct
from .necks import is_past_jitter
from .sections import Section, cross_sections

_RADII = 2.0 ** np.array([3, 4, 5, 7, 9, 12, 15, 18])
_UNSEEN = -25.0
"""The log of a share that is too small to matter."""
_NO_DENSITY, _NO_TAIL = -2000.0, -120.0
"""Logs of a density that no double makes up for, and of one that no power of the radius does."""
_LEVEL = 0.1
"""An integrand whose log falls by less than this, over a factor of 8 in radius, does not settle."""
_CONCAVE = 0.75
"""A tail is heavier than exponential if its slope falls to this share as the radius doubles."""
_EXPLOSIVE = 16
"""A quantity that grows by more as the radius doubles is taken to grow exponentially."""
_MOST_VALLEYS, _VALLEY_RADII = 4, _RADII[[0, 2, 3, 4, 5]]
_MOSTLY = 0.5
"""The length that a unit direction must have among some unknowns, to be one of theirs."""


def wild_quantities(
    evaluate: Evaluate,
    target: Target,
    metric: Metric,
    rays: Floats,
    moments: tuple[Floats, Floats],
    explainer: Explainer,
    rng: np.random.Generator,
) -> Array:
    """Whether each quantity's variance is infinite along one of `rays` (in x).

    `moments` are the pilot's means and variances. Raises where the mass itself is infinite. Where
    a ray finds a heavy tail but no proof, the valley that it lies in is followed too.
    """
    rays, count = np.vstack([rays, -rays]), len(_RADII)
    moves = rays[:, None] * _RADII[:, None]
    values = evaluate(np.vstack([metric.centre + moves.reshape(-1, target.dim), metric.centre]))[0]
    masses = np.log(_RADII) + values[-1] - values[:-1].reshape(-1, count)
    can_explode = target.observe is not None or target.constrain is not None
    is_live = masses[:, 1:].max(axis=1) > (_NO_DENSITY if can_explode else _NO_TAIL)
    if not is_live.any():
        return np.zeros(target.count, bool)
    rays, moves, masses = rays[is_live], moves[is_live].reshape(-1, target.dim), masses[is_live]
    doubted = np.flatnonzero(masses > _UNSEEN)
    is_lost = is_past_jitter(target, metric.centre + moves, metric.centre).reshape(masses.shape)
    masses[is_lost] = -np.inf
    near, far = (np.diff(np.log(_RADII) - masses)[:, :2] / np.diff(_RADII)[:2]).T
    # A ray that a map loses early has not shown how it ends, unless a quantity explodes along it.
    is_whole = is_lost.sum(axis=1) == 0
    if len(doubted):  # Believe no far value that its gradient contradicts.
        is_noise = disagrees(evaluate, metric.centre + moves[doubted], moves[doubted], inside=True)
        masses.flat[doubted[is_noise | (masses.flat[doubted] == np.inf)]] = -np.inf
    for ray in rays[_diverges(masses.T) & is_whole & (not target.traits.is_convex)]:
        raise flat_error(main_parts(ray / metric.scale, explainer))
    squares = _log_squares(target, metric.centre + moves, moments).reshape(len(rays), count, -1)
    spreads = (masses[..., None] + squares).swapaxes(0, 1)
    grows = squares[:, 2] - squares[:, 1] > 2 * np.log(_EXPLOSIVE)
    is_shown = is_whole[:, None] | _explodes(squares[:, 1], squares[:, 2])
    wild = (_diverges(spreads) & (spreads[1] > _UNSEEN) & is_shown).any(axis=0)
    if target.dim == 1 or target.traits.is_convex or wild[target.claimed].any():
        return wild
    # A valley's width can make up for a power law whose exponent is within the dimension of 3. So
    # it can for a quantity that grows exponentially, where the ray has not quite lost it.
    marginal = Marginal.of(target, evaluate, metric.centre)
    free = target.dim if marginal is None else len(marginal.given)
    is_power = (far > 0) & (far < _CONCAVE * near) & (far * _RADII[1] / np.log(2) < free + 3)
    explodes = grows & (spreads[2] > _UNSEEN)
    suspects = np.flatnonzero(is_power | explodes.any(axis=1))
    along = metric.unmix(rays[suspects[np.argsort(far[suspects], kind="stable")]] / metric.scale)
    for direction in distinct(along / np.linalg.norm(along, axis=1, keepdims=True))[:_MOST_VALLEYS]:
        sections = _valley(evaluate, target, metric, direction, rng)
        points = np.reshape([section.x for section in sections], (-1, target.dim))
        ends = np.append(is_past_jitter(target, points, metric.centre), True)
        sections = sections[: ends.argmax()]
        if len(sections) > 2:
            centre, *found = sections
            logs = np.array([section.log_mass - centre.log_mass for section in found])
            logs += np.log(_VALLEY_RADII[: len(found)])
            # From the valley's own start: a quantity that passes its mean on the way would seem
            # to grow faster than it does.
            start = target.quantities(centre.x[None])[0]
            origin = np.where(np.isfinite(start), start, moments[0])
            squares = _log_squares(target, np.array([s.x for s in found]), (origin, moments[1]))
            is_cut_short = target.map is not None and len(found) < len(_VALLEY_RADII)
            wild |= _is_wild(logs[:, None], squares) & (
                _explodes(*squares[:2]) | (not is_cut_short)
            )
    return wild


def _valley(
    evaluate: Evaluate, target: Target, metric: Metric, direction: Floats, rng: np.random.Generator
) -> list[Section]:
    """Under conditional whitening a valley runs through the few unknowns that the rest follow."""
    radii, marginal = [0, *_VALLEY_RADII], Marginal.of(target, evaluate, metric.centre)
    if marginal is None:
        return list(cross_sections(evaluate, metric, direction, radii, rng))
    given = marginal.given
    scale = metric.scale[given] * np.linalg.norm(
        metric.mix_transposed(1.0 * (given[:, None] == np.arange(target.dim))), axis=1
    )
    along = (metric.to_x(direction) - metric.centre)[given] / scale
    if len(given) == 1 or np.linalg.norm(along) < _MOSTLY:
        return []
    frame = Spectral.diagonal(metric.centre[given], scale)
    sections = cross_sections(marginal.alone, frame, along / np.linalg.norm(along), radii, rng)
    return [replace(section, x=marginal.whole(section.x[None])[0]) for section in sections]


def _explodes(near: Floats, far: Floats) -> Array:
    """From the logs of squares. One that merely starts near its mean has not grown."""
    return far - np.maximum(near, 0) > 2 * np.log(_EXPLOSIVE)


def _is_wild(masses: Floats, squares: Floats) -> Array:
    """From the logs of the mass and of the squares, with the radii on the first axis.

    An infinite variance does no harm if it sets in where no run will ever go, and that part adds
    nothing to the mean. A prior's tail may be so, far below the likelihood's peak.
    """
    spreads = masses + squares
    trough = np.where(np.isfinite(spreads), spreads, np.inf).argmin(axis=0)
    is_beyond = np.less_equal.outer(trough, np.arange(len(spreads)))
    shifts = np.where(np.moveaxis(is_beyond, -1, 0), masses + squares / 2, -np.inf)
    return _diverges(spreads) & (shifts.max(axis=0) > _UNSEEN)


def _log_squares(target: Target, points: Floats, moments: tuple[Floats, Floats]) -> Floats:
    """Of each quantity's distance from a centre, in variances. A step function has none to fear."""
    logs = 2 * np.log(np.abs(target.quantities(points) - moments[0])) - np.log(moments[1] + 1e-300)
    return np.where(np.isfinite(logs) & (np.asarray(target.traits.step_sizes) == 0), logs, -np.inf)


def _diverges(logs: Floats) -> Array:
    """Whether an integral over log r fails to settle, by the last two finite logs of its integrand.

    The radii are on the first axis.
    """
    before = last = np.full(logs.shape[1:], np.inf)
    for row in logs:
        is_known = np.isfinite(row)
        before, last = np.where(is_known, last, before), np.where(is_known, row, last)
    return last > np.maximum(before - _LEVEL, _UNSEEN)
