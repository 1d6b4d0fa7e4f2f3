"""Look numerically for a point where a vector field is not monotone, and estimate its constants.

The field is a gradient, or minus a drift. Nothing found here is a proved bound, but a witness is
a refutation: a monotone field f has (f(x) - f(y)).(x - y) >= 0 for any two points.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from math import nan

import numpy as np

from ..._arrays import Floats
from ..._compiler.limits import count_steps
from ..._compiler.model import Model
from ..effort import PER_OPERATION, charge, is_spent

Field = Callable[[Floats], Floats]

LARGEST_FULL = 48
_STEP = 2.0**-14
_BATCH = 4
_KRYLOV_STEPS = 20
_SCALES = (1, 3, 10, 0.3, 1, 3, 100, 0.1)


@dataclass
class Survey:
    """The extremes seen at the points visited, and a witness if one was confirmed."""

    lowest: float = nan
    highest: float = nan
    frobenius: float = nan
    laplacian: float = nan
    points: int = 0
    lowest_at: Floats | None = None
    witness: Floats | None = None


@dataclass(frozen=True)
class _Probe:
    """The Jacobian at a point, restricted to the span of the orthonormal rows of `basis`."""

    point: Floats
    basis: Floats
    jacobian: Floats
    frobenius: float
    laplacian: float


def survey(field: Field, dim: int, hints: Iterable[Floats], *, symmetric: bool = True) -> Survey:
    """Visit the origin, the hints and seeded random points, until a witness turns up."""
    found = Survey()
    if is_spent():
        return found
    rng = np.random.default_rng(0)
    points = _candidates(dim, hints, found, rng)
    while not is_spent() and (batch := list(islice(points, _BATCH))):
        centres = np.array(batch)
        probes = _full(field, centres) if dim <= LARGEST_FULL else _krylov(field, centres, rng)
        for probe in probes:
            if np.isfinite(probe.jacobian).all():
                _record(found, probe, symmetric)
                if _is_witness(field, probe):
                    found.witness = probe.point.copy()
                    return found
    return found


def steps_of(model: Model) -> float:
    """About how many loop steps one evaluation of a model's field takes."""
    outputs, binding = model.program.outputs, model.binding
    return binding.dim + sum(count_steps(out.body, out.ranges, binding) for out in outputs)


def charge_for(points: int, steps: float) -> None:
    """A step has a few operations, forwards and in reverse."""
    charge(1 + 4 * PER_OPERATION * points * steps)


def _candidates(
    dim: int, hints: Iterable[Floats], found: Survey, rng: np.random.Generator
) -> Iterator[Floats]:
    rounds = 4 if dim <= LARGEST_FULL else 1
    yield from chain([np.zeros(dim)], islice(hints, 8 * rounds - 1))
    for scale in _SCALES * rounds:
        yield scale * rng.standard_normal(dim)
    # Data in large units put the witness far out along some axes, but not along those of scales.
    for scale in (1e4, 1e6, 1e8, 1e10) * rounds:
        yield rng.standard_normal(dim) * np.where(np.arange(dim) == rng.integers(dim), scale, 1)
    for scale in np.geomspace(1, 0.03, 4 * rounds):
        if found.lowest_at is not None:
            yield found.lowest_at + scale * rng.standard_normal(dim)


def _units(points: Floats) -> Floats:
    """Steps grow with a coordinate only as far as its rounding requires."""
    return np.maximum(1, abs(points) / 1000)


def _full(field: Field, centres: Floats, step: float = _STEP) -> Iterator[_Probe]:
    """Central differences along every axis."""
    count, dim = centres.shape
    steps = step * _units(centres)[:, :, None]
    shifts = np.concatenate([steps * np.eye(dim), -steps * np.eye(dim), 0 * centres[:, None]], 1)
    values = field((centres[:, None] + shifts).reshape(-1, dim)).reshape(shifts.shape)
    ahead, behind, middle = values[:, :dim], values[:, dim:-1], values[:, -1:]
    jacobians = (ahead - behind) / (2 * steps)
    laplacians = np.linalg.norm(((ahead + behind - 2 * middle) / steps**2).sum(1), axis=1)
    for k in range(count):
        size = float(np.linalg.norm(jacobians[k]))
        yield _Probe(centres[k], np.eye(dim), jacobians[k], size, laplacians[k])


def _krylov(field: Field, centres: Floats, rng: np.random.Generator) -> Iterator[_Probe]:
    """Arnoldi's method at each point. Its first step, on random signs, estimates the norms."""
    count, dim = centres.shape
    steps = _STEP * _units(centres).mean(axis=1, keepdims=True)
    basis, images = np.zeros((2, count, _KRYLOV_STEPS, dim))
    vectors, middle = rng.choice([-1.0, 1.0], (count, dim)), field(centres)
    for k in range(_KRYLOV_STEPS):
        basis[:, k] = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        lengths = steps / abs(basis[:, k]).max(axis=1, keepdims=True)
        shifts = lengths * basis[:, k]
        ahead, behind = np.split(field(np.vstack([centres + shifts, centres - shifts])), 2)
        images[:, k] = (ahead - behind) / (2 * lengths)
        if k == 0:
            laplacians = np.linalg.norm((ahead + behind - 2 * middle) / steps**2, axis=1)
        if is_spent():
            break
        vectors = _orthogonal(images[:, k], basis[:, : k + 1], rng)
    for j in range(count):
        used, size = basis[j, : k + 1], float(np.linalg.norm(images[j, 0]) * np.sqrt(dim))
        yield _Probe(centres[j], used, images[j, : k + 1] @ used.T, size, laplacians[j])


def _orthogonal(vectors: Floats, basis: Floats, rng: np.random.Generator) -> Floats:
    """Each vector less its part in its own basis. A little noise keeps it from vanishing."""
    sizes = abs(vectors).max(axis=1, keepdims=True)
    vectors = vectors / np.where(sizes > 0, sizes, 1) + 1e-10 * rng.random(vectors.shape[1])
    for _ in range(2):
        vectors = vectors - ((basis @ vectors[:, :, None]).mT @ basis)[:, 0]
    return vectors


def _record(found: Survey, probe: _Probe, symmetric: bool) -> None:
    values = np.linalg.eigvalsh(probe.jacobian / 2 + probe.jacobian.T / 2)
    top = values[-1] if symmetric else np.linalg.norm(probe.jacobian, 2)
    if not values[0] >= found.lowest:
        found.lowest, found.lowest_at = float(values[0]), probe.point
    found.highest = float(np.fmax(found.highest, top))
    found.frobenius = float(np.fmax(found.frobenius, probe.frobenius))
    found.laplacian = float(np.fmax(found.laplacian, probe.laplacian))
    found.points += 1


def _is_witness(field: Field, probe: _Probe) -> bool:
    """Whether the Jacobian has a clearly negative direction. Scaling it keeps the signs."""
    matrix = probe.jacobian / 2 + probe.jacobian.T / 2
    sizes = np.sqrt(np.maximum(abs(matrix.diagonal()), 1e-14 * abs(matrix).max()))
    balanced = matrix / sizes / sizes[:, None]
    if not np.isfinite(balanced).all():
        return False
    values, vectors = np.linalg.eigh(balanced)
    if values[0] >= -1e-6 * abs(values).max():
        return False
    return _falls(field, probe.point, (vectors[:, 0] / sizes) @ probe.basis)


def _falls(field: Field, point: Floats, direction: Floats) -> bool:
    """Whether secants of three successive lengths agree on a slope that is negative.

    Each must stand far above the rounding of the field. The right lengths depend on the units of
    the unknowns, so many are tried.
    """
    unit = direction / (abs(direction) / _units(point)).max()
    steps = _STEP * 3.3 ** np.arange(-4, 12)[:, None]
    ahead, behind = point + steps * unit, point - steps * unit
    first, second = np.split(field(np.vstack([ahead, behind])), 2)
    changes = ((first - second) * (ahead - behind)).sum(axis=1)
    noise = 1e-10 * ((abs(first) + abs(second)) * abs(ahead - behind)).sum(axis=1)
    slopes = np.where(changes < -noise, changes / steps[:, 0] ** 2, nan)
    triples = np.array([slopes[:-2], slopes[1:-1], slopes[2:]])
    return bool((triples.max(axis=0) < 0.9 * triples.min(axis=0)).any())


def steep_point(field: Field, points: Iterable[Floats], least: float) -> Floats | None:
    """A point where the field's Laplacian is clearly above `least`, by two step sizes."""
    for point in points:
        if len(point) > LARGEST_FULL or is_spent():
            return None
        coarse, fine = (next(_full(field, point[None], h)).laplacian for h in (_STEP, _STEP / 3))
        if min(coarse, fine) > 1.05 * least and abs(coarse - fine) < 0.01 * fine:
            return point
    return None
