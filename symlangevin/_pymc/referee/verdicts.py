"""Compare a fit's kernels with PyMC's own density and observables: before it starts, and after."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._blas import one_blas_thread
from ..._engine.outcome import Outcome
from ..._engine.target import Target
from ..._fit.subject import Subject
from ..space import Point, Space
from ..survey import work_of
from . import jumps, sample
from .oracle import Oracle, as_arrays, as_density

Placed = tuple[Floats, list[Point], Floats]
"""For some points of PyMC's space: the engine's unknowns, which are NaN outside its own space; the
variables at those; and the log-Jacobian that the kernel adds and PyMC's graph does not."""
_SCALES = (0.3, 1.0, 1.0, 2.0, 0.1, 1.0)
_FEWEST, _MOST = 3, 24
_NANOSECONDS, _PER_OPERATION, _UNFUSED = 1e8, 1e4, 4
"""The time for the check of a fit's draws, that of an operation in Python, and how many times
slower than compiled code NumPy's arithmetic is. A large model is checked at fewer points."""
_SAME = 1e-5
"""Between two values of a variable, which may be in single precision."""
_NEGLIGIBLE = 10.0
"""Nats under the least density of a draw. Below it, overflow may make either side infinite."""


@dataclass(frozen=True)
class Finding:
    """`text` is a whole clause. It `is_final` if another backend would not mend it."""

    text: str
    is_final: bool = False


class Observer(NamedTuple):
    """The observables that PyMC can compute."""

    names: list[str]
    oracle: Oracle


class Referee:
    """The engine has the variables named in `raw` as PyMC transforms them."""

    def __init__(
        self, space: Space, raw: Collection[str], place: Callable[[Floats], Placed]
    ) -> None:
        self._space, self._raw, self._place, source = space, raw, place, space.source
        jacobians = [free.log_jacobian for free in source.free if free.name in raw]
        self._density = Oracle(source, [*source.terms.values(), *jacobians], raw, as_density)

    @cached_property
    def _count(self) -> int:
        work = work_of(self._space, list(self._space.source.terms.values()))
        each = _UNFUSED * work.nanoseconds + _PER_OPERATION * work.operations
        return int(np.clip(_NANOSECONDS / max(each, 1), _FEWEST, _MOST))

    def observer(self, wanted: Mapping[str, Any]) -> Observer | None:
        if not wanted:
            return None
        graphs = list(wanted.values())
        return Observer(list(wanted), Oracle(self._space.source, graphs, self._raw, as_arrays))

    @one_blas_thread()
    @np.errstate(all="ignore")
    def before(self, subject: Subject, observer: Observer | None) -> Finding | None:
        """Far from the mass, PyMC's own overflows say nothing."""
        target = subject.target
        flats = self._space.around(np.zeros(self._space.dim), _SCALES[: self._count])
        unknowns, points, ours = self._ours(target, flats)
        counts = np.isfinite(ours)
        if not counts.any():
            counts = np.isfinite([self._density(point)[0] for point in points])
        for k in np.flatnonzero(counts):
            theirs = self._density.disagrees(points[k], ours[k : k + 1])
            if theirs is not None and np.isfinite(theirs[0]):
                return _mismatch(ours[k], theirs[0], "a trial point")
        return self._observed(subject, observer, unknowns, points, np.isfinite(ours), is_early=True)

    @one_blas_thread()
    @np.errstate(all="ignore")
    def after(
        self, outcome: Outcome, subject: Subject, observer: Observer | None, *, may_jump: bool
    ) -> Finding | None:
        space, target, table = self._space, subject.target, sample.visited(outcome, subject)
        if not len(table):
            return None
        rows = table[sample.extreme_rows(table, subject, self._count)]
        draws = sample.flats_of(space, rows, subject)
        outer = sample.beyond(space, draws, -(-len(draws) // 3))
        unknowns, points, ours = self._ours(target, np.vstack([draws, outer]))
        usual = ours[: len(draws)][np.isfinite(ours[: len(draws)])]
        floor = usual.min() - _NEGLIGIBLE if len(usual) else -np.inf
        for k, point in enumerate(points):
            theirs = self._density.disagrees(point, ours[k : k + 1])
            if theirs is not None and np.fmax(ours[k], theirs[0]) >= floor:
                place = "a draw" if k < len(draws) else "a point beside the draws"
                return _mismatch(ours[k], theirs[0], place)
        is_draw = np.isfinite(ours) & (np.arange(len(ours)) < len(draws))
        found = self._observed(subject, observer, unknowns, points, is_draw, is_early=False)
        return found or (self._jump(subject, unknowns, len(draws)) if may_jump else None)

    def _ours(self, target: Target, flats: Floats) -> Placed:
        """With our log density in place of the log-Jacobian. Where a gradient is not finite, no
        chain can go."""
        unknowns, points, log_jacobians = self._place(flats)
        values, gradients = target.force(np.nan_to_num(unknowns))
        is_inside = np.isfinite(unknowns).all(axis=1) & np.isfinite(gradients).all(axis=1)
        return unknowns, points, np.where(is_inside, -values - log_jacobians, np.nan)

    def _observed(
        self,
        subject: Subject,
        observer: Observer | None,
        unknowns: Floats,
        points: list[Point],
        counts: Any,
        *,
        is_early: bool,
    ) -> Finding | None:
        """The variables as the result would report them, and the observables."""
        rows = subject.target.quantities(np.nan_to_num(unknowns))
        for k in np.flatnonzero(counts):
            named, point = sample.by_name(rows[k], subject), points[k]
            for free in (free for free in self._space.source.free if free.name in named):
                if not _is_same(named[free.name], point[free.value]):
                    return Finding(f"our value of {free.name} differs from PyMC's own")
            if observer is not None:
                ours = np.concatenate([named[str(name)].ravel() for name in observer.names])
                theirs = observer.oracle.disagrees(point, ours)
                if theirs is not None and (not is_early or np.isfinite(theirs).all()):
                    return Finding("an observable differs from PyMC's own value of it")
        return None

    def _jump(self, subject: Subject, unknowns: Floats, count: int) -> Finding | None:
        """From each outer point to a draw, and between draws."""
        kernel, is_inside = subject.target.force, np.isfinite(unknowns.sum(axis=1))
        draws = unknowns[:count][is_inside[:count]]
        if not len(draws):
            return None
        ceiling = np.fmax.reduce(kernel(draws)[0]) + _NEGLIGIBLE
        ends = unknowns[is_inside][::-1][: jumps.affordable(kernel, len(unknowns))]
        for k, end in enumerate(ends):
            pair = jumps.straddling(kernel, draws[(k + 1) % len(draws)], end, ceiling)
            rows = None if pair is None else subject.target.quantities(np.array(pair))
            flats = () if rows is None else sample.flats_of(self._space, rows, subject)
            name = len(flats) and jumps.jumping_term(self._space, *map(self._space.point, flats))
            if name:
                text = f"the log density of {name} jumps where there is mass, {jumps.REMEDY}"
                return Finding(text, is_final=True)
        return None


def _is_same(ours: Floats, theirs: Floats) -> bool:
    return bool((np.abs(ours - theirs) <= _SAME * (1 + np.abs(theirs).max(initial=0))).all())


def _mismatch(ours: float, theirs: float, place: str) -> Finding:
    ours, theirs = (value if np.isfinite(value) else -np.inf for value in (ours, theirs))
    return Finding(f"our log density is {ours:.10g} at {place}, where PyMC's own is {theirs:.10g}")
