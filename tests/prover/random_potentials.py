"""Random potentials, with their true derivatives and a search for points that break a bound.

The truth shares no code with the prover: SymPy differentiates each shape as written, NumPy looks
for the worst points, and mpmath judges them at 80 digits.

    python -m tests.prover.random_potentials 2000
"""

import sys
import time
from collections import Counter
from dataclasses import dataclass
from functools import cache

import mpmath
import numpy as np
import sympy as sp

from symlangevin._compiler.pipeline import potential_model
from symlangevin._prover import check_potential

t, u, v, p = sp.symbols("t u v p", real=True)
BOUNDS = ("lambda_min", "lambda_max", "hessian_norm", "laplacian_gradient_norm")
PARAMETERS = (0.25, 0.7, 1.0, 3.0)
NARROW_CENTRE = 37

SHAPES = [
    t**2,
    t * u,
    sp.log(1 + sp.exp(t)),
    sp.log(p + sp.exp(-t)),
    sp.log(sp.cosh(t)),
    -sp.log(sp.erfc(t)),
    sp.log(1 + p * t**2),
    sp.sqrt(p + t**2),
    sp.cos(t),
    sp.sin(t) + p * sp.cos(2 * t),
    sp.sin(t) * sp.sin(sp.sqrt(2) * t),
    sp.exp(t),
    t**4 - p * t**3,
    t * sp.atan(t),
    t * sp.asinh(p * t),
    t / (1 + sp.exp(-t)),
    sp.exp(-p * t**2),
    1 / (p + t**2),
    sp.tanh(t) ** 2,
    sp.erf(t),
    sp.sqrt(1 + t**4),
    (1 + t**2) ** sp.Rational(3, 4),
    sp.log(p + sp.cosh(t)),
    sp.cos(t) / (1 + t**2),
    sp.sin(t) + sp.exp(-((1000 * (t - NARROW_CENTRE)) ** 2)) / 10**5,
    sp.log(1 + sp.exp(t)) + 1 / (10**4 + 10**8 * (t - NARROW_CENTRE) ** 2),
    -sp.log(sp.exp(-((t - p) ** 2) / 2) + sp.exp(-((t + p) ** 2) / 2)),
    sp.Piecewise((t**2 / 2, t**2 <= p**2), (p * t - p**2 / 2, t > 0), (-p * t - p**2 / 2, True)),
    sp.Piecewise((t**2, t > 0), (0, True)),
    sp.Piecewise(((1 - t**2) ** 4, t**2 < 1), (0, True)),
    sp.log(sp.exp(t) + sp.exp(u)),
    sp.log(sp.exp(t) + p * sp.exp(u) + sp.exp(v)),
    sp.log(1 + sp.exp(t) + sp.exp(u)),
    sp.log(p + t**2 + u**2),
    sp.sqrt(1 + t**2 + 2 * u**2 + v**2),
    sp.exp(-(t**2 + u**2) / 2),
    sp.sin(t) * sp.cos(u),
    sp.tanh(t) * sp.tanh(u) * sp.cos(v),
]
_BOUNDED = [sp.sin, sp.cos, sp.tanh, sp.atan, sp.erf, lambda e: 1 / (1 + e**2)]
_OUTER = [*_BOUNDED, lambda e: sp.exp(-(e**2)), lambda e: sp.sqrt(2 + e**2)]


def composed_shape(rng):
    """A function of one variable that nobody has thought about."""

    def pick(functions, argument):
        return functions[rng.integers(len(functions))](argument)

    inner = pick(_OUTER, t - int(rng.integers(-3, 4)))
    if rng.random() < 0.5:
        return pick(_OUTER, int(rng.integers(1, 4)) * inner)
    return inner * pick(_BOUNDED, t / int(rng.integers(1, 4)))


def arguments_of(shape):
    return [z for z in (t, u, v) if shape.has(z)]


@cache
def derivatives(shape):
    """NumPy and mpmath functions for the flat Hessian followed by the flat third derivative."""
    zs = arguments_of(shape)
    second = [shape.diff(a).diff(b) for a in zs for b in zs]
    entries = second + [entry.diff(c) for entry in second for c in zs]
    return [sp.lambdify([*zs, p], entries, kind, cse=True) for kind in ("scipy", "mpmath")]


@dataclass
class Part:
    """weight * shape(rows @ x + offsets)."""

    shape: sp.Expr
    parameter: float
    weight: float
    rows: np.ndarray
    offsets: np.ndarray

    def at(self, points, exact):
        """The Hessians and the Laplacians of the gradient."""
        fast, precise = derivatives(self.shape)
        if exact:
            entries = np.array([self._precisely(precise, x) for x in points]).T
        else:
            values = fast(*(points @ self.rows.T + self.offsets).T, self.parameter)
            entries = np.array([np.broadcast_to(e, len(points)) for e in values], float)
        k, a = len(self.rows), self.rows
        second, third = entries[: k * k].reshape(k, k, -1), entries[k * k :].reshape(k, k, k, -1)
        laplacians = np.einsum("abcn,ab->nc", third, a @ a.T) @ a
        return self.weight * (a.T @ second.T @ a), self.weight * laplacians

    def _precisely(self, function, point):
        with mpmath.workdps(80):
            zs = [
                mpmath.fdot(row, point) + b for row, b in zip(self.rows, self.offsets, strict=True)
            ]
            return [float(entry) for entry in function(*zs, mpmath.mpf(self.parameter))]


@dataclass
class Case:
    """A ridge of this `precision` plus parts, as SymPy and as numbers."""

    expr: sp.Expr
    variable: sp.IndexedBase
    data: dict
    dim: int
    precision: float
    parts: list

    def true_derivatives(self, points, exact=False):
        with np.errstate(all="ignore"):
            hessians, laplacians = zip(*(p.at(points, exact) for p in self.parts), strict=True)
            return sum(hessians) + self.precision * np.eye(self.dim), sum(laplacians)

    def measures(self, points, exact=False):
        """A column for each of `BOUNDS`, signed so that larger is worse."""
        hessians, laplacians = self.true_derivatives(points, exact)
        usable = (abs(hessians) < 1e100).all(axis=(1, 2)) & (abs(laplacians) < 1e100).all(axis=1)
        values = np.linalg.eigvalsh(np.where(usable[:, None, None], hessians, 0))
        sizes = np.linalg.norm(np.where(usable[:, None], laplacians, 0), axis=1)
        # Doubles cannot resolve a small eigenvalue beside a huge one.
        blur = 1e-14 * abs(values).max(axis=1)
        columns = [
            -values[:, 0] - blur,
            values[:, -1] - blur,
            np.linalg.norm(values, axis=1),
            sizes,
        ]
        return np.where(usable[:, None], np.column_stack(columns), -np.inf)

    def report(self):
        def gradient(points):
            return np.zeros(len(points)), np.zeros(points.shape)

        model = potential_model(self.expr, self.variable, self.data)
        return check_potential(model, gradient, None, effort=np.inf)


def random_case(seed, shapes=None, dim=None, terms=None):
    rng = np.random.default_rng([2024, seed])
    dim = dim or int(rng.integers(1, 5))
    x, j = sp.IndexedBase("x", shape=(dim,)), sp.Symbol("j", integer=True)
    precision = float(10 ** rng.uniform(-1, 1.5))
    case = Case(precision * sp.Sum(x[j] ** 2, (j, 0, dim - 1)) / 2, x, {}, dim, precision, [])
    for _ in range(terms or rng.choice([1, 1, 2, 2, 3])):
        if shapes is None and rng.random() < 0.04:
            shape = composed_shape(rng)
        else:
            shape = (shapes or SHAPES)[rng.integers(len(shapes or SHAPES))]
        if terms is None and rng.random() < 0.8:
            _add_sum(case, shape, rng)
        else:
            _add_single(case, shape, rng)
    return case


def _random_part(shape, dim, rng, parameter):
    count = len(arguments_of(shape))
    rows = rng.standard_normal((count, dim)) * rng.choice([1, 1, 1, 0.01, 100])
    offsets = rng.standard_normal(count) * rng.choice([0, 1, 1, 30])
    weight = rng.choice([1, 1, -1]) * 10 ** rng.uniform(-1.5, 0.5)
    return Part(shape, parameter, float(weight), rows, offsets)


def _add_single(case, shape, rng):
    """One part, with its numbers written into the expression."""
    part = _random_part(shape, case.dim, rng, float(rng.choice(PARAMETERS)))
    if shape.has(sp.exp, sp.Piecewise) or len(sp.Add.make_args(shape)) > 1:
        # SymPy multiplies numbers into such shapes. Short binary fractions keep that exact.
        part.rows = np.round(part.rows * 1024) / 1024 + 2.0**-11
        part.offsets = np.round(part.offsets * 4) / 4
    forms = [
        sum(float(a) * case.variable[k] for k, a in enumerate(row)) + float(offset)
        for row, offset in zip(part.rows, part.offsets, strict=True)
    ]
    values = dict(zip(arguments_of(shape), forms, strict=True))
    case.expr += part.weight * shape.xreplace({**values, p: sp.Float(part.parameter)})
    case.parts.append(part)


def _add_sum(case, shape, rng):
    """A sum over rows of data. Now and then each row has a parameter of its own."""
    count, is_varied = int(rng.integers(1, 5)), shape.has(p) and rng.random() < 0.05
    parameters = rng.uniform(0.5, 2, 10) if is_varied else [rng.choice(PARAMETERS)] * count
    parts = [_random_part(shape, case.dim, rng, float(value)) for value in parameters]
    i, j = sp.symbols("i j", integer=True)

    def given(field):
        array = np.array([getattr(part, field) for part in parts])
        base = sp.IndexedBase(f"{field}{len(case.parts)}", shape=array.shape)
        case.data[base] = array
        return base

    rows, offsets = given("rows"), given("offsets")
    values = {
        z: sp.Sum(rows[i, k, j] * case.variable[j], (j, 0, case.dim - 1)) + offsets[i, k]
        for k, z in enumerate(arguments_of(shape))
    }
    if shape.has(p):
        values[p] = given("parameter")[i]
    case.expr += sp.Sum(given("weight")[i] * shape.xreplace(values), (i, 0, len(parts) - 1))
    case.parts += parts


def worst_seen(case, seed):
    """The largest true value of each measure: near each part's features, and in the far tails."""
    rng = np.random.default_rng([7, seed])
    groups = [
        np.vstack([_aimed(part, rng.uniform(-6, 6, (200, 3)), rng) for part in case.parts[:6]]),
        np.vstack([_aimed(part, _narrow(rng), rng) for part in case.parts[:6]]),
        rng.standard_normal((100, case.dim)) * 10 ** rng.uniform(0, 3, (100, 1)),
    ]
    finalists = np.vstack([_climb(case, points, rng) for points in groups])
    far = rng.standard_normal((4, case.dim)) * 10.0 ** np.array([[2], [4], [8], [14]])
    return case.measures(np.vstack([finalists, far]), exact=True).max(axis=0)


def _narrow(rng):
    return NARROW_CENTRE + rng.standard_normal((100, 3)) * rng.choice([1e-3, 1e-2], (100, 1))


def _aimed(part, targets, rng):
    """Points at which a part's arguments are at the targets, as far as its rows allow."""
    starts = rng.standard_normal((len(targets), part.rows.shape[1])) * rng.choice([0, 1, 10])
    gaps = targets[:, : len(part.rows)] - part.offsets - starts @ part.rows.T
    return starts + gaps @ np.linalg.pinv(part.rows).T


def _climb(case, points, rng):
    """The best point for each measure, after two rounds of random steps of every size."""
    best = points[case.measures(points).argmax(axis=0)]
    for _ in range(2):
        steps = rng.standard_normal((60, 4, case.dim)) * 10 ** rng.uniform(-6, 0, (60, 4, 1))
        points = np.vstack([best, (best + steps).reshape(-1, case.dim)])
        best = points[case.measures(points).argmax(axis=0)]
    return best


def limits_of(report):
    """The proved bounds, signed like `Case.measures`; infinite where nothing is proved."""
    bounds = [getattr(report, name) for name in BOUNDS]
    values = np.array([bound.value for bound in bounds]) * [-1, 1, 1, 1]
    return np.where([bound.proved for bound in bounds], values, np.inf)


def broken(limits, worst):
    """The names of the bounds that the truth exceeds, beyond its own rounding to doubles."""
    excess = worst > limits + 1e-13 * abs(worst)
    return [name for name, is_broken in zip(BOUNDS, excess, strict=True) if is_broken]


def tightened(limits):
    return np.where(np.isfinite(limits), limits - 0.05 * abs(np.nan_to_num(limits)), np.inf)


def run(seeds):
    """Counts of what happened, and the seeds whose bounds broke."""
    tally, failures = Counter(), {}
    for seed in seeds:
        case = random_case(seed)
        report = case.report()
        limits, worst = limits_of(report), worst_seen(case, seed)
        if names := broken(limits, worst):
            failures[seed] = names
        tally["potentials"] += 1
        tally["with proved bounds"] += report.lambda_min.proved
        tally["finite bounds tested"] += int(np.isfinite(limits).sum())
        tally["caught when 5% too tight"] += len(broken(tightened(limits), worst))
        tally["analysis errors"] += "could not be analysed" in report.verdict
    return tally, failures


if __name__ == "__main__":
    tally, failures = run(range(int(sys.argv[1])))
    print(dict(tally), f"in {time.process_time():.0f} s of CPU time")
    print("broken bounds:", failures or "none")
    sys.exit(bool(failures))
