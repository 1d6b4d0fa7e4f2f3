"""Fit a map to a potential, before the pilot proper: a sparse metric, or conditional whitening.

Newton's method places the effects with the hyperparameters held, and then those descend with the
effects following. A joint descent would slide into a funnel's neck. Short runs of chains then give
the points over which the terms' curvature is averaged.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..chains.local import BATCHES
from ..maps.assembly import JITTER, Assembly
from ..maps.base import Map
from ..maps.conditional import ConditionalMap
from ..maps.design import Design, design_for
from ..maps.fixed import FixedMap
from ..metrics.balance import balance_coordinates
from ..metrics.spectral import Spectral, affords_dense
from ..target import Goal, Outliner, Target
from .descent import FAR, Spot, coordinate_scales, descend, line_search, spot_at
from .start import disperse
from .stepping import Stepping
from .windows import Bench, states_per_window

_SMALL, _SPARSE = 200, 16
"""Up to so many unknowns a dense metric is cheap. Beyond, a sparse one replaces it if it has this
many times fewer entries."""
_NEWTON_STEPS, _NEWTON_GAIN, _FUNNEL_LOSS = 40, 0.5, 10
"""Newton's method ends on a gain of less than this, or once a funnel has cost this much mass."""
_ALTERNATIONS, _DESCENT_STEPS, _DESCENT_GAIN, _SCALE_ROUNDS = 8, 16, 0.05, 8
_WEAKEST_SPRING, _WEAKEST_FITTED_SPRING = 1e-2, 0.1
"""The least curvature of an effect: times what finite moves show, and then over its variance."""
_STATES, _MOST_WINDOWS, _FORMS = 128, 8, 1.5e7
"""A refit takes so many states, within so many values of the forms."""
_STILL, _SAME_STEP = 1.0, 1.5
"""The refits end once the hyperparameters move by fewer standard deviations than this, and the
step by less than this factor."""
_SINGULAR = 2.0
"""A hundred times the jitter adds log(10) to log det L for each flat direction."""
_POLYNOMIAL_WEIGHTS = 2e6


@dataclass(frozen=True, eq=False)
class Whitened:
    """A bench under the fitted map, and chains at `x` that are near their law."""

    bench: Bench
    x: Floats
    stepping: Stepping


def choose_design(target: Target, goal: Goal, outliner: Outliner | None) -> Design | None:
    """A mixture's components are looked for in the model's own unknowns, so it has no map."""
    if outliner is None or target.traits.components is not None:
        return None
    outline = outliner.hierarchy() if goal.reparametrize else None
    design = None if outline is None else design_for(outline, target.force.cost)
    if design is not None or target.dim <= _SMALL or (outline := outliner.flat()) is None:
        return design
    design = design_for(outline, target.force.cost)
    if design is None or len(design.pattern.places) == target.dim:
        return None
    is_sparse = _SPARSE * len(design.pattern.places) < target.dim**2
    return design if is_sparse or not affords_dense(target) else None


class Whitening:
    def __init__(self, bench: Bench, design: Design, *, may_travel: bool) -> None:
        self._bench, self._design, self._may_travel = bench, design, may_travel
        self._hyper, self._scale = design.outline.hyper, np.ones(bench.target.dim)

    def fit(self, start: Spot) -> Whitened | None:
        """`None` where the formula's Q is of no use: the plain pilot then says what is wrong."""
        found = self._start(start)
        if found is None:
            return None
        map, metric = found
        x = disperse(self._bench.under(map).evaluate, [metric] * WIDTH, self._bench.rng)
        stepping = Stepping(self._bench, may_travel=self._may_travel)
        for window in range(_MOST_WINDOWS):
            bench, step = self._bench.under(map), stepping.step
            chains = stepping.on(bench).chains(metric, x)
            stepping.tune(chains)
            sample = chains.sample(stepping.step, states_per_window(bench.target, _STATES), 1)
            bench.keep(chains.sampler, sample, stepping.step)
            z, g, _ = sample.flat()
            x, points, before = chains.x, metric.to_x(z), metric
            x[chains.streaks >= sample.steps] = x[np.argmin(chains.streaks)]
            del chains, sample
            stretch = balance_coordinates(z - z.mean(axis=0), g - g.mean(axis=0))
            metric = Spectral.diagonal(points.mean(axis=0), metric.scale * stretch)
            if not self._design.is_exact:
                map = self._refitted(bench.target, points) or map
                metric, x = self._afresh(metric, x)
            stepping.loosen()
            moved = np.abs(metric.centre - before.centre) / metric.scale
            is_still = moved[self._hyper].max(initial=0) < _STILL
            if is_still and (
                self._design.is_exact or (window and stepping.step < _SAME_STEP * step)
            ):
                break
        if isinstance(map, ConditionalMap):
            scale = np.maximum(points.std(axis=0), metric.scale)
            most = _POLYNOMIAL_WEIGHTS / (2 * self._bench.target.count)
            map = map.with_polynomials(metric.centre, scale, most)
        bench = self._bench.under(map)
        return Whitened(bench, x, stepping.on(bench))

    def _refitted(self, target: Target, points: Floats) -> Map | None:
        forms = sum(term.forms.shape[0] for term in self._design.outline.terms if not term.degree)
        count = int(np.clip(_FORMS / max(forms, 1), BATCHES * BATCHES, len(points)))
        unknowns = target.unknowns(points[np.linspace(0, len(points) - 1, count).astype(int)])
        self._bench.meter.spend(count)
        spread = unknowns.var(axis=0)
        if not (np.isfinite(spread).all() and spread.all()):
            return None
        return Assembly(self._design, unknowns, _WEAKEST_FITTED_SPRING / spread).map()

    def _afresh(self, metric: Spectral, x: Floats) -> tuple[Spectral, Floats]:
        """A refit takes over the centre and the scale that the metric had found for the effects."""
        is_hyper = np.isin(np.arange(len(metric.centre)), self._hyper)
        fresh = Spectral.diagonal(metric.centre * is_hyper, np.where(is_hyper, metric.scale, 1.0))
        return fresh, fresh.to_x(metric.to_z(x))

    def _start(self, spot: Spot) -> tuple[Map, Spectral] | None:
        centre, scale = np.zeros_like(spot.x), np.ones_like(spot.x)
        for _ in range(_ALTERNATIONS):
            found = self._newton(spot)
            if found is None:
                return None
            (assembly, map), centre[self._hyper] = found, spot.x[self._hyper]
            if not len(self._hyper):
                break
            bench = self._bench.under(map)
            gain = self._descend(bench, centre, scale)
            if not (np.isfinite(gain) and np.abs(centre).max() < FAR):
                return None
            spot = spot_at(self._bench.evaluate, bench.target.unknowns(centre[None])[0])
            if gain < _NEWTON_GAIN or (self._design.is_exact and gain < _DESCENT_STEPS):
                break
        rough = assembly.map(100 * JITTER)
        if (
            rough is None
            or not self._log_det(rough, centre) - self._log_det(map, centre) < _SINGULAR
        ):
            return None
        return map, Spectral.diagonal(centre, scale)

    def _log_det(self, map: Map, x: Floats) -> float:
        if isinstance(map, FixedMap):
            return map.log_det
        return float(self._bench.target.under(map).placing(x[None])[0][0])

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
            mass = -spot.value - (map.log_det if isinstance(map, FixedMap) else 0)
            if mass < most - _FUNNEL_LOSS:
                break
            if mass > most:
                best, most = (assembly, map), mass
            aim = bench.target.under(map).unknowns(origin[None])[0]
            lower = line_search(bench.evaluate, spot, aim - spot.x)
            if lower is None or spot.value - lower.value < _NEWTON_GAIN:
                break
            if not (np.abs(lower.x).max() < FAR and np.isfinite(lower.value)):
                return None
            spot = lower
        return best

    def _descend(self, bench: Bench, centre: Floats, scale: Floats) -> float:
        """Move the hyperparameters of `centre` down, find their `scale`, and give the fall."""
        hyper = self._hyper

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            x = np.zeros((len(points), len(centre)))
            x[:, hyper] = points
            values, forces = bench.evaluate(x)
            return values, forces[:, hyper]

        first = spot_at(evaluate, centre[hyper])
        if not np.isfinite(first.value):
            return np.nan
        scale[hyper] = coordinate_scales(evaluate, first, scale[hyper], bench.rng, _SCALE_ROUNDS)
        last, _ = descend(evaluate, first, scale[hyper], _DESCENT_STEPS, _DESCENT_GAIN)
        centre[hyper] = last.x
        scale[hyper] = coordinate_scales(evaluate, last, scale[hyper], bench.rng, _SCALE_ROUNDS)
        return first.value - last.value
