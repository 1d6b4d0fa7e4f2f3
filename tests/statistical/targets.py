"""Targets whose means are known exactly, each difficult in its own way."""

from dataclasses import dataclass, field

import numpy as np
import sympy as sp
from scipy import integrate, special, stats

import symlangevin as sl

x, y = sp.symbols("x y", real=True)
i, d = sp.symbols("i d", integer=True)
v = sp.IndexedBase("v", shape=(d,))
ALL = (i, 0, d - 1)


@dataclass
class Case:
    """`mean` and `sd` are exact. With an `sd`, eps is relative."""

    model: sl.Potential
    mean: object
    sd: object = None
    eps: tuple = (0.03, 0.003)
    options: dict = field(default_factory=dict)


def moments(potential, low=-np.inf, high=np.inf):
    """The mean and standard deviation under exp(-potential(x)), by quadrature."""
    density = sp.lambdify(x, sp.exp(-potential), "mpmath")
    m = [
        integrate.quad(lambda t, k=k: t**k * float(density(t)), low, high, epsabs=0)[0]
        for k in range(3)
    ]
    return m[1] / m[0], np.sqrt(m[2] / m[0] - (m[1] / m[0]) ** 2)


def log_gamma(t, shape=3):
    """The potential of the logarithm of a gamma variable: skewed, with an exponential gradient."""
    return sp.exp(t) - shape * t


LOG_GAMMA = special.digamma(3), np.sqrt(special.polygamma(1, 3))


def wide_scales():
    scales, s = np.array([1e-6, 1e-3, 1, 1e3, 1e6]), sp.IndexedBase("s", shape=(d,))
    model = sl.Potential(sp.Sum(log_gamma(v[i] / s[i]), ALL), v, data={s: scales})
    return Case(model, scales * LOG_GAMMA[0], scales * LOG_GAMMA[1])


def strong_correlation():
    model = sl.Potential(log_gamma(x) + log_gamma(1000 * (y - x)), [x, y])
    return Case(model, LOG_GAMMA[0] * np.array([1, 1.001]), LOG_GAMMA[1])


def far_mode():
    model = sl.Potential(log_gamma(x - 10**6), x)
    return Case(model, 1e6 + LOG_GAMMA[0], LOG_GAMMA[1])


def mode_far_from_bulk():
    """The mode is the origin, but the radius is gamma with shape 50."""
    radius = sp.sqrt(sp.Sum(v[i] ** 2, ALL))
    model = sl.Potential(radius, v, data={d: 50})
    return Case(model, 50, np.sqrt(50), (0.1, 0.01), {"observables": {"radius": radius}})


def sextic():
    potential = x**6 / 6 + x
    return Case(sl.Potential(potential, x), *moments(potential, -6, 6))


def kink():
    return Case(sl.Potential(abs(x) + x / 2, x), -4 / 3, np.sqrt(4 + 4 / 9))


def heavy_tails():
    return Case(sl.Potential(3 * sp.log(1 + (x - 2) ** 2 / 5), x), 2, np.sqrt(5 / 3))


def indicator():
    options = {"observables": {"above": x > 1}}
    return Case(
        sl.Potential(log_gamma(x), x), stats.gamma.sf(np.e, 3), None, (0.02, 0.002), options
    )


def rare_event():
    options = {"observables": {"above": x > 3}}
    return Case(sl.Potential(x**2 / 2, x), stats.norm.sf(3), None, (1e-3, 1e-4), options)


def double_well():
    potential = 2 * (x**2 - 1) ** 2 + 0.3 * x
    return Case(sl.Potential(potential, x), *moments(potential, -5, 5))


def positive():
    s = sp.Symbol("s", positive=True)
    return Case(sl.Potential(s + sp.log(s) / 2, s), 0.5, np.sqrt(0.5))


def interval():
    model = sl.Potential(-sp.log(x) - 4 * sp.log(1 - x), x, bounds={x: (0, 1)})
    return Case(model, 2 / 7, stats.beta.std(2, 5))


def banana():
    model = sl.Potential(x**2 / 2 + (y - x**2 / 2) ** 2 / 2, [x, y])
    return Case(model, [0, 0.5], np.sqrt([1, 1.5]))


def smooth_observable():
    options = {"observables": {"wave": sp.cos(2 * x)}}
    return Case(sl.Potential(x**2 / 2, x), np.exp(-2), None, (0.03, 0.003), options)


def two_thousand_dimensions():
    model = sl.Potential(sp.Sum(log_gamma(v[i], 30), ALL), v, data={d: 2000})
    truth = special.digamma(30), np.sqrt(special.polygamma(1, 30))
    return Case(model, *truth, (0.2, 0.02), {"draws": 100})


def separate_modes():
    density = 3 * sp.exp(-(x**2) / 2) + 7 * sp.exp(-((x - 30) ** 2) / 2)
    return Case(sl.Potential(-sp.log(density), x), 21, np.sqrt(190))


def narrow_second_mode():
    density = sp.exp(-(x**2) / 2) + 10 * sp.exp(-50 * (x - 20) ** 2)
    return Case(sl.Potential(-sp.log(density), x), 10, np.sqrt(100.505))


def turned(dim):
    """A fixed rotation, and the coordinate that its row i gives."""
    rotation, j = stats.ortho_group.rvs(dim, random_state=dim), sp.Symbol("j", integer=True)
    return rotation, sp.Sum(sp.IndexedBase("turn", shape=(d, d))[i, j] * v[j], (j, 0, d - 1))


def turned_product(term, dim, mean, sd):
    rotation, t = turned(dim)
    model = sl.Potential(sp.Sum(term(t), ALL), v, data={"turn": rotation})
    return Case(model, mean * rotation.sum(axis=0), sd)


def turned_skews():
    return turned_product(log_gamma, 6, *LOG_GAMMA)


def turned_kinks():
    def term(t):
        return (t - 3) ** 2 / 2 + abs(t)

    return turned_product(term, 4, *moments(term(x), -12, 14))


def multivariate_t():
    potential = 6 * sp.log(1 + sp.Sum((v[i] - 1) ** 2, ALL) / 7)
    return Case(sl.Potential(potential, v, data={d: 5}), 1, np.sqrt(7 / 5), (0.03, 0.005))


def wide_component():
    """A tenth of the mass is three times as wide, in eight dimensions."""
    near, far = (sp.Sum((v[i] - centre) ** 2, ALL) / 2 for centre in (0, 2))
    potential = -sp.log(9 * sp.exp(-near) + sp.exp(-far / 9) / 3**8)
    return Case(sl.Potential(potential, v, data={d: 8}), 0.2, np.sqrt(2.16), (0.03, 0.005))


CASES = [
    wide_scales,
    strong_correlation,
    far_mode,
    mode_far_from_bulk,
    sextic,
    kink,
    heavy_tails,
    indicator,
    rare_event,
    double_well,
    positive,
    interval,
    banana,
    smooth_observable,
    separate_modes,
    narrow_second_mode,
    turned_skews,
    turned_kinks,
    multivariate_t,
    wide_component,
    two_thousand_dimensions,
]


def funnel():
    potential = x**2 / 18 + sp.Sum(v[i] ** 2 * sp.exp(-x) / 2 + x / 2, ALL)
    return Case(sl.Potential(potential, [x, v], data={d: 9}), 0)


def centred_schools():
    """Rubin's (1981) eight schools. The mean of tau is by quadrature."""
    tau = sp.Symbol("tau", positive=True)
    effect, sd = sp.IndexedBase("effect", shape=(d,)), sp.IndexedBase("sd", shape=(d,))
    data = {effect: [28, 8, -3, 7, -1, 1, 18, 12], sd: [15, 10, 16, 11, 9, 11, 10, 18]}
    school = (v[i] - x) ** 2 / tau**2 / 2 + sp.log(tau) + (effect[i] - v[i]) ** 2 / sd[i] ** 2 / 2
    potential = sp.Sum(school, ALL) + x**2 / 50 + sp.log(1 + tau**2 / 25)
    return Case(sl.Potential(potential, [tau, x, v], data=data), 3.5977)


def cauchy():
    return Case(sl.Potential(sp.log(1 + x**2), x), np.nan)


TRAPS = [funnel, centred_schools, cauchy]
"""As they are written, no sampler of this kind can be trusted on these. `mean` is the first
variable's."""
