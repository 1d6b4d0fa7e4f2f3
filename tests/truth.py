"""True values from mpmath, and a quick way to hold many terms against them.

A term's generated source runs as Python, and calls the special functions in machine code. Set
COMPILE_TERMS=1 to compile each whole kernel instead, which takes minutes.
"""

import os
import re
from functools import cache, partial

import mpmath as mp
import numpy as np
import sympy as sp
from numpy.testing import assert_allclose

from symlangevin._compiler.ir.functions import FUNCTIONS, Polygamma
from symlangevin._compiler.pipeline import gradient_kernel, hessian_kernel, potential_model
from symlangevin._runtime.kernel import Kernel
from symlangevin._runtime.special import SPECIALS

a, b, c, y = sp.symbols("a b c y", real=True)
_IDLE = sp.Piecewise((a + b + c, sp.Eq(y, sp.pi)), (0, True))
"""A model must use all its variables and data."""
_MODELS = {}
_SOURCE = """
from symlangevin._runtime.lanes import load, store
from symlangevin._runtime.maths import *
def kernel(x, auxiliary, out, value, want_value, reals, sizes, work):
"""


@cache
def _batch_kernel(special, batch):
    args = ", ".join(f"load(x, {k})" for k in range(len(special.letters)))
    lines = (f"    store(out, {k}, {special.name(key)}({args}))\n" for k, key in enumerate(batch))
    return Kernel(_SOURCE + "".join(lines), np.zeros(0), np.zeros(0, np.int64), 0, len(batch), 1.0)


def routine(special, key, points):
    """A derivative of a special function, in machine code that all the tests share."""
    batch = special.batch(key)
    return _batch_kernel(special, batch)(np.array(points, float))[1][:, batch.index(key)]


_CALLS = {
    **{rule.name: rule.numpy for rule in FUNCTIONS.values()},
    **{
        special.name(key): lambda *args, at=(special, key): routine(*at, [args])[0]
        for special in SPECIALS
        for key in special.derivatives()
    },
    "polygamma": lambda order: partial(FUNCTIONS[Polygamma].numpy, order),
    "power": np.power,
    "sqrt": np.sqrt,
    "nearest": np.rint,
    "scaled": lambda adjoint, slope: adjoint * slope if adjoint else np.float64(0),
    "spread": lambda _, number: np.float64(number),
    "load": lambda array, at: array[at],
    "store": np.put,
    "add_to": np.add.at,
    "plus": np.add,
    "clear": lambda array, start, stop: array[start:stop].fill(0),
}


@cache
def _as_python(source):
    names = dict(_CALLS)
    exec(re.sub("from symlangevin.*", "", source), names)
    return names["kernel"]


def run(kernel, point, direction=None):
    """A kernel's value and outputs at one point."""
    point, value, out = np.array(point, float), np.zeros(1), np.zeros(kernel.size)
    if os.environ.get("COMPILE_TERMS") or "add_product(" in kernel.source:
        values, outs = kernel(point[None], None if direction is None else direction[None])
        return values[0], outs[0]
    data = kernel.reals, kernel.sizes, np.zeros(kernel.work_rows)
    with np.errstate(all="ignore"):
        _as_python(kernel.source)(point, direction, out, value, True, *data)
    return value[0], out


@cache
def _kernel(make, term, value):
    if term not in _MODELS:
        _MODELS[term] = potential_model(term + _IDLE, [a, b, c], {y: value})
    model = _MODELS[term].with_data({y: value})
    return make(model.potential, model.binding)


def evaluate(term, value, point):
    """A term in the variables a, b, c and the datum y, and its gradient."""
    return run(_kernel(gradient_kernel, term, value), point)


def check(term, truth, value, point, *, rel=1e-11, hessian=False):
    """`truth(y, a, b, c)` is in mpmath. Slopes are judged against the largest of them."""
    function, where = cache(partial(truth, mp.mpf(value))), f"at y = {value}, {point}"

    def true(*key):
        with mp.workdps(100):
            return float(slopes(function, [*map(mp.mpf, point)], key))

    found, gradient = evaluate(term, value, point)
    assert_allclose(found, true(), rel, 1e-60, equal_nan=False, err_msg=where)
    pairs = [(gradient, [true(k) for k in range(3)])]
    if hessian:
        rows = [run(_kernel(hessian_kernel, term, value), point, axis)[1] for axis in np.eye(3)]
        pairs.append((rows, [[true(j, k) for k in range(3)] for j in range(3)]))
    for ours, theirs in pairs:
        room = rel * np.max(np.abs(theirs)) + 1e-40
        assert_allclose(ours, theirs, 0, room, equal_nan=False, err_msg=where)


def gamma_tails(a, x):
    """P(a, x) and Q(a, x). Work with enough digits for the complement."""
    if x <= a + 1:
        lower = mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1)) * _series(lambda n: x / (a + 1 + n))
        return lower, 1 - lower
    upper = mp.gammainc(a, x, mp.inf, regularized=True)
    return 1 - upper, upper


def beta_tails(a, b, x, y):
    """I(a, b, x) and its complement, where y = 1 - x."""
    if x * (a + b + 2) > a + 1:
        return beta_tails(b, a, y, x)[::-1]
    front = x**a * y**b / (a * mp.beta(a, b))
    lower = front * mp.hyp2f1(a + b, 1, a + 1, x, maxterms=10**6)
    return lower, 1 - lower


def _series(ratio):
    total, term, count = mp.mpf(1), mp.mpf(1), 0
    while term > total * mp.eps:
        term *= ratio(count)
        total, count = total + term, count + 1
    return total


def slopes(function, point, key):
    """The derivative in the arguments that `key` lists, by differences. Work with 100 digits."""
    if not key:
        return function(*point)
    step = mp.ldexp(1, -105)
    moved = [x + step * (k == key[0]) for k, x in enumerate(point)]
    return (slopes(function, moved, key[1:]) - slopes(function, point, key[1:])) / step
