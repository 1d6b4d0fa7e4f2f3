"""Random targets with exact answers, each with one of the ways in which an error bar can fail.

A target is one of a few formulas with random data, so that hundreds need only a few kernels.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import sympy as sp
from scipy import stats

import symlangevin as sl

i, j, k, d, count = sp.symbols("i j k d count", integer=True)
v, centre = sp.IndexedBase("v", shape=(d,)), sp.IndexedBase("centre", shape=(d,))
turn, a, b, c = (
    sp.IndexedBase("turn", shape=(d, d)),
    *(sp.IndexedBase(s, shape=(d,)) for s in "abc"),
)
ALL = (j, 0, d - 1)


def turned(row):
    return sp.Sum(turn[row, j] * (v[j] - centre[j]), ALL)


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def sign(rng):
    return rng.choice([-1.0, 1.0])


def _two_normals(t, weight, gap, width):
    far = weight / width * sp.exp(-(((t - gap) / width) ** 2) / 2)
    return -sp.log((1 - weight) * sp.exp(-(t**2) / 2) + far)


RIDGES = {
    "normal": (lambda t, a, b, c: t**2 / 2, lambda rng: (0, 0, 0)),
    "kink": (
        lambda t, a, b, c: t**2 / 2 + b * sp.Abs(t - a),
        lambda rng: (rng.uniform(-5, 5), log_uniform(rng, 0.3, 3), 0),
    ),
    "wall": (
        lambda t, a, b, c: t**2 / 2 + b * sp.Max(t - a, 0) ** 2,
        lambda rng: (rng.uniform(0.5, 4.5), log_uniform(rng, 1, 100), 0),
    ),
    "skew": (lambda t, a, b, c: sp.exp(t) - a * t, lambda rng: (log_uniform(rng, 0.3, 20), 0, 0)),
    "heavy": (
        lambda t, a, b, c: (a + 1) / 2 * sp.log(1 + t**2 / a),
        lambda rng: (log_uniform(rng, 1.3, 12), 0, 0),
    ),
    "ridge mixture": (
        _two_normals,
        lambda rng: (log_uniform(rng, 0.002, 0.5), rng.uniform(-12, 12), log_uniform(rng, 0.1, 10)),
    ),
}
"""Potentials of one variable, and their random parameters."""
ENDS = sp.symbols(f"end:{len(RIDGES)}", integer=True)
EVENTS = [
    (lambda t: t > b[0], stats.norm.sf),
    (lambda t: sp.Heaviside(t - b[0]), stats.norm.sf),
    (lambda t: sp.Piecewise((1, abs(t) > b[0]), (0, True)), lambda at: 2 * stats.norm.sf(at)),
    (lambda t: sp.Max(t - b[0], 0), lambda at: stats.norm.pdf(at) - at * stats.norm.sf(at)),
]


@dataclass
class Target:
    """`sd` is infinite where the variance is. `unit` is what `eps` is a share of."""

    kind: str
    model: sl.Potential
    mean: np.ndarray
    sd: np.ndarray
    options: dict = field(default_factory=lambda: {"relative": True})


def with_data(formula, data, **options):
    """The same kernel serves every target of a formula, but is lowered only once."""
    if formula not in _models:
        _models[formula] = sl.Potential(formula(), v, data=data, **options)
    return _models[formula].with_data(data)


_models = {}


def random_map(rng, dim, spread=10):
    """A rotation, and then unequal scales."""
    rotation = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
    return log_uniform(rng, 1 / spread, spread, dim)[:, None] * rotation


@cache
def _ridge_function(name):
    symbols = sp.symbols("t a b c")
    return sp.lambdify(symbols, RIDGES[name][0](*symbols).rewrite(sp.Piecewise), "numpy")


def ridge_moments(name, parameters):
    """The mean and the variance, by quadrature where the tails allow it."""
    if name == "heavy":
        return 0.0, stats.t.var(parameters[0])
    t = np.linspace(-150, 150, 1_500_001)
    with np.errstate(all="ignore"):
        values = _ridge_function(name)(t, *parameters)
    weights = np.exp(values.min() - values)
    mean = weights @ t / weights.sum()
    return mean, weights @ (t - mean) ** 2 / weights.sum()


def ridge_formula():
    spans = zip(RIDGES.values(), (0, *ENDS), ENDS, strict=False)
    return sum(
        sp.Sum(term(turned(i), a[i], b[i], c[i]), (i, first, stop - 1))
        for (term, _), first, stop in spans
    )


def ridges(rng, dim, kind, names):
    """Independent coordinates of these kinds, normal ones for the rest, and a random linear map."""
    names = sorted([*names, *["normal"] * (dim - len(names))], key=list(RIDGES).index)
    parameters = np.array([RIDGES[name][1](rng) for name in names], float)
    if kind == "rare event":
        parameters[0, 1] = rng.uniform(2, 5)
    pairs = zip(names, parameters, strict=True)
    means, variances = np.array(
        [(0, 1) if n == "normal" else ridge_moments(n, p) for n, p in pairs]
    ).T
    forward, shift = random_map(rng, dim), rng.normal(0, 3, dim)
    data = dict(zip((a, b, c), parameters.T, strict=True))
    data |= dict(zip(ENDS, np.cumsum([names.count(name) for name in RIDGES]), strict=True))
    model = with_data(ridge_formula, data | {turn: np.linalg.inv(forward), centre: shift})
    return Target(kind, model, shift + forward @ means, np.sqrt(forward**2 @ variances)), parameters


def of_one_kind(name):
    def make(rng, dim):
        return ridges(rng, dim, name, [name] * min(dim, rng.integers(1, 4)))[0]

    return make


def several_kinds(rng, dim):
    names = rng.choice(list(RIDGES)[1:], min(dim, rng.integers(2, 7)))
    return ridges(rng, dim, "several kinds", list(map(str, names)))[0]


def rare_event(rng, dim):
    """`eps` is absolute, on an observable whose standard deviation is scaled to about 1."""
    target, parameters = ridges(rng, dim, "rare event", [])
    spelling, mean_at = EVENTS[rng.integers(len(EVENTS))]
    mean = mean_at(parameters[0, 1])
    options = {"observables": {"event": spelling(turned(0))}}
    return Target("rare event", target.model, np.array([mean]), np.sqrt([mean]), options)


def mixture_formula():
    weight, middle = (
        sp.IndexedBase("weight", shape=(count,)),
        sp.IndexedBase("middle", shape=(count, d)),
    )
    root = sp.IndexedBase("root", shape=(count, d, d))
    square = sp.Sum(sp.Sum(root[k, i, j] * (v[j] - middle[k, j]), ALL) ** 2, (i, 0, d - 1))
    return -sp.log(sp.Sum(sp.exp(weight[k] - square / 2), (k, 0, count - 1)))


def mixture(rng, dim):
    """Two to four normals, of unequal weights, widths and shapes, from overlapping to far apart."""
    size, outer = rng.integers(2, 5), random_map(rng, dim)
    shares = np.array([1, *log_uniform(rng, 0.002, 1, size - 1)])
    shares /= shares.sum()
    gaps = rng.standard_normal((size, dim))
    gaps *= log_uniform(rng, 1, 30, (size, 1)) / np.linalg.norm(gaps, axis=1, keepdims=True)
    middles = gaps @ outer.T
    widths = [1, *log_uniform(rng, 0.2, 5, size - 1)]
    factors = np.array([w * outer @ random_map(rng, dim, rng.choice([1, 1.5])).T for w in widths])
    logs = np.log(shares) - np.linalg.slogdet(factors)[1]
    model = with_data(
        mixture_formula, {"weight": logs, "middle": middles, "root": np.linalg.inv(factors)}
    )
    mean = shares @ middles
    return Target(
        "mixture", model, mean, np.sqrt(shares @ ((factors**2).sum(axis=2) + (middles - mean) ** 2))
    )


def student_formula():
    return (a[0] + d) / 2 * sp.log(1 + sp.Sum(turned(i) ** 2, (i, 0, d - 1)) / a[0])


def student(rng, dim):
    """Heavy in all directions at once."""
    freedom, forward, shift = log_uniform(rng, 1.5, 15), random_map(rng, dim), rng.normal(0, 3, dim)
    data = {a: np.full(dim, freedom), turn: np.linalg.inv(forward), centre: shift}
    sd = np.linalg.norm(forward, axis=1) * stats.t.std(freedom)
    return Target("multivariate t", with_data(student_formula, data), shift, sd)


def positive_formula():
    return sp.Sum(a[j] * v[j] ** 2 / 2 + b[j] * v[j] - (c[j] - 1) * sp.log(v[j]), ALL)


def positive(rng, dim):
    """Gamma laws and truncated normals."""
    is_gamma, scale = rng.random(dim) < 0.5, log_uniform(rng, 0.1, 10, dim)
    shape, place = log_uniform(rng, 0.3, 10, dim), rng.uniform(-1, 4, dim)
    gamma, normal = (
        stats.gamma(shape, scale=scale),
        stats.truncnorm(-place, np.inf, place * scale, scale),
    )
    data = {
        a: ~is_gamma / scale**2,
        b: np.where(is_gamma, 1, -place) / scale,
        c: np.where(is_gamma, shape, 1),
    }
    moments = np.where(is_gamma, [gamma.mean(), gamma.std()], [normal.mean(), normal.std()])
    return Target("bounds", with_data(positive_formula, data, bounds={v: (0, None)}), *moments)


def interval_formula():
    return -sp.Sum((a[j] - 1) * sp.log(v[j]) + (b[j] - 1) * sp.log(1 - v[j]), ALL) + sp.Sum(
        (v[j] - centre[j]) ** 2 * c[j] / 2, ALL
    )


def interval(rng, dim):
    """Beta laws and normals cut on both sides."""
    is_beta, place, width = rng.random(dim) < 0.5, rng.random(dim), log_uniform(rng, 0.03, 1, dim)
    shapes = np.where(is_beta, log_uniform(rng, 0.3, 20, (2, dim)), 1)
    beta, normal = (
        stats.beta(*shapes),
        stats.truncnorm(-place / width, (1 - place) / width, place, width),
    )
    data = {a: shapes[0], b: shapes[1], c: ~is_beta / width**2, centre: place}
    moments = np.where(is_beta, [beta.mean(), beta.std()], [normal.mean(), normal.std()])
    return Target("bounds", with_data(interval_formula, data, bounds={v: (0, 1)}), *moments)


MAKERS = [
    *map(of_one_kind, list(RIDGES)[1:]),
    *(several_kinds, rare_event, mixture, mixture, student, positive, interval),
]


def draw(seed):
    """A target in 1 to 50 dimensions, and an eps from 0.03 to 0.0003 of its standard deviations."""
    rng = np.random.default_rng(seed)
    dim = int(log_uniform(rng, 1, 51))
    return MAKERS[seed % len(MAKERS)](rng, dim), float(log_uniform(rng, 3e-4, 0.03))
