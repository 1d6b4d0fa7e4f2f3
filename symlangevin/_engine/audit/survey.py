"""Audit a pilot's chains: lay lines through their states, and say what a run would miss."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._arrays import Array, Floats, Ints, finite
from ..chains.leaps import Leap, fold
from ..chains.local import Sample
from ..controls.regression import Anchors
from ..controls.variates import Controls
from ..execution.meter import Meter
from ..sampler import Sampler
from ..target import Explainer
from . import directions
from .lines import POINTS_PER_LINE, RARE, SLOTS_PER_LINE, Lines, Tails
from .necks import below_rounding
from .tails import wild_quantities
from .unseen import Unseen, binned

_OPERATIONS, _FEWEST_POINTS, _POINTS_PER_UNKNOWN, _MOST_POINTS = 2.5e7, 900, 150, 8000
"""The lines take these operations, within so many points: small beside any pilot."""
_NUMBERS = 1.5e7
_RADIAL_SHARE, _FEWEST_RADIAL = 16, 2
"""One line in so many is radial."""
_SLOW = 4
"""A tail is slow if a chain stays in it this many times as long as it stays anywhere else."""
_MATTERS = 0.1
"""Of the tolerance."""
_STEEP, _EVER = 3.0, 1e-6
"""A proposal that the force throws this many of its own deviations off is seldom taken back. It
counts where the law has this much mass."""
_LEAST_STRETCH = 3.0
_EXACT = 1e-7
"""Of a standard deviation: what the rounding of a regression leaves, far out in the tails."""
_STATES_FOR_A_MEAN = 256
_MOST_HYPER, _HYPER_NUMBERS = 12, 1e5
"""Each hyperparameter that has lines of its own takes a thousand gradients. They are at most so
many, and at most so many over the dimension, but at least one."""


@dataclass(frozen=True, eq=False)
class Pace:
    """The chains forget their past in `correlation_steps`, and diffuse for `time` in a step.

    `pushes` has, for each move of a cautious cycle, its drift over its noise.
    """

    correlation_steps: float
    time: float
    pushes: Floats


class Survey:
    """`ridges` are the directions that were found beside the axes.

    `has_edge` says that the support ends where there is mass, and `has_cliff` that the density
    does not vanish there. `is_steep` calls for cautious steps, and the waits then assume them.
    """

    def __init__(
        self,
        meter: Meter,
        sampler: Sampler,
        sample: Sample,
        leaps: tuple[Leap, ...],
        pace: Pace,
        doubted: Ints,
        rng: np.random.Generator,
    ) -> None:
        self._meter, self._sampler, self._leaps, self._pace = meter, sampler, leaps, pace
        target, metric, self._rng = sampler.target, sampler.metric, rng
        evaluate, examine = (partial(meter.evaluate, k) for k in (target.force, target.everything))
        z, g, f = sample.flat()
        self._mean, self._variance = f.mean(axis=0), f.var(axis=0)
        most = min(_MOST_POINTS, _FEWEST_POINTS + _POINTS_PER_UNKNOWN * target.dim)
        points = np.clip(_OPERATIONS / target.force.cost, _FEWEST_POINTS, most)
        count = int(max(2, min(points / POINTS_PER_LINE, _NUMBERS / SLOTS_PER_LINE / target.dim)))
        folded, folded_g, self._routes = fold(leaps, z, g)
        found = directions.ridges(evaluate, metric, folded, folded_g, rng)
        self.ridges = np.vstack([directions.of_observables(target, metric, rng), found])[
            : count // 2
        ]
        self._axes = directions.suspicious_axes(
            evaluate, metric, doubted, max(count - len(self.ridges), 1), rng
        )
        self._along = directions.distinct(
            np.vstack([self.ridges, directions.normals(metric, self._axes)])
        )
        usual, self._hyper = len(self._along), _examined_hyperparameters(sampler)
        laid = min(count, usual * math.ceil(count / (usual + target.dim - len(doubted))))
        lines, homes = Lines(examine, metric, z, folded), np.resize(rng.permutation(len(z)), laid)
        self._lines = lines
        self._tails = lines.straight(self._along, np.arange(laid) % usual, homes)
        if len(self._hyper):
            self._keys = metric.to_x(folded)[:, self._hyper].T
            self._along = np.vstack([self._along, directions.alone(metric, self._hyper)])
            self._tails = Tails.joined(self._tails, self._along_hyperparameters(usual))
        at_home = rng.permutation(np.flatnonzero(~self._routes.any(axis=1)))
        if target.dim > 1 and len(at_home):
            radial = lines.radial(
                len(self._along), at_home[: max(_FEWEST_RADIAL, count // _RADIAL_SHARE)]
            )
            self._tails = Tails.joined(self._tails, radial)
        self._tails, self.below_rounding = below_rounding(sampler, self._tails, len(self._along))
        self.has_edge, self.has_cliff = bool(lines.edges), any(lines.edges)
        self._f, self._extras = self._measure(self._tails)
        homes, self._home_rows = np.unique(self._tails.home, return_inverse=True)
        self._homes = z[homes], g[homes], f[homes], sample.flat_extras()[homes]
        steepest = self._tails.excess[self._tails.rarity > _EVER].max(initial=0)
        self.is_steep = bool(steepest * pace.pushes.max() > _STEEP)
        self._waits, self._is_diffused_to = self._waiting_times()
        self._wild: Array | None = None

    def _measure(self, tails: Tails) -> tuple[Floats, Floats]:
        """The quantities less their origin, and a map's extras."""
        target, dim = self._sampler.target, tails.z.shape[1]
        unknowns = self._sampler.metric.to_x(tails.z) if target.map is None else tails.more[:, :dim]
        return target.quantities_at(unknowns) - self._sampler.origin, tails.more[:, dim:]

    def _along_hyperparameters(self, first_family: int) -> Tails:
        along = self._along[-len(self._hyper) :]
        return self._lines.stratified(along, self._keys, first_family, self._rng)

    def _waiting_times(self) -> tuple[Floats, Array]:
        """In independent draws. What a leap reaches is visited about as often as it is likely.

        Also, whether it is the chains' diffusion that sets each wait.
        """
        tails, pace = self._tails, self._pace
        by_chance = 1 / tails.rarity
        if self.is_steep:  # A spot that is hard to leave is as hard to enter.
            ease = np.exp(-np.square(np.outer(tails.excess, pace.pushes)) / 2).mean(axis=1)
            by_chance = by_chance * (2 / ease - 1)  # Half the blind steps lead further in.
        by_diffusion = tails.passage / pace.time / pace.correlation_steps
        is_leapt_to = np.isin(tails.family, self._stretched())
        if self._leaps:
            is_leapt_to |= (fold(self._leaps, tails.z)[2] != self._routes[tails.home]).any(axis=1)
        by_leaps = np.where(is_leapt_to, by_chance * (1 + np.abs(np.log(tails.reach))), np.inf)
        waits = np.maximum(by_chance, np.minimum(by_diffusion, by_leaps))
        return waits, waits == by_diffusion

    def _visit_lengths(self) -> Floats:
        """In independent draws. A path that diffuses into a tail stays as long in each e-fold of
        it that it crosses, in and out, with gaps that are half the deepest on average."""
        stay, depth = self._waits * self._tails.rarity, np.log(RARE / self._tails.rarity)
        return stay + np.where(self._is_diffused_to, (stay - 1) * np.maximum(depth, 0), 0)

    def _stretched(self) -> list[int]:
        """The families that have a stretch of their own."""
        families = list[int]()
        for leap in (leap for leap in self._leaps if leap.odds is None):
            if len(leap.stretch):
                families += map(
                    int, np.flatnonzero(directions.are_alike(self._along, leap.left[:, 0]))
                )
            else:
                families.append(len(self._along))
        return families

    def stretches(self, tolerance: Floats) -> list[Leap]:
        """Leaps for the slow tails that matter, and that would cost more than all the rest."""
        tails, claimed, found = self._tails, self._sampler.target.claimed, []
        stay = np.where(tails.excess > 0, 0, self._waits * tails.rarity)
        # A stretch of one hyperparameter alone would leave a tail that bends.
        alone = range(len(self._along) - len(self._hyper), len(self._along))
        for family in np.setdiff1d(tails.family[stay > _SLOW], [*self._stretched(), *alone]):
            slow = (stay > _SLOW) & (tails.family == family)
            gaps = finite(np.abs(self._f[slow] - self._mean)[:, claimed])
            shifts = tails.weight[slow, None] * gaps
            cost = (
                (shifts * gaps).T @ stay[slow] / (self._variance[claimed] + tolerance[claimed] ** 2)
            )
            cost[shifts.sum(axis=0) < _MATTERS * tolerance[claimed]] = 0
            if cost.max() > 1:
                reach = float(
                    np.exp(np.average(np.log(tails.reach[slow]), weights=shifts[:, cost.argmax()]))
                )
                if family == len(self._along):
                    found.append(Leap.outwards(self._along.shape[1], reach))
                else:
                    found.append(Leap.along(self._along[family], max(reach, _LEAST_STRETCH)))
        return found

    def anchors(self) -> Anchors:
        """The tails of fresh lines along a map's hyperparameters. The audit never sees these."""
        tails = below_rounding(self._sampler, self._along_hyperparameters(0), len(self._hyper))[0]
        f, extras = self._measure(tails)
        stay = np.maximum(
            tails.passage * tails.rarity / self._pace.time / self._pace.correlation_steps, 1
        )
        arrays = tails.z, tails.g, f, extras, tails.weight * stay
        is_sound = np.isfinite(np.column_stack(arrays)).all(axis=1)
        return Anchors(*(array[is_sound] for array in arrays))

    def wild(self, eps: float, explainer: Explainer) -> Array:
        """The quantities with no finite variance. A spread below `eps` is of no account."""
        if self._wild is None:
            self._wild = self._find_wild(eps, explainer)
        return self._wild

    def _find_wild(self, eps: float, explainer: Explainer) -> Array:
        """With no warp, which would carry a ray past the map's reach before it has a slope."""
        target, metric = self._sampler.target.unwarped, self._sampler.metric
        evaluate = partial(self._meter.evaluate, target.force)
        alone = 1.0 * (
            np.append(self._axes, np.setdiff1d(self._hyper, self._axes))[:, None]
            == np.arange(target.dim)
        )
        rays = np.vstack(
            [alone, metric.mix(self._along)] if metric.cost or len(self.ridges) else [alone]
        )
        moments = self._sampler.origin + self._mean, self._variance + eps**2
        return wild_quantities(
            evaluate, target, metric, metric.scale * rays, moments, explainer, self._rng
        )

    def unseen(
        self, controls: Controls, sample: Sample, points: Floats, masses: Floats, wild: Array
    ) -> Unseen:
        """`points` (in x) stand for `masses` that are known to be out of any run's reach.

        No error is known for the `wild` quantities.
        """
        tails, target, metric = self._tails, self._sampler.target, self._sampler.metric
        some = slice(None, None, max(1, len(sample.flat()[0]) // _STATES_FOR_A_MEAN))
        z, g, f = (part[some] for part in sample.flat())
        usual = controls.residuals(z, g, f, metric, sample.flat_extras()[some])
        gaps = controls.residuals(tails.z, tails.g, self._f, metric, self._extras)
        gaps -= usual.mean(axis=0)
        gaps, raw = finite(gaps), finite(self._f - self._mean)
        at_home = controls.residuals(*self._homes[:3], metric, self._homes[3]) - usual.mean(axis=0)
        self._trim_homes(gaps, at_home, usual.std(axis=0))
        weighted, stay = tails.weight[:, None] * gaps, self._visit_lengths()
        waits, shifts, variances = binned(self._waits, weighted, weighted * gaps * stay[:, None])
        if len(points):
            beyond = np.abs(target.quantities(points) - self._sampler.origin - self._mean)
            shifts[-1] = np.abs(shifts[-1]) + masses @ np.nan_to_num(beyond, posinf=0)
        shifts[-1, wild] = np.inf
        families = 1.0 * (np.arange(len(self._along) + 1)[:, None] == tails.family)
        spread = (families * tails.weight * (self._waits > len(sample.flat()[0]))) @ raw**2
        left = np.maximum(np.einsum("ij,ij->j", weighted, gaps), usual.var(axis=0))
        is_exact = (left <= _EXACT**2 * self._variance) & (not target.traits.has_cases)
        return Unseen(waits, shifts, variances, spread.max(axis=0), is_exact)

    def _trim_homes(self, gaps: Floats, at_home: Floats, spread: Floats) -> None:
        """What is the same all along a line belongs to its draw, and says nothing of the tails. Of
        many quantities, some are always far out in that draw, so it counts up to a usual
        `spread`."""
        lines = self._tails.family * len(at_home) + self._home_rows
        starts = np.flatnonzero(np.diff(lines, prepend=-1))
        lengths = np.diff(starts, append=len(lines))
        for length in np.unique(lengths):
            first = starts[lengths == length]
            rows, home = first + np.arange(length)[:, None], at_home[self._home_rows[first]]
            along = gaps[rows]
            common = np.clip(
                0, np.minimum(along.min(axis=0), home), np.maximum(along.max(axis=0), home)
            )
            excess = finite(common - np.clip(common, -spread, spread))
            if excess.any():
                gaps[rows] = along - excess


def _examined_hyperparameters(sampler: Sampler) -> Ints:
    """Under a map it is these that are far from normal, the widest most of all."""
    target = sampler.target
    hyper = np.zeros(0, np.int64) if target.map is None else target.map.hyper
    most = int(np.clip(_HYPER_NUMBERS / target.dim, 1, _MOST_HYPER))
    return hyper[np.argsort(-sampler.metric.scale[hyper], kind="stable")[:most]]
