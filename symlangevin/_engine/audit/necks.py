"""Find a funnel, and weigh the part of its neck that the chains cannot enter."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Floats, Ints
from ..adapt.curvature import stiffness
from ..adapt.descent import Evaluate
from ..maps.base import SINGULAR
from ..maps.conditional import ConditionalMap
from ..metrics.base import Metric
from ..sampler import Sampler
from ..target import Target
from .directions import normals
from .lines import Tails
from .sections import Section, cross_sections

_STIFFEST, _OUTSTANDING = 0.05, 4
"""A funnel is suspected if this share of the states is this many times as stiff as the median."""
_DEPTHS = np.array([0, 0.75, 1.5, 2.25, 3, 4, 5, 6.5, 8, 10, 13])
"""Standard deviations along the funnel at which its cross-section is measured."""
_UNSTABLE = 2.0
"""Drift times curvature, past which a proposal overshoots further than it started."""
_GONE = 40.0
"""Nats below the mouth, at which the rest of the neck is not worth measuring."""
_MOVED, _WEIGHTLESS = 1.0, 1e-10
"""A map is examined where a hyperparameter is so many scales out. A point that it has lost counts
with more than this mass."""


@dataclass(frozen=True, eq=False)
class Neck:
    """Along unknown `axis`, `points` stand for `masses` that no chain reaches."""

    axis: int
    points: Floats
    masses: Floats


def find_neck(
    evaluate: Evaluate,
    metric: Metric,
    z: Floats,
    step: float,
    drift: float,
    rng: np.random.Generator,
) -> Neck | None:
    """`z` are states of chains with this `step`. Their shortest proposal has this `drift`.

    The stiffest of them point the way. With that unknown held further and further along it, the
    others settle, and their height and widths give the mass there. At a kink or a wall the others
    do not narrow, so nothing is out of reach.
    """
    curvature, x = stiffness(evaluate, metric, z, rng, np.sqrt(min(step, 1.0)) / 2), metric.to_x(z)
    stiffest = np.argsort(-curvature, kind="stable")[: int(_STIFFEST * len(z))]
    if x.shape[1] == 1 or curvature[stiffest].mean() < _OUTSTANDING * np.median(curvature):
        return None
    scores = (x[stiffest].mean(axis=0) - x.mean(axis=0)) / x.std(axis=0)
    axis = int(np.argmax(np.nan_to_num(np.abs(scores))))
    along, sections = np.sign(scores[axis]) * normals(metric, np.array([axis]))[0], list[Section]()
    distances = (z @ along).mean() + (z @ along).std() * _DEPTHS
    for section in cross_sections(evaluate, metric, along, distances, rng):
        sections.append(section)
        if section.log_mass < sections[0].log_mass - _GONE:
            break
    if len(sections) < 2:
        return None
    logs, widths = np.array([(section.log_mass, section.width) for section in sections]).T
    masses = np.exp(logs - logs.max()) * np.gradient(_DEPTHS[: len(logs)])
    masses /= masses.sum() + np.exp(logs[0] - logs.max())  # About so much lies behind the start.
    is_closed = (drift / widths**2 > _UNSTABLE) & (widths < widths[0] / 2)
    points = np.array([section.x for section in sections])
    return Neck(axis, points[is_closed], masses[is_closed]) if is_closed.any() else None


def is_past_jitter(target: Target, points: Floats, centre: Floats) -> Array:
    """Whether a map has lost its funnel at each point. Its effects there are rounding noise."""
    if not isinstance(target.map, ConditionalMap):
        return np.zeros(len(points), bool)
    points, rougher = np.vstack([points, centre]), target.rougher
    rise = rougher.placing(points)[0] - target.placing(points)[0]
    return ~(rise[:-1] - max(np.fmin.reduce(rise), 0) <= SINGULAR)


def below_rounding(
    sampler: Sampler, tails: Tails, straight_families: int
) -> tuple[Tails, Neck | None]:
    """The tails without the part where forces are rounding noise; and that part, as a mass that no
    run reaches. There the potential's terms cancel, or a funnel is too narrow for a map to follow.

    What lies beyond the jitter's reach cannot be measured, so the part within it stands for that.
    """
    lost = np.union1d(
        np.flatnonzero(tails.is_noise), _past_jitter(sampler, tails, straight_families)
    )
    kept, some = tails.without(lost), lost[tails.weight[lost] > _WEIGHTLESS]
    if not len(some):
        return kept, None
    some = some[tails.family[some] == np.bincount(tails.family[some], tails.weight[some]).argmax()]
    axis = int(np.argmax(np.abs(tails.weight[some] @ tails.z[some])))
    return kept, Neck(axis, sampler.metric.to_x(tails.z[some]), tails.weight[some])


def _past_jitter(sampler: Sampler, tails: Tails, straight_families: int) -> Ints:
    """The rows of the points at which a map has lost its funnel."""
    target, metric = sampler.target, sampler.metric
    if not isinstance(target.map, ConditionalMap):
        return np.zeros(0, np.int64)
    hyper = target.map.hyper
    moves = tails.z @ metric.mix_transposed(1.0 * (hyper[:, None] == np.arange(target.dim))).T
    rows = np.flatnonzero((np.abs(moves).max(axis=1) > _MOVED) & (tails.family < straight_families))
    # A funnel narrows all the way, so each line is tried from its ends inwards.
    is_cut = (np.diff(tails.home[rows]) != 0) | (np.diff(tails.family[rows]) != 0)
    is_lost, tried = np.zeros((2, len(rows)), bool)
    while len(rows):
        is_open = np.r_[True, is_cut | is_lost[:-1]] | np.r_[is_cut | is_lost[1:], True]
        if not len(some := np.flatnonzero(is_open & ~tried)):
            break
        is_lost[some] = is_past_jitter(target, metric.to_x(tails.z[rows[some]]), metric.centre)
        tried[some] = True
    return rows[is_lost]
