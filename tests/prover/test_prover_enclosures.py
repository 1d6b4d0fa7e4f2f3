"""The table, the intervals and the eigenvalue bounds, each against independent values."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import sparse

from symlangevin._compiler.ir import functions as f
from symlangevin._prover.enclosures.enclose import Boxes, Tails
from symlangevin._prover.enclosures.facts import TABLE
from symlangevin._prover.enclosures.intervals import Interval
from symlangevin._prover.structure import spectrum
from symlangevin._prover.structure.forms import T
from symlangevin._prover.structure.spectrum import Outer, ceilings, floors

PRECISE = {
    sp.Add: lambda *terms: mpmath.fsum(terms),
    sp.Mul: lambda *factors: mpmath.fprod(factors),
    sp.Pow: mpmath.power,
    f.Softplus: lambda x: mpmath.log1p(mpmath.exp(x)),
    f.LogAddExp: lambda x, y: mpmath.log(mpmath.exp(x) + mpmath.exp(y)),
    f.LogCosh: lambda x: mpmath.log(mpmath.cosh(x)),
    f.Ndtr: mpmath.ncdf,
    f.LogNdtr: lambda x: mpmath.log(mpmath.ncdf(x)) if x < 0 else mpmath.log1p(-mpmath.ncdf(-x)),
    f.Mills: lambda x: mpmath.npdf(x) / mpmath.ncdf(x),
}


@pytest.fixture(autouse=True)
def _precise_and_quiet():
    with mpmath.workdps(50), np.errstate(all="ignore"):
        yield


def truth(expr, x):
    if expr == T or expr.is_number:
        return mpmath.mpf(x) if expr == T else mpmath.mpf(expr.p) / expr.q
    function = PRECISE.get(type(expr)) or getattr(mpmath, type(expr).__name__.lower())
    return function(*(truth(arg, x) for arg in expr.args))


@pytest.mark.parametrize("profile", [p for p, facts in TABLE.items() if not facts.breaks], ids=str)
def test_table_entries_are_right_and_sharp(profile):
    def second_and_third(x):
        return list(mpmath.diffs(lambda t: truth(profile, t), float(x), 3))[2:]

    facts = TABLE[profile]
    near_marks = np.add.outer(facts.marks, np.linspace(-2e-4, 2e-4, 5)).ravel()
    places = [*np.linspace(-8, 8, 65), *near_marks, -300, 300]
    seconds, thirds = np.array([second_and_third(x) for x in places], float).T
    pairs = [(-facts.lower, -seconds.min()), (facts.upper, seconds.max())]
    for bound, seen in [*pairs, (facts.steepness, abs(thirds).max())]:
        assert seen <= bound + 1e-15
        assert seen > 1e100 if bound == np.inf else bound < seen + 1e-4
    for end in facts.flat:
        assert abs(second_and_third(np.clip(end, -300, 300))[0]) < 1e-4


EVERYWHERE = [
    *(g(T) for g in (f.Exp, f.Expm1, f.Sigmoid, f.Softplus, f.LogCosh, f.Ndtr, f.LogNdtr, f.Mills)),
    *(g(T) for g in (sp.sin, sp.cos, sp.tanh, sp.sinh, sp.cosh, sp.atan, sp.asinh, sp.erf)),
    T**3 - T / 3,
    T**4 * (1 - T),
    f.LogAddExp(T, -2 * T),
]
PARTIAL = [
    *(g(T) for g in (sp.log, f.Log1p, sp.tan, sp.asin, sp.acos, sp.atanh, sp.acosh, f.LogGamma)),
    *(f.Polygamma(order, T) for order in range(3)),
    1 / T,
    T**-2,
    T ** sp.Rational(-3, 2),
    T ** sp.Rational(1, 3),
    T**T,
]


@pytest.mark.parametrize("expr", EVERYWHERE + PARTIAL, ids=str)
def test_intervals_hold_the_true_values(expr):
    rng = np.random.default_rng(0)
    lo = rng.standard_normal(40) * 10 ** rng.uniform(-3, 2.5, 40)
    hi = lo + abs(lo) * rng.choice([0, 1e-9, 0.5, 3], 40)
    found = Boxes({T: Interval(lo, hi)})(expr)
    defined = np.flatnonzero(~found.is_undefined)
    assert len(defined) == 40 if expr in EVERYWHERE else 0 < len(defined) < 40
    for k in defined:
        for x in (lo[k], hi[k], rng.uniform(lo[k], hi[k])):
            assert float(found.lo[k]) <= truth(expr, x) <= float(found.hi[k])


@pytest.mark.parametrize("start", [-20.0, 20.0])
@pytest.mark.parametrize(
    "expr",
    [
        T**2 / (1 + T + T**2),
        T**5 * f.Exp(-(T**2)),
        T * f.Sigmoid(T) * f.Sigmoid(-T),
        f.Softplus(T) / T,
        f.LogCosh(3 * T) / sp.sqrt(1 + T**2),
        f.Mills(T) / T,
        sp.asinh(T) * f.Log1p(T**2) / T,
        T**3 / sp.cosh(T),
    ],
    ids=str,
)
def test_tails_are_finite_and_hold_the_true_values(expr, start):
    found = Tails(start, {})(expr).plain
    assert np.isfinite([found.lo, found.hi]).all()
    for x in start * np.array([1, 1.5, 10, 1e4]):
        assert float(found.lo) <= truth(expr, x) <= float(found.hi)


@pytest.mark.parametrize("largest_dense", [0, 12, 1500])
@pytest.mark.parametrize("seed", range(12))
def test_eigenvalue_bounds_hold_by_every_method(seed, largest_dense, monkeypatch):
    monkeypatch.setattr(spectrum, "LARGEST_DENSE", largest_dense)
    rng, dim = np.random.default_rng(seed), 30
    count, wrap = rng.choice([3, 50]), sparse.csr_array if seed % 2 else np.asarray
    rows, others = rng.standard_normal((2, count, dim)) * (rng.random((2, count, dim)) < 0.2)
    weights = rng.random(count) - rng.choice([0, 0.5, 1])
    diagonal = np.ones(dim) if seed % 3 else rng.random(dim)
    others = others if seed % 4 == 0 else rows
    parts = [
        Outer(wrap(np.eye(dim)), diagonal),
        Outer(wrap(rows), weights, None if others is rows else wrap(others)),
    ]
    product = rows.T @ (weights[:, None] * others)
    true = np.linalg.eigvalsh(np.diag(diagonal) + (product + product.T) / 2)
    low, high = floors(parts, dim), ceilings(parts, dim)
    assert np.isfinite([low, high]).all()
    assert (low <= true + 1e-14).all() and (true - 1e-14 <= high).all()
    if largest_dense > dim:
        np.testing.assert_allclose([low[0], high[-1]], true[[0, -1]], atol=1e-9)
