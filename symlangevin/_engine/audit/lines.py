"""Quadrature along lines through draws, out to where the law has no mass left.

Given the rest of a draw, its law along a line is known up to a constant, in any dimension. Weights
on a lattice that passes through the draw therefore estimate any mean without bias, and reach tails
that the draws never do. The lattice is even in asinh(t), where t is in standard deviations. One
family of lines is radial, for a law that is wide in all directions at once.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ..._arrays import Array, Floats, Ints
from ..adapt.descent import Evaluate
from ..metrics.base import Metric
from .noise import Noise

_SPACING = 0.2
_STAGES = (2.9, 4.5, 6.0, 7.5, 9.0)
"""In asinh(t). The first reaches t = 9, and the last 4,000."""
_NEGLIGIBLE = -30.0
"""The log of a weight times t squared, below which a line is not followed further."""
_RADIAL_REACH = np.log(100.0)
"""A radial line is always followed to this multiple: a wide component lies beyond a trough."""
POINTS_PER_LINE, SLOTS_PER_LINE = (int(2 * _STAGES[k] / _SPACING) for k in (0, -1))
RARE, _NOTHING = 0.05, 1e-40
"""Points are kept with less than this share of their line beyond them, but more than this."""
_BISECTIONS, _MOST_EDGES = 40, 16
_VANISHED = 25.0
"""Nats. That near an edge, a density that falls as fast as the distance is down by more."""


@dataclass(frozen=True, eq=False)
class Tails:
    """The rare points of all the lines. Within each `family`, the `weight`s estimate masses.

    `rarity` is the share of a point's line that lies beyond it. `passage` is the time that a
    diffusion takes to get there, and `reach` the stretch that would bring a usual point there.
    `excess` is how much steeper the line is there than a standard normal's. The last family is the
    radial one. `home` is the draw that a point's line passes through. `more` is what came with
    its force. Where `is_noise`, the potential is rounding noise and the weight is extrapolated.
    """

    z: Floats
    g: Floats
    more: Floats
    family: Ints
    home: Ints
    weight: Floats
    rarity: Floats
    passage: Floats
    reach: Floats
    excess: Floats
    is_noise: Array

    @classmethod
    def joined(cls, *parts: "Tails") -> "Tails":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def without(self, rows: Ints) -> "Tails":
        if not len(rows):
            return self
        return Tails(*(np.delete(getattr(self, f.name), rows, axis=0) for f in fields(self)))


class Lines:
    """`edges` holds, for each edge met where there is mass, whether the density stays up there."""

    def __init__(self, evaluate: Evaluate, metric: Metric, draws: Floats, folded: Floats) -> None:
        """`folded` has each draw as it would be in the main mode."""
        self._evaluate, self._metric, self._draws, self._folded = evaluate, metric, draws, folded
        self.edges: list[bool] = []

    def straight(
        self, directions: Floats, family: Ints, homes: Ints, shares: Floats | None = None
    ) -> Tails:
        """A line along `directions[family[k]]` through draw `homes[k]`, for each k.

        It stands for `shares[k]` of the draws. By default, those of a family are equal.
        """
        along = directions[family]
        start = np.einsum("ld,ld->l", self._folded[homes], along)
        t = _lattice(start)
        origin = self._draws[homes] - start[:, None] * along
        return self._measure(origin, along, t, t, np.zeros_like(t), family, homes, shares)

    def stratified(
        self, directions: Floats, keys: Floats, first_family: int, rng: np.random.Generator
    ) -> Tails:
        """Lines along each direction, through draws from strata of its row of `keys`.

        The strata halve towards both ends, so the draws that are furthest out all get a line. A
        tail that bends is reached only from those.
        """
        count = len(self._draws)
        half = np.unique([0, *(count >> np.arange(1, count.bit_length()))])
        edges = np.union1d(half, count - half)
        ranks = rng.integers(edges[:-1], edges[1:], (len(directions), len(edges) - 1))
        homes = np.take_along_axis(np.argsort(keys, axis=1, kind="stable"), ranks, axis=1).ravel()
        family = np.repeat(np.arange(len(directions)), len(edges) - 1)
        shares = np.tile(np.diff(edges) / count, len(directions))
        tails = self.straight(directions, family, homes, shares)
        return replace(tails, family=first_family + tails.family)

    def radial(self, family: int, homes: Ints) -> Tails:
        z, dim = self._draws[homes], self._draws.shape[1]
        radii, unit = np.linalg.norm(z, axis=1), np.sqrt(2 * dim)
        t = _lattice(unit * np.log(radii / np.sqrt(dim)))
        logs = np.clip(t / unit, -50, 50)
        along = z / radii[:, None]
        families = np.full(len(homes), family)
        return self._measure(
            0 * z, along, t, np.sqrt(dim) * np.exp(logs), dim * logs, families, homes
        )

    def _measure(
        self,
        origin: Floats,
        along: Floats,
        t: Floats,
        r: Floats,
        volume: Floats,
        family: Ints,
        homes: Ints,
        shares: Floats | None = None,
    ) -> Tails:
        """The points are origin + r * along. `volume` is the log of the space per unit of t."""
        is_radial, dim = bool(volume.any()), origin.shape[1]
        always = np.abs(t) < np.sqrt(2 * dim) * _RADIAL_REACH if is_radial else False
        cell = volume + np.log(np.hypot(1, t))
        logs, slope, is_noise, slots, outputs = self._follow(origin, along, t, r, cell, always)
        used = np.flatnonzero(np.isfinite(logs).any(axis=0))
        part = slice(
            max(used.min(initial=t.shape[1] // 2) - 1, 0), used.max(initial=t.shape[1] // 2) + 2
        )
        logs, slope, is_noise, t, r = (array[:, part] for array in (logs, slope, is_noise, t, r))
        weight = np.exp(logs - logs.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        below, above = np.cumsum(weight, axis=1), np.cumsum(weight[:, ::-1], axis=1)[:, ::-1]
        rarity, side = np.minimum(below, above), np.where(below < above, -1, 1)
        if shares is None:
            shares = 1 / np.bincount(family)[family]
        else:  # The widest stratum holds a quarter of the draws. Lines of the others are rarer.
            rarity = rarity * np.minimum(4 * shares, 1)[:, None]
        excess = np.abs(slope) - np.abs(r + np.einsum("ld,ld->l", origin, along)[:, None])
        speed = np.gradient(r, axis=1) / np.gradient(t, axis=1)
        if is_radial:
            slope -= dim / r
        # A diffusion reaches a tail in about (its decay length)^2 / (its mass). On a straight line
        # a trough says little, since a path may go round it. Between two shells it cannot.
        length = 1 / np.maximum(side * slope, 1 / (speed * np.hypot(1, t)))
        mass = (
            np.minimum(rarity, weight * length / (speed * np.hypot(1, t) * _SPACING))
            if is_radial
            else rarity
        )
        passage = length**2 / np.maximum(mass, _NOTHING)
        rightwards = np.maximum.accumulate(np.where(side > 0, passage, 0), axis=1)
        leftwards = np.maximum.accumulate(np.where(side < 0, passage, 0)[:, ::-1], axis=1)[:, ::-1]
        passage = np.maximum(leftwards, rightwards)
        line, k = np.nonzero(
            (weight > _NOTHING) & ((rarity < RARE) | (passage * RARE > 1 / rarity) | is_noise)
        )
        kept = outputs[slots[line, part.start + k]]
        return Tails(
            z=origin[line] + r[line, k, None] * along[line],
            g=self._metric.pull_back(kept[:, :dim]),
            more=kept[:, dim:],
            family=family[line],
            home=homes[line],
            weight=weight[line, k] * shares[line],
            rarity=rarity[line, k],
            excess=np.maximum(excess[line, k], 0),
            passage=passage[line, k],
            reach=(r / np.sqrt(dim) if is_radial else np.abs(t))[line, k],
            is_noise=is_noise[line, k],
        )

    def _follow(
        self,
        origin: Floats,
        along: Floats,
        t: Floats,
        r: Floats,
        cell: Floats,
        always: Array | bool,
    ) -> tuple[Floats, Floats, Array, Ints, Floats]:
        """Log weights, slopes, which are noise, and each point's row in the array of forces.

        Each side of a line is followed while it has mass.
        """
        logs, slopes, slots = np.full(t.shape, -np.inf), np.zeros(t.shape), np.zeros(t.shape, int)
        starts, steps = self._metric.to_x(origin), self._metric.scale * self._metric.mix(along)
        depth, outputs = np.abs(np.arcsinh(t)), list[Floats]()
        goes_on, done = np.ones(t.shape, bool), np.zeros(t.shape, bool)
        raw, values = logs.copy(), np.zeros(t.shape)

        def place(line: Ints, k: Ints) -> Floats:
            return starts[line] + r[line, k, None] * steps[line]

        noise = Noise(self._evaluate, place, self._metric.scale, t)
        for outer in _STAGES:
            line, k = np.nonzero(~done & (depth < outer) & (goes_on | always))
            if not len(line):
                break
            step, (value, found) = steps[line], self._evaluate(place(line, k))
            values[line, k] = value
            raw[line, k] = np.where(np.isfinite(value), cell[line, k] - value, -np.inf)
            logs = noise.removed(raw, values, _NEGLIGIBLE)
            slopes[line, k] = np.einsum("pd,pd->p", found[:, : step.shape[1]], step)
            slots[line, k], done[line, k] = sum(map(len, outputs)) + np.arange(len(line)), True
            outputs.append(found)
            size = logs - logs.max(axis=1, keepdims=True) + 2 * np.log(np.hypot(1, t))
            is_end = (depth < outer) & (depth > outer - 2 * _SPACING) & (size > _NEGLIGIBLE)
            goes_on = np.where(
                t < 0, *((is_end & s).any(axis=1, keepdims=True) for s in (t < 0, t > 0))
            )
        if np.isinf(logs[done]).any():
            self._examine_edges(origin, along, r, logs, done)
        whole = outputs[0] if len(outputs) == 1 else np.vstack(outputs)
        return logs, np.nan_to_num(slopes), noise.found, slots, whole

    def _examine_edges(
        self, origin: Floats, along: Floats, r: Floats, logs: Floats, done: Array
    ) -> None:
        """Bisect between neighbours of which one has mass, and the other no finite potential."""
        size, is_out = logs - logs.max(axis=1, keepdims=True), done & np.isinf(logs)
        pairs = [
            (size[line, k], line, k, k + step)
            for step in (-1, 1)
            for line, k in np.argwhere(np.roll(is_out, -step, axis=1) & (size > _NEGLIGIBLE))
        ]
        if not pairs:
            return
        drop, *rest = np.array(sorted(pairs, reverse=True)[:_MOST_EDGES]).T
        line, k, other = np.array(rest, int)

        def potential(place: Floats) -> Floats:
            return self._evaluate(self._metric.to_x(origin[line] + place[:, None] * along[line]))[0]

        inside, outside = r[line, k], r[line, other]
        start = potential(inside)
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            is_in = np.isfinite(potential(middle))
            inside, outside = np.where(is_in, middle, inside), np.where(is_in, outside, middle)
        self.edges += list(potential(inside) - start - drop < _VANISHED)


def _lattice(start: Floats) -> Floats:
    """t at each point of a line that passes through each of `start`."""
    steps = np.arange(-round(_STAGES[-1] / _SPACING), round(_STAGES[-1] / _SPACING))
    return np.sinh((np.arcsinh(start) % _SPACING)[:, None] + _SPACING * steps)
