"""The directions, in whitened coordinates, along which a law or a quantity may hold surprises."""

import numpy as np

from ..._arrays import Array, Floats, Ints, finite
from ..._runtime.lanes import WIDTH
from ..adapt.descent import Evaluate
from ..metrics.base import Metric
from ..target import Target

_RADII = np.array([3.0, 4.5, 8.0, 30.0])
"""Standard deviations: from what a short run misses to what none reaches."""
_ROUNDS, _ITERATIONS, _VALLEY_STEPS = 4, 3, 8
_SLIGHT = 0.1
"""A force that is off by less than this share of a Gaussian's, at that radius, is no surprise."""
_SOFT = 2.0
"""Nats for each standard deviation. A tail that rises by less may be heavy."""
_ALIKE = 0.9
"""The cosine past which two directions count as one."""
_MOSTLY_EVEN = 0.9
"""An observable with this share of its variance left by a linear fit is searched as a quadratic."""
_CLIPPED = (0.02, 0.98)
"""Quantiles. An observable that explodes must not leave its direction to one point."""
_RIDGE = 1e-12
_MOST_RIDGES, _MOST_OBSERVABLES = 32, 8
_LARGEST_REGRESSION, _WIDE_POINTS, _NUMBERS = 200, 2048, 4e6


def suspicious_axes(
    evaluate: Evaluate, metric: Metric, doubted: Ints, count: int, rng: np.random.Generator
) -> Ints:
    """All the `doubted`, or so many of them: move along every axis at once, and take those whose
    own force is then furthest from a Gaussian's, the weakest and the strongest in turn."""
    dim = len(metric.centre)
    if len(doubted) <= count:
        return doubted
    z = np.outer([*_RADII, *-_RADII], rng.choice([-1.0, 1.0], dim))
    pull = np.nan_to_num(metric.pull_back(evaluate(metric.to_x(z))[1]) / z, nan=1.0)[:, doubted]
    weakest = np.argsort(pull.min(axis=0), kind="stable")
    strongest = np.argsort(-pull[np.abs(z[:, 0]) <= _RADII[1]].max(axis=0), kind="stable")
    in_turn = np.column_stack([weakest, strongest]).ravel()
    return doubted[in_turn[np.sort(np.unique(in_turn, return_index=True)[1])][:count]]


def normals(metric: Metric, axes: Ints) -> Floats:
    """The direction in which each of these unknowns grows fastest. The others follow it."""
    return _unit(metric.mix_transposed(1.0 * (axes[:, None] == np.arange(len(metric.centre)))))


def alone(metric: Metric, axes: Ints) -> Floats:
    """The direction in which each of these unknowns moves, and no other."""
    return _unit(metric.unmix(1.0 * (axes[:, None] == np.arange(len(metric.centre)))))


def ridges(
    evaluate: Evaluate, metric: Metric, z: Floats, g: Floats, rng: np.random.Generator
) -> Floats:
    """The normals of kinks, walls and heavy tails, however they are turned.

    A term that depends on one combination of the unknowns adds a force along that combination. So
    the force, less its linear fit `g` to the draws `z`, is followed from wide starts, as in a power
    iteration. Each round leaves out the directions found so far, lest a steep wall hide the rest.

    In many dimensions the draws are not used. Their mean's own noise would pass for a ridge, and a
    line through a draw is a fair sample only if its direction does not depend on that draw.
    """
    dim, middle = z.shape[1], z.mean(axis=0)
    slope = _linear_fit(z - middle, g) if dim <= _LARGEST_REGRESSION else None
    found, radii = np.zeros((0, dim)), np.repeat(_RADII, WIDTH // 2)[:, None]
    for _ in range(_ROUNDS if dim > 1 else 0):
        basis = np.linalg.qr(found.T)[0]
        points = radii * rng.standard_normal((len(radii), dim))
        points -= points @ basis @ basis.T
        directions = np.zeros_like(points)
        for _ in range(_ITERATIONS):
            linear = points if slope is None else (points - middle) @ slope
            rest = metric.pull_back(evaluate(metric.to_x(points))[1])
            rest = np.clip(finite(rest - linear), -1e100, 1e100)
            rest -= rest @ basis @ basis.T
            stands_out = np.linalg.norm(rest, axis=1) > _SLIGHT * radii[:, 0]
            if not (stands_out.any() or directions.any()):
                return found
            side = np.sign(np.einsum("ij,ij->i", rest, points))[:, None]
            directions[stands_out] = (side * _unit(rest))[stands_out]
            points = radii * directions
        grown = distinct(np.vstack([found, _into_valleys(evaluate, metric, distinct(directions))]))
        if len(grown) == len(found) or len(grown) >= min(dim, _MOST_RIDGES):
            return grown[:_MOST_RIDGES]
        found = grown
    return found


def _linear_fit(z: Floats, g: Floats) -> Floats:
    """The columns of `z` are whitened, so their products lose no digits that matter."""
    gram = z.T @ z
    return np.linalg.solve(gram + (_RIDGE * np.trace(gram) + 1e-300) * np.eye(len(gram)), z.T @ g)


def _into_valleys(evaluate: Evaluate, metric: Metric, directions: Floats) -> Floats:
    """Turn each direction in which the potential is soft to where, far out, it is lowest.

    A line that is a little off a heavy tail soon leaves it.
    """
    radius, directions = _RADII[-1], directions.copy()
    values, forces = evaluate(metric.to_x(np.vstack([0 * metric.centre, radius * directions])))
    soft = np.flatnonzero(values[1:] - values[0] < _SOFT * radius)
    values, g, steps = values[1:][soft], metric.pull_back(forces[1:][soft]), np.ones(len(soft))
    for _ in range(_VALLEY_STEPS if len(soft) else 0):
        along = directions[soft]
        across = g - np.einsum("ij,ij->i", g, along)[:, None] * along
        trial = _unit(radius * along - steps[:, None] * across)
        lower, forces = evaluate(metric.to_x(radius * trial))
        better = lower < values
        directions[soft[better]], values[better] = trial[better], lower[better]
        g[better], steps[~better] = metric.pull_back(forces[better]), steps[~better] / 2
    return directions


def of_observables(target: Target, metric: Metric, rng: np.random.Generator) -> Floats:
    """Where each observable changes most, odd or even, over a cloud far wider than the law."""
    dim = target.dim
    if target.observe is None or dim == 1:
        return np.zeros((0, dim))
    count = int(np.clip(_NUMBERS / (dim + target.count), WIDTH, _WIDE_POINTS))
    z = _RADII[1] * rng.standard_normal((count, dim))
    f = np.nan_to_num(target.observe(metric.to_x(z))[1], posinf=0, neginf=0)
    gaps = f - np.median(f, axis=0)
    gaps = np.clip(gaps, *np.quantile(gaps, _CLIPPED, axis=0)) + 1e-9 * np.sign(gaps)
    gaps -= gaps.mean(axis=0)
    odd = (
        np.linalg.lstsq(z, gaps)[0]
        if dim <= _LARGEST_REGRESSION
        else z.T @ gaps / np.sum(z[:, 0] ** 2)
    )
    unexplained = (gaps - z @ odd).var(axis=0) / np.maximum(gaps.var(axis=0), 1e-300)
    found = []
    for k in np.argsort(-unexplained, kind="stable")[:_MOST_OBSERVABLES]:
        if unexplained[k] > _MOSTLY_EVEN and dim <= _LARGEST_REGRESSION:
            values, vectors = np.linalg.eigh((z.T * gaps[:, k]) @ z)
            found.append(vectors[:, np.argmax(np.abs(values))])
        elif unexplained[k] > _SLIGHT**2:
            found.append(odd[:, k])
    return _unit(np.reshape(found, (-1, dim)))


def distinct(directions: Floats) -> Floats:
    """Of unit vectors (or zeros), each that is unlike all those kept before it."""
    cosines, kept = np.abs(directions @ directions.T), list[int]()
    for k, row in enumerate(cosines):
        if row[k] > _ALIKE and not (row[kept] > _ALIKE).any():
            kept.append(k)
    return directions[kept]


def are_alike(directions: Floats, other: Floats) -> Array:
    return np.abs(directions @ _unit(other[None])[0]) > _ALIKE


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
