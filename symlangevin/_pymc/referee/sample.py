"""Choose the points at which a finished fit is checked: its most extreme draws, and a step past
them, where PyMC's density may have mass that ours has not."""

from math import prod

import numpy as np

from ..._arrays import Floats, Ints
from ..._engine.outcome import Outcome
from ..._fit.subject import Subject
from ..space import Space

_BEYOND = 0.25
"""Of the range of the chosen draws, which is a few standard deviations."""
_WITHIN_ENDS, _ABOVE_AN_END = 15.0, 200.0
"""How far out a transformed variable may be taken before its value rounds onto a bound."""


def visited(outcome: Outcome, subject: Subject) -> Floats:
    """The draws, or else some states of the chains: a row of quantities each."""
    if outcome.draws is not None:
        return outcome.draws.values.reshape(-1, subject.target.count)
    return np.zeros((0, subject.target.count)) if outcome.states is None else outcome.states()


def extreme_rows(table: Floats, subject: Subject, count: int) -> Ints:
    """Those with each array's furthest entry on either side come first, then the next furthest."""
    with np.errstate(all="ignore"):
        mean, spread = table.mean(axis=0), table.std(axis=0)
        ends = table.min(axis=0), table.max(axis=0)
        scores = np.nan_to_num(np.abs(np.array(ends) - mean) / spread, posinf=0)
    rows = np.array([table.argmin(axis=0), table.argmax(axis=0)])
    sizes = [prod(entry.shape) for entry in subject.layout.entries]
    arrays = np.repeat(np.arange(len(sizes)), sizes)[subject.order]
    ranks = np.zeros_like(rows)
    for side, array in np.ndindex(2, len(sizes)):
        own = np.flatnonzero(arrays == array)
        ranks[side, own[np.argsort(-scores[side, own], kind="stable")]] = np.arange(len(own))
    ordered = rows.ravel()[np.lexsort((-scores.ravel(), ranks.ravel()))]
    spaced = np.linspace(0, len(table) - 1, count).astype(int)
    return np.array(list(dict.fromkeys([*ordered[: 3 * count // 4], *spaced]))[:count])


def by_name(row: Floats, subject: Subject) -> dict[str, Floats]:
    flat, entries = row[np.argsort(subject.order)], subject.layout.entries
    parts = np.split(flat, np.cumsum([prod(entry.shape) for entry in entries]))
    return {e.name: part.reshape(e.shape) for e, part in zip(entries, parts, strict=False)}


def flats_of(space: Space, rows: Floats, subject: Subject) -> Floats:
    """In PyMC's space, and moved in where a value has all but rounded onto its bound."""
    found = []
    for named in (by_name(row, subject) for row in rows):
        values = {}
        for free in space.source.free:
            if free.name in named:
                values[free.value] = named[free.name]
            else:
                given = values | {free.raw: named[free.raw.name]}
                (values[free.value],) = space.source.evaluate([free.backward], given)
        found.append(space.flat(values))
    return clipped(space, np.nan_to_num(np.array(found)))


def clipped(space: Space, flats: Floats) -> Floats:
    limits = np.full(space.dim, np.inf)
    for free, part in space.parts():
        domain = free.domain
        if domain is None or domain.constraint == "simplex" or domain.has_two_ends:
            limits[part] = np.inf if free.totals and not any(free.totals.values()) else _WITHIN_ENDS
        elif domain.constraint is None and free.backward is not free.raw:
            limits[part] = _ABOVE_AN_END
    return np.clip(flats, -limits, limits)


def beyond(space: Space, flats: Floats, count: int) -> Floats:
    """The first of the points, each moved further along the axis on which it stands out."""
    middle, width = np.median(flats, axis=0), np.ptp(flats, axis=0)
    starts = flats[:count]
    with np.errstate(all="ignore"):
        axes = np.nan_to_num(np.abs(starts - middle) / width).argmax(axis=1)
    ends, rows = starts.copy(), np.arange(len(starts))
    ends[rows, axes] += _BEYOND * width[axes] * np.sign(starts[rows, axes] - middle[axes])
    return clipped(space, ends)
