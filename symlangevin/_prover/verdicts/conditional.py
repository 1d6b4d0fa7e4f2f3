"""Find a few unknowns given which a potential is convex in all the others."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._compiler.model import Model
from ..._compiler.names import listed, names_of
from ..._compiler.outline.parts import Splitter, Summand
from ..._compiler.outline.roles import find_roles
from ...report import Condition
from ..effort import excuse
from ..structure.composition import Composition
from ..structure.terms import Site
from .wording import name_of

_MOST_ADDED = 32
"""Beside the scales, such as coefficients with a Cauchy prior. With more, the proof says little."""


@dataclass(frozen=True, eq=False)
class Conditional:
    """`names` are those of the unknowns that the condition takes as given."""

    condition: Condition
    names: tuple[str, ...] = ()


CONVEX_OUTRIGHT = Conditional(Condition(True, reason="U is convex outright."))


def conditional_convexity(model: Model) -> Conditional:
    """The hyperparameters are held. If there are none, nothing else is held either."""
    scales = np.zeros(model.binding.dim, bool)
    try:
        given = scales = find_roles(model.potential, model.binding).hyper
        while obstacles := Composition(model.binding, given).obstacles(model.potential):
            more = _enough_for(obstacles[0], model, given) if scales.any() else given
            added = int(more.sum() - scales.sum())
            if (more == given).all() or added > _MOST_ADDED or more.sum() > (~more).sum():
                term = name_of(
                    Site(obstacles[0].body, obstacles[0].data * obstacles[0].weight), model
                )
                return _unproved(f"The term {term} is not shown to be convex", model, scales)
            given = more
    except Exception as error:
        return _unproved(f"U {excuse(error)}", model, scales)
    if not given.any():
        return CONVEX_OUTRIGHT
    names, rest = names_of(np.flatnonzero(given), model), int((~given).sum())
    others = "the other unknown" if rest == 1 else f"the other {rest:,} unknowns"
    reason = f"Given {listed(names)}, U is convex in {others}."
    return Conditional(Condition(True, reason=reason), names)


def _unproved(why: str, model: Model, scales: Array) -> Conditional:
    names = names_of(np.flatnonzero(scales), model)
    reason = f"{why}, given {listed(names)}." if names else f"{why}."
    return Conditional(Condition(None, reason=reason), names)


def _enough_for(obstacle: Summand, model: Model, given: Array) -> Array:
    """`given`, and the term's small reads, less those that it can do without."""
    reads = Splitter(model.binding, given).positions(obstacle.body, obstacle.place)
    small = sorted(
        {tuple(read) for read in reads if len(read) <= _MOST_ADDED}, key=lambda r: (-len(r), r)
    )

    def holding(held: list[tuple[int, ...]]) -> Array:
        return given | np.isin(np.arange(len(given)), [k for read in held for k in read])

    def suffices(held: list[tuple[int, ...]]) -> bool:
        return Composition(model.binding, holding(held)).is_convex(obstacle)

    if not suffices(small):
        return given
    for read in list(small):
        if suffices(fewer := [other for other in small if other != read]):
            small = fewer
    return holding(small)
