"""Fit a map to a potential, before the pilot proper: a sparse metric, or conditional whitening.

Newton's method places the effects with the hyperparameters held, and then those descend with the
effects following. A joint descent would slide into a funnel's neck. Short runs of chains then give
the points over which the terms' curvature is averaged.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, Floats, Ints
from ..._runtime.lanes import WIDTH
from ..chains.local import BATCHES
from ..maps.assembly import Assembly
from ..maps.base import ROUGHER, SINGULAR, Map
from ..maps.conditional import ConditionalMap
from ..maps.design import Design
from ..maps.fixed import FixedMap
from ..metrics.balance import balance_coordinates
from ..metrics.spectral import Spectral
from ..search.marginal import Marginal
from ..target import Target
from .descent import FAR, Spot, coordinate_scales, descend, line_search, spot_at
from .profiles import warp_for
from .start import disperse
from .stepping import Stepping
from .windows import Bench, states_per_window

_NEWTON_STEPS, _NEWTON_GAIN, _FUNNEL_LOSS = 40, 0.5, 3
"""Newton's method ends on a gain of less than this, or once a funnel has cost this much mass."""
_FAR_ABOVE = 10
"""Nats for each unknown."""
_ALTERNATIONS, _DESCENT_STEPS, _DESCENT_GAIN, _SCALE_ROUNDS = 8, 16, 0.05, 8
_WEAKEST_SPRING, _WEAKEST_FITTED_SPRING = 1e-2, 0.1
"""The least curvature of an effect: times what finite moves show, and then over its variance."""
_STATES, _MOST_WINDOWS, _FORMS = 128, 8, 1.5e7
"""A refit takes so many states, within so many values of the forms."""
_FORMS_PER_UNKNOWN = 2500
"""Where each effect has many rows, the forms hardly move from one state to the next."""
_STILL, _CENTRED, _SAME_STEP = 1.0, 0.2, 1.5
"""The refits end once a window moves each hyperparameter by fewer standard deviations than this,
the unknowns by fewer than this on the whole, and the step by less than this factor."""
_MOST_DOUBLINGS, _NORMAL = 3, 1e-5
_POLYNOMIAL_WEIGHTS = 2e6
"""Applied to every block's sums, and kept in every checkpoint."""


@dataclass(frozen=True, eq=False)
class Whitened:
    """A bench under the fitted map, and chains at `x` that are near their law.

    The coordinates that `is_plain` marks hold nothing for an audit to find.
    """

    bench: Bench
    assembly: Assembly
    x: Floats
    stepping: Stepping
    is_plain: Array

    @property
    def hyper(self) -> Ints:
        assert self.bench.target.map is not None
        return self.bench.target.map.hyper

    @property
    def centre(self) -> Floats:
        """The effects are at the map's own. In many dimensions, the mean of a few chains is off by
        many standard deviations in one direction, which an audit would take for a ridge."""
        centre = np.zeros(self.x.shape[1])
        centre[self.hyper] = self.x[:, self.hyper].mean(axis=0)
        return centre


class Whitening:
    def __init__(self, bench: Bench, design: Design, *, may_travel: bool) -> None:
        self._bench, self._design, self._may_travel = bench, design, may_travel
        self._hyper, self._scale = design.outline.hyper, np.ones(bench.target.dim)

    def fit(self, start: Spot) -> Whitened | None:
        """`None` where the formula's Q is of no use: the plain pilot then says what is wrong."""
        found = self._start(start)
        if found is None:
            return None
        assembly, map, metric = found
        x = disperse(self._bench.under(map).evaluate, [metric] * WIDTH, self._bench.rng)
        stepping = Stepping(self._bench, may_travel=self._may_travel)
        for window in range(_MOST_WINDOWS):
            bench, step, before = self._bench.under(map), stepping.step, metric
            x, points, metric = self._window(bench, stepping.on(bench), metric, x, window)
            moved = np.abs(metric.centre - before.centre) / metric.scale
            is_still = moved[self._hyper].max(initial=0) < _STILL
            if not self._design.is_exact:
                is_still &= (
                    np.sqrt(np.mean(moved**2)) < _CENTRED and stepping.step < _SAME_STEP * step
                )
                assembly, map = self._refitted(bench.target, points) or (assembly, map)
                metric, x = self._afresh(metric, x)
            if is_still and (window or self._design.is_exact):
                break
        if isinstance(map, ConditionalMap):
            scale = np.maximum(points.std(axis=0), metric.scale)
            most = _POLYNOMIAL_WEIGHTS / (2 * self._bench.target.count)
            warp = warp_for(self._bench.under(map).evaluate, self._hyper, x, metric.centre, scale)
            map = replace(map.with_polynomials(metric.centre, scale, most), warp=warp)
            x = map.before_warp(x)
        bench = self._bench.under(map)
        return Whitened(bench, assembly, x, stepping.on(bench), self._plain(bench, x))

    def _plain(self, bench: Bench, x: Floats) -> Array:
        """The effects, if the formula makes them independent standard normals and the forces at `x`
        bear that out, and if every quantity is linear in them."""
        target = bench.target
        is_effect = ~np.isin(np.arange(target.dim), self._hyper)
        if not (self._design.is_exact and len(self._hyper) and target.count == target.dim):
            return np.zeros(target.dim, bool)
        forces, unknowns, _ = np.split(
            bench.meter.evaluate(target.everything, x)[1], [target.dim, 2 * target.dim], axis=1
        )
        holds = (np.abs(forces - x) < _NORMAL) & (target.quantities_at(unknowns) == unknowns)
        return is_effect & holds[:, is_effect].all()

    def _window(
        self, bench: Bench, stepping: Stepping, metric: Spectral, x: Floats, number: int
    ) -> tuple[Floats, Floats, Spectral]:
        """Where the chains end, their states on the way, and a diagonal metric fitted to those."""
        chains = stepping.chains(metric, x)
        stepping.tune(chains)
        stepping.loosen()
        thin = 1 << min(max(number - 1, 0), _MOST_DOUBLINGS)
        sample = chains.sample(stepping.step, states_per_window(bench.target, _STATES), thin)
        bench.keep(chains.sampler, sample, stepping.step)
        (z, g, _), x = sample.flat(), chains.x
        x[chains.streaks >= sample.steps] = x[np.argmin(chains.streaks)]  # It never moved.
        stretch = balance_coordinates(z - z.mean(axis=0), g - g.mean(axis=0))
        points = metric.to_x(z)
        return x, points, Spectral.diagonal(points.mean(axis=0), metric.scale * stretch)

    def _refitted(self, target: Target, points: Floats) -> tuple[Assembly, Map] | None:
        forms = sum(term.forms.shape[0] for term in self._design.outline.terms if not term.degree)
        most = min(_FORMS, _FORMS_PER_UNKNOWN * target.dim)
        count = int(np.clip(most / max(forms, 1), BATCHES * BATCHES, len(points)))
        unknowns = target.unknowns(points[np.linspace(0, len(points) - 1, count).astype(int)])
        self._bench.meter.spend(count)
        spread = unknowns.var(axis=0)
        if not (np.isfinite(spread).all() and spread.all()):
            return None
        assembly = Assembly(self._design, unknowns, _WEAKEST_FITTED_SPRING / spread)
        return None if (map := assembly.map()) is None else (assembly, map)

    def _afresh(self, metric: Spectral, x: Floats) -> tuple[Spectral, Floats]:
        """A refit takes over the centre and the scale that the metric had found for the effects."""
        is_hyper = np.isin(np.arange(len(metric.centre)), self._hyper)
        fresh = Spectral.diagonal(metric.centre * is_hyper, np.where(is_hyper, metric.scale, 1.0))
        return fresh, fresh.to_x(metric.to_z(x))

    def _start(self, spot: Spot) -> tuple[Assembly, Map, Spectral] | None:
        """The effects and the hyperparameters move in turn, while Laplace's mass grows by that.

        A descent cannot see that the curvature would change with the effects. Where they multiply
        one another, the turns would otherwise creep into a funnel.
        """
        hyper, scale, best = self._hyper, np.ones_like(spot.x), None
        for _ in range(_ALTERNATIONS):
            if (found := self._newton(spot)) is None:
                break
            (assembly, map), centre = found, np.zeros_like(spot.x)
            centre[hyper], bench = spot.x[hyper], self._bench.under(map)
            mass = -spot_at(bench.evaluate, centre).value
            if best is not None and not mass > best[0]:
                break
            best = mass, assembly, map, centre.copy()
            if not len(hyper):
                break
            gain = self._descend(bench, centre, scale)
            if not (np.isfinite(gain) and np.abs(centre).max() < FAR):
                return None
            if gain < _NEWTON_GAIN:
                break
            spot = spot_at(self._bench.evaluate, bench.target.unknowns(centre[None])[0])
        if best is None:
            return None
        _, assembly, map, centre = best
        rough = assembly.map(ROUGHER)
        if (
            rough is None
            or not self._place(rough, centre)[0] - self._place(map, centre)[0] < SINGULAR
        ):
            return None
        return assembly, map, Spectral.diagonal(centre, scale)

    def _place(self, map: Map, x: Floats) -> tuple[float, Floats]:
        """log det L, and the model's own unknowns."""
        log_det, unknowns = self._bench.target.under(map).placing(x[None])
        return map.log_det if isinstance(map, FixedMap) else float(log_det[0]), unknowns[0]

    def _newton(self, spot: Spot) -> tuple[Assembly, Map] | None:
        """The map at the heaviest point on the way down, with the hyperparameters held."""
        bench, design = self._bench, self._design
        origin, best, most = np.zeros_like(spot.x), None, -np.inf
        origin[self._hyper] = spot.x[self._hyper]
        for _ in range(_NEWTON_STEPS):
            if not design.is_exact:
                self._scale = coordinate_scales(bench.evaluate, spot, self._scale, bench.rng, 2)
            assembly = Assembly(design, spot.x[None], _WEAKEST_SPRING / self._scale**2)
            if (map := assembly.map()) is None or design.is_exact:
                return best if map is None else (assembly, map)
            log_det, aim = self._place(map, origin)
            if (mass := -spot.value - log_det) < most - _FUNNEL_LOSS:
                break
            if mass > most:
                best, most = (assembly, map), mass
            lower = line_search(bench.evaluate, spot, aim - spot.x)
            if lower is None or spot.value - lower.value < _NEWTON_GAIN:
                break
            if spot.value - lower.value > _FAR_ABOVE * len(spot.x):
                lower = self._nearer(lower)
            if not (np.abs(lower.x).max() < FAR and np.isfinite(lower.value)):
                return None
            spot = lower
        return best

    def _nearer(self, spot: Spot) -> Spot:
        """Far above the bulk a quadratic is a poor guide, and a plain descent far cheaper."""
        bench, effects = self._bench, self._design.pattern.order
        held = Marginal(bench.evaluate, effects, spot.x)
        first = Spot(spot.x[effects], spot.value, spot.force[effects])
        scale = coordinate_scales(held.alone, first, self._scale[effects], bench.rng, 2)
        last, _ = descend(held.alone, first, scale, _DESCENT_STEPS, len(effects))
        return spot_at(bench.evaluate, held.whole(last.x[None])[0])

    def _descend(self, bench: Bench, centre: Floats, scale: Floats) -> float:
        """Move the hyperparameters of `centre` down, find their `scale`, and give the fall."""
        hyper = self._hyper
        evaluate = Marginal(bench.evaluate, hyper, centre.copy()).alone
        first = spot_at(evaluate, centre[hyper])
        if not np.isfinite(first.value):
            return np.nan
        scale[hyper] = coordinate_scales(evaluate, first, scale[hyper], bench.rng, _SCALE_ROUNDS)
        last, _ = descend(evaluate, first, scale[hyper], _DESCENT_STEPS, _DESCENT_GAIN)
        centre[hyper] = last.x
        scale[hyper] = coordinate_scales(evaluate, last, scale[hyper], bench.rng, _SCALE_ROUNDS)
        return first.value - last.value
