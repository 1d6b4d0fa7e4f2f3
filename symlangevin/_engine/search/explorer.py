"""Find the components of a law: from the formula's mixtures, and by descents from afar."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..adapt.descent import Evaluate, Spot, polished, spot_at
from ..adapt.laplace import secant_fit
from ..adapt.rounding import is_noise
from ..adapt.start import Basin, heaviest, slide
from ..audit.directions import normals
from ..chains.leaps import fold
from ..execution.meter import Meter
from ..metrics.base import Metric
from ..metrics.spectral import Spectral
from ..target import Target
from .atlas import Atlas, Component
from .marginal import Marginal
from .starts import HOME, axis_dips, dips_along, far_starts, plain_starts, range_dips, roll_in

_MOST_COMPONENTS = 256
"""Of the formula's mixtures. Each takes a descent."""
_MOST_ROUNDS, _BARREN_ROUNDS = 32, 2
"""Once there are several modes, the search goes on until so many rounds in a row add none."""
_FRUITLESS = 6
"""Full descents in a round that may add nothing."""
_TOO_HIGH, _TOO_HIGH_EACH = 40, 3
"""Nats above the hub, and more for each unknown: as for a mode twenty times as wide."""
_LEAST_BARRIER = 0.01
_ARRIVED = 0.3
"""A descent that ends within this many scales of a known mode needs no closer look."""
_FRACTIONS = np.concatenate([np.geomspace(1e-3, 0.5, WIDTH), 1 - np.geomspace(1e-3, 0.4, WIDTH)])


def is_separate(evaluate: Evaluate, a: Spot, b: Spot) -> bool:
    """Whether the potential rises above both ends on the way between two points."""
    values = evaluate(a.x + _FRACTIONS[:, None] * (b.x - a.x))[0]
    return bool(values.max() > max(a.value, b.value) + _LEAST_BARRIER)


def _by_promise(z: Floats, values: Floats, ceiling: float) -> list[int]:
    """The lowest and the furthest in turn: a long valley at home has many low points."""
    low = np.flatnonzero(values < ceiling)
    keys = values[low], -np.linalg.norm(z[low], axis=1)
    turns = np.column_stack([low[np.argsort(key, kind="stable")] for key in keys])
    return list(dict.fromkeys(map(int, turns.ravel())))


class Explorer:
    """`atlas` holds what has been found. Its hub's shape is at first the bulk's own `metric`."""

    def __init__(
        self,
        target: Target,
        meter: Meter,
        rng: np.random.Generator,
        bulk: tuple[Basin, Spectral],
        negligible: float,
        inverse: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """`inverse` takes the model's own unknowns to the coordinates of the target's map."""
        self._inverse = inverse
        self._target, self._meter, self._rng, self._negligible = target, meter, rng, negligible
        self._evaluate: Evaluate = partial(meter.evaluate, target.force)
        self._basin, self._frame = bulk
        self._given = None
        marginal = Marginal.of(target, self._evaluate, self._basin.spot.x)
        if marginal is not None and marginal.holds_far_out:
            self._evaluate, self._given = marginal.beside_normals, marginal.given
        self._components: list[Component] = []
        self._modes, self._tried = [self._basin.spot], [self._basin.spot.x]
        self.atlas = Atlas(Component(self._frame, self._frame.log_volume - self._basin.spot.value))

    def search(self) -> None:
        """A law that is proved convex has nothing more to find."""
        if self._target.traits.has_one_mode:
            return
        self._visit_mixtures()
        barren, scanned = 0, list[Component]()
        for _ in range(_MOST_ROUNDS):
            known = [self.atlas.hub, *self.atlas.joined]
            around = next((c for c in known if c not in scanned), None)
            metric = (around or self.atlas.hub).shape
            if around is not None:
                scanned.append(around)
            starts = self._starts(metric, scans=around is not None)
            barren = 0 if self._descend_from(metric, starts) else barren + 1
            if barren >= (_BARREN_ROUNDS if self.atlas.leaps else 1) or (
                self.atlas.is_full and self.atlas.hub in scanned
            ):
                return
        self.atlas = replace(self.atlas, is_full=not barren)

    def _starts(self, metric: Metric, *, scans: bool) -> Floats:
        """Where the effects follow the unknowns that are given, only those need move."""
        target, rng, given = self._target, self._rng, self._given
        starts = [far_starts(target.dim, rng)]
        if scans:
            starts.append(metric.to_z(self._before_warp(plain_starts(metric.centre, rng))))
            if given is None:
                starts.append(axis_dips(self._evaluate, metric, target.force.cost, rng))
            else:
                starts.append(
                    dips_along(self._evaluate, metric, normals(metric, given), target.force.cost)
                )
            starts += [self._range_dips(metric), self._unmapped_starts(metric)]
        if given is None:
            return np.vstack(starts)
        is_given = np.isin(np.arange(target.dim), given)
        return metric.to_z(np.where(is_given, metric.to_x(np.vstack(starts)), metric.centre))

    def _range_dips(self, metric: Metric) -> Floats:
        """Of the bounded unknowns that a map at most warps."""
        target, bounded = self._target, self._target.bounded
        if target.map is not None:
            bounded = np.intersect1d(bounded, target.map.hyper)
        cost = target.force.cost
        return range_dips(self._evaluate, metric, bounded, cost, self._rng, self._before_warp)

    def _before_warp(self, points: Floats) -> Floats:
        return points if self._target.map is None else self._target.map.before_warp(points)

    def _unmapped_starts(self, metric: Metric) -> Floats:
        """Signs and ranges mean something in the model's own unknowns, and nothing under a map."""
        target = self._target
        if target.map is None or self._inverse is None or self._given is not None:
            return np.zeros((0, target.dim))
        own = Spectral.diagonal(target.unknowns(metric.centre[None])[0], np.ones(target.dim))
        force, bounded = target.unmapped.force, np.setdiff1d(target.bounded, target.map.hyper)
        dips = range_dips(partial(self._meter.evaluate, force), own, bounded, force.cost, self._rng)
        z = np.vstack([own.to_z(plain_starts(own.centre, self._rng)), dips])
        z[:, target.map.hyper] = 0
        return metric.to_z(self._before_warp(self._inverse(own.to_x(z))))

    def search_along(self, metric: Metric, directions: Floats) -> bool:
        """Whether lines in these whitened directions lead to anything new."""
        if self._target.traits.has_one_mode or self._given is not None:
            return False
        dips = dips_along(self._evaluate, metric, directions, self._target.force.cost)
        dips = dips[np.abs(dips).max(axis=1, initial=0) > HOME]
        if len(dips):  # These lines follow valleys, so a dip on one is already low if it matters.
            dips = dips[self._evaluate(metric.to_x(dips))[0] < self._ceiling()]
        return bool(len(dips)) and self._descend_from(metric, dips)

    def _visit_mixtures(self) -> None:
        kernel, count = self._target.traits.components or (None, 0)
        for number in range(min(count, _MOST_COMPONENTS)):

            def alone(points: Floats, number: int = number) -> tuple[Floats, Floats]:
                assert kernel is not None
                return self._meter.evaluate(
                    kernel, points, np.full((len(points), 1), float(number))
                )

            start = spot_at(alone, self._basin.spot.x)
            if np.isfinite(start.value) and (
                basin := self._settle(alone, slide(alone, start, self._basin.scale, self._rng))
            ):
                self._add(alone, basin)

    def _descend_from(self, metric: Metric, starts: Floats) -> bool:
        """Whether any start leads to something new. A new hub ends the round, to be scanned."""
        z, values = roll_in(self._evaluate, metric, starts)
        fruitless, grew, hub = 0, False, self.atlas.hub.shape
        for lane in _by_promise(z, values, self._ceiling()):
            has_moved = np.abs(hub.to_z(self.atlas.hub.shape.centre)).max() > HOME
            if fruitless == _FRUITLESS or has_moved:
                break
            x = metric.to_x(z[lane])
            if not values[lane] < self._ceiling() or self._is_known(x):
                continue
            self._tried.append(x)
            spot, scale = spot_at(self._evaluate, x), self._basin.scale
            stops = slide(self._evaluate, spot, scale, self._rng, self._is_back)
            basin = None if self._is_back(stops[-1].spot.x) else self._settle(self._evaluate, stops)
            if (
                basin is not None
                and self._is_new_mode(basin.spot)
                and self._add(self._evaluate, basin)
            ):
                grew = True
                if self.atlas.is_full:
                    break
            else:
                fruitless += 1
        return grew

    def _ceiling(self) -> float:
        lowest = min(mode.value for mode in self._modes)
        free = self._target.dim if self._given is None else len(self._given)
        return lowest + _TOO_HIGH + _TOO_HIGH_EACH * free

    def _settle(self, evaluate: Evaluate, stops: list[Basin]) -> Basin | None:
        """The mode that a descent has reached: none down a funnel, or in rounding noise."""
        last = stops[-1]
        if heaviest(stops) is not last or not last.is_resolved:
            return None
        if is_noise(evaluate, last.spot.x, last.scale, self._rng):
            return None
        return Basin(polished(evaluate, last.spot, last.scale), last.scale)

    def _distance_home(self, x: Floats) -> float:
        z = self.atlas.hub.shape.to_z(x[None])
        return float(np.abs(fold(self.atlas.leaps, z)[0]).max())

    def _is_back(self, x: Floats) -> bool:
        return self._distance_home(x) < _ARRIVED

    def _is_known(self, x: Floats) -> bool:
        z = self.atlas.hub.shape.to_z(np.array([x, *self._tried]))
        return bool(min(self._distance_home(x), np.abs(z[1:] - z[0]).max(axis=1).min()) < HOME)

    def _is_new_mode(self, spot: Spot) -> bool:
        self._tried.append(spot.x)
        if self._modes[0] is self._basin.spot:
            self._modes[0] = replace(polished(self._evaluate, self._basin.spot, self._basin.scale))
        if not all(is_separate(self._evaluate, spot, mode) for mode in self._modes):
            return False
        self._modes.append(spot)
        return True

    def _add(self, evaluate: Evaluate, basin: Basin) -> bool:
        """Whether the basin changed the hub or the leaps. The bulk is fitted in the same way."""
        if not self._components:
            self._components.append(self._fit(self._evaluate, self._basin) or self.atlas.hub)
        component, before = self._fit(evaluate, basin), self.atlas
        if component is None:
            return False
        self._components.append(component)
        self.atlas = Atlas.of(self._components, self._negligible)
        moved = np.abs(before.hub.shape.to_z(self.atlas.hub.shape.centre)).max() > HOME
        return bool(moved or len(self.atlas.leaps) > len(before.leaps))

    def _fit(self, evaluate: Evaluate, basin: Basin) -> Component | None:
        size = min(1.0, float((basin.scale / self._basin.scale).min()))
        shape = secant_fit(evaluate, basin.spot.x, self._frame, size)
        if shape is None or not np.isfinite(shape.log_volume):
            return None
        return Component(shape, shape.log_volume - basin.spot.value)
