"""Inputs that plain SymPy or Numba gets wrong, or cannot compile."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import symlangevin as sl
from tests.symbolic.symbols import (
    LOGISTIC,
    B,
    X,
    assert_true,
    b,
    beta,
    c,
    i,
    j,
    logistic_data,
    logistic_gradient,
    n,
    s,
    v,
    x,
    y,
    z,
)


@pytest.mark.parametrize(
    ("expr", "variable", "expected"),
    [
        (sp.Sum(b[j] ** 2, (j, 0, 2)) / 2, b, B),
        (sp.Trace(v.T * v) + 1, v, 2 * B),
        (sp.Sum((b[j] - b[j - 1]) ** 2, (j, 1, 2)) / 2, b, [1, -2.8, 1.8]),
    ],
)
def test_gradients_that_diff_gets_wrong(expr, variable, expected):
    assert_allclose(sl.Potential(expr, variable).gradient(B), expected, 1e-14)


def test_nested_sums_may_reuse_an_index():
    inner = sp.Sum(b[j] ** 2, (j, 0, 2))
    assert_true(sp.Sum(b[j] * sp.sin(inner - b[j]), (j, 0, 2)) - inner, [b], hessian=True)


def test_an_index_may_hide_a_variable():
    assert_true(sp.Sum(x * z, (x, 1, 3)) * x, [x, z])


def test_a_product_is_right_even_at_zero_factors():
    assert sl.Potential(sp.Product(1 + b[j] ** 2, (j, 0, 2)), b).value(B) == pytest.approx(3.589261)
    points = [B, [0, 2.0, 3.0], [0, 0, 3.0]]
    assert_true(sp.Product(sp.sin(b[j]), (j, 0, 2)), [b], points=points, hessian=True)


def test_the_log_of_a_long_product_neither_underflows_nor_takes_quadratic_time():
    rows = np.linspace(0.5, 3, 200_000)
    model = sl.Potential(-sp.log(sp.Product(y[i] / (9 + x), (i, 0, n - 1))), x, data={y: rows})
    assert model.value([1.0]) == pytest.approx(-np.log(rows / 10).sum(), rel=1e-12)
    assert model.gradient([1.0]) == pytest.approx([20_000], rel=1e-10)


def test_inner_limits_may_depend_on_an_outer_index():
    assert_true(sp.Sum(sp.cos(sp.Sum(b[j] * b[i], (j, 0, i - 1))), (i, 0, 2)), [b])


def test_plain_symbols_are_real():
    assert_true(sp.Abs(x) + sp.Abs(sp.exp(z) - 2) + sp.sqrt(x**2), [x, z])


TAILS = {
    "softplus": (lambda u: sp.log(1 + sp.exp(u)), [710, -700]),
    "one minus sigmoid": (lambda u: -sp.log(1 - 1 / (1 + sp.exp(-u))), [37, 800]),
    "odds": (lambda u: sp.log(sp.exp(u) / (1 + sp.exp(u))), [-800, 40]),
    "normal CDF": (lambda u: sp.log((1 + sp.erf(u / sp.sqrt(2))) / 2), [-40, 6]),
    "erfc": (lambda u: sp.log(sp.erfc(u)), [300, -4]),
    "normal interval": (lambda u: sp.log(sp.erf(u + 1) - sp.erf(u)), [-30, 30]),
    "cosh": (lambda u: sp.log(sp.cosh(u)), [-900, 1e-9]),
    "sinh": (lambda u: sp.log(sp.sinh(u)), [900, 1e-3]),
    "gamma": (lambda u: sp.log(sp.gamma(u)), [1e6, 1e-3]),
    "loggamma": (sp.loggamma, [1e12, 0.2]),
    "density": (lambda u: -sp.log(sp.exp(-(u**2) / 2) / sp.sqrt(2 * sp.pi)), [1e4, -60]),
    "two modes": (lambda u: sp.log(sp.exp(-(u**2)) + 3 * sp.exp(-((u - 3) ** 2))), [90, -90]),
    "exponentials": (lambda u: sp.log(sp.Sum(sp.exp(j * u), (j, 1, 3))), [500, -900]),
    "expm1": (lambda u: sp.log(sp.exp(u) - 1), [900, 1e-5]),
    "float offset": (lambda u: sp.exp(u - 800.0), [801, 799]),
}


@pytest.mark.parametrize("name", TAILS)
def test_tails_are_finite_and_accurate(name):
    function, points = TAILS[name]
    digits = 70 if "gamma" in name else 900
    assert_true(function(x), [x], points=np.array(points, float)[:, None], digits=digits)


def test_constants_are_exact_doubles():
    third, huge = 0.1 + 0.2, 3**200
    model = sl.Potential(third * x + huge * z + c**1.2345678901234567, [x, z, c])
    assert_array_equal(model.gradient([1, 1, 1]), [third, float(huge), 1.2345678901234567])
    assert sl.Potential(sp.log(10**400 * s), s).value([0]) == pytest.approx(400 * np.log(10))


def test_a_single_precision_constant_does_not_round_what_it_meets():
    third = np.float32(1 / 3)
    gradient = sl.Potential(x ** sp.S(third), x).gradient([2.0])
    assert_allclose(gradient, float(third) * 2 ** (float(third) - 1), 1e-14)


def test_integer_data_do_not_overflow():
    model = sl.Potential(sp.Sum(y[i] ** 3 * x, (i, 0, n - 1)), x, data={y: [10**9, 2**70]})
    assert model.value([1.0]) == pytest.approx(1e27 + 2.0**210, rel=1e-15)


@pytest.mark.parametrize(
    "name", ["lambda", r"\beta", "x_{1}", "my var", "pi", "e", "np", "exp", "out", "t1", "i1", "β"]
)
def test_names_never_reach_the_kernel(name):
    def model(variable, array):
        u, w = sp.Symbol(variable), sp.IndexedBase(array, shape=(2,))
        return sl.Potential(sp.pi * sp.exp(u) * w[1], u, data={w: [0, 2]})

    named = model(name, name + "'); import os #")
    assert named.source == model("a", "w").source
    assert named.value([0.0]) == 2 * np.pi


def _unrolled(rows):
    data = logistic_data(rows, 2)
    etas = [float(p) * x + float(q) * z for p, q in data[X]]
    # Left to evaluate these, SymPy would spend a minute before the library saw them.
    losses = [sp.log(1 + sp.exp(e, evaluate=False), evaluate=False) for e in etas]
    terms = [*losses, *(-e for e, label in zip(etas, data[y], strict=True) if label)]
    return sl.Potential(sp.Add(*terms, x**2 / 2, z**2 / 2), [x, z]), data


def test_five_thousand_written_out_terms_become_a_loop():
    model, data = _unrolled(5000)
    assert len(model.source) < 1.2 * len(_unrolled(50)[0].source)
    assert_allclose(model.gradient(B[:2]), logistic_gradient(data[X], data[y], B[:2]), 1e-11)


def test_written_out_products_and_rows_become_loops():
    rows, data = np.linspace(-2, 2, 300), logistic_data(300, 3)
    product = sl.Potential(sp.log(sp.Mul(*(1 + (x - r) ** 2 for r in rows))), x)
    assert product.value([40.0]) == pytest.approx(np.log1p((40 - rows) ** 2).sum(), rel=1e-13)
    etas = (sp.Sum(X[r, j] * beta[j], (j, 0, 2)) for r in range(300))
    by_row = sl.Potential(sp.Add(*map(sp.cos, etas)), beta, data=data)
    assert_allclose(by_row.gradient(B), -np.sin(data[X] @ B) @ data[X], 1e-12)
    assert max(len(model.source.splitlines()) for model in (product, by_row)) < 80


def test_thousands_of_scalar_variables_share_a_small_kernel():
    scales = sp.symbols("s:2000", positive=True)
    model = sl.Potential(sp.Add(*((k + 1) * u**2 for k, u in enumerate(scales))), scales)
    point = np.linspace(-1, 1, 2000)
    assert len(model.source.splitlines()) < 80
    assert_allclose(model.gradient(point), 2 * np.arange(1, 2001) * np.exp(2 * point) - 1, 0, 1e-10)


def _read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (pd.DataFrame, lambda a: pd.Series(a, index=np.arange(len(a))[::-1], dtype="Int64")),
        (lambda a: pd.DataFrame(a).astype({0: "Float32"}), lambda a: pd.Series(a, dtype="boolean")),
        (xr.DataArray, lambda a: xr.DataArray(a.astype(bool))),
        (lambda a: a.astype(np.float32), lambda a: a.astype(np.uint8)),
        (np.asfortranarray, _read_only),
        (np.ndarray.tolist, np.ma.array),
        (sp.Matrix, lambda a: pd.Series(a, dtype="category")),
    ],
)
def test_any_container_gives_the_same_result(table, column):
    data = logistic_data(7, 3)
    data[X] = np.round(8 * data[X]) / 8
    model = sl.Potential(LOGISTIC, beta, data={X: table(data[X]), "y": column(data[y])})
    assert_array_equal(model.gradient(B), sl.Potential(LOGISTIC, beta, data=data).gradient(B))


def test_data_are_copied():
    data = logistic_data(7, 3)
    model, expected = sl.Potential(LOGISTIC, beta, data=data), logistic_gradient(*data.values(), B)
    data[X][:] = 0
    assert_allclose(model.gradient(B), expected, 1e-13)


@pytest.mark.parametrize(
    "expr",
    [
        sp.Piecewise((sp.sqrt(x) * sp.log(x), x > 1), (x - 1, True)),
        sp.sqrt(sp.Max(x, 0)) + sp.Min(sp.exp(-300 * x), 5) + x,
        sp.Sum(
            sp.Piecewise((sp.log(x * j) ** 2 * (x - i), x > i), (x - i, True)), (j, 1, 2), (i, 1, 3)
        ),
    ],
)
def test_a_side_not_taken_leaks_no_nan(expr):
    assert_true(expr, [x], points=[[-3.0], [2.5]])


def test_a_stage_read_only_by_a_condition_leaks_no_nan():
    step = sp.Heaviside(sp.sqrt(sp.Abs(b[j])) - 1)
    expr = sp.Sum(step * (sp.Abs(b[j]) - 1) * b[i], (j, 0, 2), (i, 0, 2))
    assert_true(expr, [b], points=[[0.0, 2.0, -3.0]])


def test_zeros_in_the_data_as_a_base_or_an_exponent():
    doses = sp.Sum((y[i] / s) ** (x**2 + 0.1), (i, 0, n - 1))
    assert_true(doses, [x, s], {y: [0, 1, 2.5]}, points=[[0.3, 0.2]])
    assert_true(sp.Sum(y[i] * x**i, (i, 0, n - 1)), [x], {y: [3, 1, 2.5]}, points=[[0.0]])


def test_a_condition_on_data_guards_its_reads():
    lagged = sp.Piecewise((x * sp.log(y[i - 1]), (i > 0) & (y[i - 1] > 0)), (x**2, True))
    mixed = sp.Piecewise((x * y[i + 1], (i < n - 1) & (x > 0)), (0, True))
    assert_true(sp.Sum(lagged, (i, 0, n - 1)) + sp.Sum(mixed, (i, 0, n - 1)), [x], {y: [2, -1, 3]})


def test_gamma_of_a_negative_constant_is_right_and_of_a_negative_variable_is_nan():
    model = sl.Potential(sp.gamma(sp.Rational(-1, 3)) * z + sp.gamma(x), [x, z])
    assert model.value([1, 1]) == pytest.approx(special.gamma(-1 / 3) + 1)
    assert np.isnan(model.value([-0.5, 1]))
