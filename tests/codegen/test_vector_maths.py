"""The kernels' own elementary functions against mpmath, in units in the last place."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from symlangevin._runtime.kernel import Kernel

RANDOM = np.random.default_rng(0)
NEAR_ZERO = 10 ** RANDOM.uniform(-300, 0, 60) * RANDOM.choice([-1, 1], 60)
REALS = np.concatenate([RANDOM.normal(size=250) * 2, RANDOM.uniform(-707, 709, 100), NEAR_ZERO])
POSITIVES = np.concatenate([RANDOM.uniform(0, 13, 200), 10 ** RANDOM.uniform(-30, 30, 100)])
ANY_SIZE = np.concatenate([POSITIVES, 10 ** RANDOM.uniform(-323, 308, 100), 1 + NEAR_ZERO[:9] / 9])
NORMALS = np.concatenate([RANDOM.normal(size=100) * 2, RANDOM.uniform(-37, 37, 150)])
LEFT_TAIL = np.concatenate([NORMALS, -(10 ** RANDOM.uniform(1, 8, 40))])
ANGLES = np.concatenate([REALS, RANDOM.uniform(-1e9, 1e9, 50), ANY_SIZE, np.pi / 2 * np.arange(99)])


def _plain(x, true):
    return abs(true)


def _gaussian(x, true):
    """Rounding x moves exp(-x**2 / 2) by x**2 units, and so may rounding x / sqrt(2)."""
    return abs(true) * (1 + min(x * x, 37**2))


def _log_ndtr(x):
    return mp.log1p(-mp.ncdf(-x)) if x > 0 else mp.log(mp.ncdf(x))


# The call, its true value, arguments, units allowed, and the size that a unit is taken from.
FUNCTIONS = {
    "exp(t)": (mp.exp, REALS, 2, _plain),
    "expm1(t)": (mp.expm1, REALS, 4, _plain),
    "log(t)": (mp.log, ANY_SIZE, 3, _plain),
    "log1p(t)": (mp.log1p, [*POSITIVES, *NEAR_ZERO, *-RANDOM.random(50)], 3, _plain),
    "sigmoid(t)": (lambda x: 1 / (1 + mp.exp(-x)), REALS, 4, _plain),
    "softplus(t)": (lambda x: mp.log1p(mp.exp(x)), REALS, 4, _plain),
    "logaddexp(t, 1.0)": (lambda x: mp.log(mp.exp(x) + mp.e), REALS, 3, _plain),
    "logcosh(t)": (lambda x: mp.log1p(2 * mp.sinh(x / 2) ** 2), REALS, 8, _plain),
    "tanh(t)": (mp.tanh, REALS, 4, _plain),
    "sin(t)": (mp.sin, ANGLES, 2, _plain),
    "cos(t)": (mp.cos, ANGLES, 2, _plain),
    "ndtr(t)": (mp.ncdf, NORMALS, 3, _gaussian),
    "log_ndtr(t)": (_log_ndtr, LEFT_TAIL, 4, lambda x, true: _gaussian(max(x, 0), true)),
    "mills(t)": (lambda x: mp.npdf(x) / mp.ncdf(x), LEFT_TAIL, 4, _gaussian),
    "loggamma(t)": (mp.loggamma, POSITIVES, 4, lambda x, true: max(abs(true), 16)),
    "digamma(t)": (mp.digamma, POSITIVES, 4, lambda x, true: max(abs(true), 2)),
    "trigamma(t)": (lambda x: mp.psi(1, x), POSITIVES, 6, _plain),
    "polygamma4(t)": (lambda x: mp.psi(4, x), POSITIVES, 10, _plain),
}
SOURCE = """
from symlangevin._runtime.lanes import load, store
from symlangevin._runtime.maths import *
digamma, trigamma, polygamma4 = map(polygamma, (0, 1, 4))
def kernel(x, auxiliary, out, value, want_value, reals, sizes, work):
    t = load(x, 0)
""" + "".join(f"    store(out, {k}, {call})\n" for k, call in enumerate(FUNCTIONS))


@cache
def _kernel():
    return Kernel(SOURCE, np.zeros(0), np.zeros(0, np.int64), 0, len(FUNCTIONS), 1.0)


def computed(call, arguments):
    return _kernel()(np.array(arguments, float)[:, None])[1][:, list(FUNCTIONS).index(call)]


def worst_units(call):
    function, arguments, _, size = FUNCTIONS[call]
    with mp.workdps(50):
        trues = [function(mp.mpf(float(x))) for x in arguments]
        triples = zip(arguments, computed(call, arguments), trues, strict=True)
        errors = [
            float(abs(float(found) - true)) / max(np.spacing(float(size(x, true))), 2.0**-1022)
            for x, found, true in triples
        ]
    return np.max(errors)


@pytest.mark.parametrize("call", FUNCTIONS)
def test_accuracy(call):
    assert worst_units(call) <= FUNCTIONS[call][2]


def _above_zero(function):
    return lambda x: np.where(x > 0, function(np.abs(x)), np.nan)


EDGES = np.array([0.0, -0.0, 5e-324, 1, -1, -2, 709.78, 709.79, -707, -746, 1e300, -1e300])
EDGES = np.append(EDGES, [1.7e308, -1.7e308, np.inf, -np.inf, np.nan])
AT_EDGES = {
    "exp(t)": np.exp,
    "expm1(t)": np.expm1,
    "log(t)": np.log,
    "log1p(t)": np.log1p,
    "sigmoid(t)": special.expit,
    "softplus(t)": lambda x: np.logaddexp(x, 0),
    "logaddexp(t, 1.0)": lambda x: np.logaddexp(x, 1),
    "logcosh(t)": lambda x: np.where(abs(x) > 20, abs(x) - np.log(2), np.log(np.cosh(x))),
    "tanh(t)": np.tanh,
    "sin(t)": np.sin,
    "cos(t)": np.cos,
    "ndtr(t)": special.ndtr,
    "log_ndtr(t)": special.log_ndtr,
    "mills(t)": lambda x: np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)),
    "loggamma(t)": _above_zero(lambda x: np.where(x < 1e-300, -np.log(x), special.gammaln(x))),
    "digamma(t)": _above_zero(special.digamma),
    "trigamma(t)": _above_zero(lambda x: special.zeta(2, x)),
}


@pytest.mark.parametrize("call", AT_EDGES)
def test_edge_values(call):
    with np.errstate(all="ignore"):
        expected = AT_EDGES[call](EDGES)
    assert_allclose(computed(call, EDGES), expected, 1e-13, 1e-14 if "loggamma" in call else 1e-307)


def powers(bases, exponents):
    source = SOURCE[: SOURCE.index("    store")] + "    store(out, 0, power(t, load(x, 1)))"
    kernel = Kernel(source, np.zeros(0), np.zeros(0, np.int64), 0, 1, 1.0)
    return kernel(np.stack([bases, exponents], axis=1))[1][:, 0]


@pytest.mark.parametrize(("reach", "allowed"), [(5, 2), (700, 16)])
def test_accuracy_of_powers(reach, allowed):
    """The logarithm of the result is at most `reach` in size."""
    random = np.random.default_rng(1)
    bases = np.concatenate([ANY_SIZE[ANY_SIZE != 1], random.uniform(0.5, 2, 300)])
    exponents = random.uniform(-reach, reach, len(bases)) / np.log(bases)
    with mp.workdps(50):
        true = np.array([float(mp.mpf(x) ** p) for x, p in zip(bases, exponents, strict=True)])
    assert np.max(abs(powers(bases, exponents) - true) / np.spacing(true)) <= allowed


def test_powers_at_edge_values():
    bases, exponents = (grid.ravel() for grid in np.meshgrid(EDGES, [*EDGES, 0.5, -0.5, 3, -3]))
    with np.errstate(all="ignore"):
        expected, found = np.power(bases, exponents), powers(bases, exponents)
    assert_allclose(found, expected, 1e-14, 1e-307)
    is_number = ~np.isnan(expected)
    assert (np.signbit(found) == np.signbit(expected))[is_number].all()
