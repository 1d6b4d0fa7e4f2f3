"""Inputs that must raise a `ModelError` which names the culprit."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symlangevin as sl
from tests.symbolic.symbols import LOGISTIC, X, b, beta, c, g, i, j, n, s, v, x, y, z

ROWS = (i, 0, n - 1)
LOOKUP = sp.Sum(b[g[i]] ** 2, ROWS)
SQUARES = sp.Sum((y[i] - x) ** 2, ROWS)
M = sp.MatrixSymbol("M", 3, 3)
LIFTED = sp.Sum(sp.Sum(sp.Piecewise((b[j], i > j), (0, True)), (j, 0, 2)) ** 2, (i, 0, 2))

MODELS = [
    (x**2 + z, [x], {}, "z is neither a variable nor data"),
    (x**2, [x, z], {}, "variable z does not appear"),
    (x**2, [x, x], {}, "x stands twice"),
    (x**2, [x], {x: 1}, "x is both a variable and data"),
    (x**2 * c, [x], {c: 1, "c": 2}, "gives c twice"),
    (x**2, [sp.Symbol("x", real=True)], {}, "both named x"),
    (x * c + sp.Symbol("c", positive=True), [x], {c: 1}, "both named c"),
    (b[0] + sp.Symbol("b"), [b], {}, "both named b"),
    (sp.Sum(b[j], (j, 0, 3)), [b], {}, r"b\[j\] is read at j = 3.*\n.*write \(j, 0, 2\)"),
    (sp.Sum(b[j - 1], (j, 0, 2)), [b], {}, r"b\[j - 1\] is read at j = 0"),
    (sp.Add(*(sp.cos(b[k]) for k in range(9))), [b], {}, r"b\[\d\] is read.* b has 3 entries"),
    (sp.Sum(v[j, 0], (j, 0, 3)), [v], {}, r"v\[j, 0\] is read at j = 3"),
    (LOOKUP, [b], {g: [0, -1, 2]}, r"b\[g\[i\]\] is read at i = 1.*\n.*Codes count from 0"),
    (LOOKUP, [b], {g: [1, 2, 3]}, r"b\[g\[i\]\] is read at i = 2.*\n.*subtract 1"),
    (LOOKUP, [b], {g: [0, 1.5]}, r"b\[g\[i\]\] is 1.5 at i = 1"),
    (b[sp.floor(x)], [b, x], {}, "depends on a variable"),
    (sp.Sum(b[j], (j, 2, 0)), [b], {}, "j runs from 2 to 0"),
    (sp.Sum(b[j], (j, 0, sp.Rational(3, 2))), [b], {}, "1.5, which is not a whole number"),
    (sp.Sum(x / j**2, (j, 1, sp.oo)), [x], {}, "infinite limit"),
    (sp.Sum(x * j, (j, 10**20, 10**20 + 1)), [x], {}, "too far from 0"),
    (b[j] ** 2, [b], {}, "j is left free"),
    (LIFTED, [b], {}, "outside the Sum over j.*Heaviside"),
    (LOGISTIC, [beta], {X: np.ones((4, 2)), y: np.ones(5)}, "Make the shapes agree"),
    (LOGISTIC, [beta], {X: np.ones(4), y: np.ones(4)}, r"data for X have the shape \(4,\)"),
    (v.T * M * v, [v], {M: np.ones((3, 2))}, "data for M"),
    (v.T * M.I * v, [v], {M: np.arange(9.0).reshape(3, 3) / 7}, "M is singular"),
    (
        sp.Determinant(sp.MatrixSymbol("W", 5, 5)),
        [sp.MatrixSymbol("W", 5, 5)],
        {},
        "W is not symmetric",
    ),
    (2 * v, [v], {}, "where one number is needed"),
    (b, [b], {}, "b is an array"),
    (x > 0, [x], {}, "is a condition"),
    ("x**2", [x], {}, "not a SymPy expression"),
    (x**2 + sp.I * x, [x], {}, "holds I"),
    (x**2 + sp.zoo * x, [x], {}, "holds zoo"),
    (x**2 + sp.nan, [x], {}, "holds nan"),
    (x**2 + sp.oo * x, [x], {}, "holds oo"),
    (10**400 * x, [x], {}, r"constant 1.00[eE]\+400"),
    (sp.Function("f")(x), [x], {}, "uses f, for which there is no derivative rule"),
    (sp.besselj(0, x), [x], {}, "uses besselj"),
    (sp.Integral(sp.exp(z**2), (z, 0, x)), [x], {}, "uses Integral"),
    (sp.Piecewise((x, x > 0), (sp.oo, True)), [x], {}, "infinite wall.*bounds"),
    (sp.Piecewise((sp.exp(1 / x), x > 0), (x**2, True)), [x], {}, "no finite value on one side"),
    (sp.Piecewise((sp.exp(x), x > 0)), [x], {}, "no finite value on one side"),
    (sp.Piecewise((x, x > 0)), [x], {}, "no finite value on one side of x > 0.*bounds"),
    (
        sp.Sum(sp.Piecewise((x, y[i] > 0), (-x, y[i] < 0)), ROWS),
        [x],
        {y: [1, 0]},
        "no piece.*i = 1",
    ),
    (
        sp.Sum(sp.Piecewise((sp.oo, y[i] < 0), (x, True)), ROWS),
        [x],
        {y: [1, -1]},
        "infinite at i = 1",
    ),
    (sp.Sum(x * sp.log(y[i]), ROWS), [x], {y: [1, -2]}, r"log\(y\[i\]\).* -2 at i = 1"),
    (sp.Sum(x * sp.gamma(y[i]), ROWS), [x], {y: [1, -0.5]}, r"gamma\(y\[i\]\).*above 0.*i = 1"),
    (sp.Sum(x * sp.binomial(3, y[i]), ROWS), [x], {y: [1, 4]}, r"binomial\(3, y\[i\]\).*i = 1"),
    (x * s, [x], {s: -1}, "s is declared positive"),
    (j**2, [j], {}, "j is declared integer"),
]


@pytest.mark.parametrize(
    ("expr", "variables", "data", "message"), MODELS, ids=[m[3] for m in MODELS]
)
def test_a_faulty_model(expr, variables, data, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.Potential(expr, variables, data=data)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, np.nan], r"y is missing \(NaN\) in row 1"),
        ([1, 2, -np.inf], "y is infinite in row 2"),
        ([1, 10**400], "y is infinite in row 1"),
        ([1, None], "y is missing.* in row 1"),
        (pd.Series([1, None], dtype="Int64"), "y is missing.* in row 1"),
        (np.ma.array([1, 2], mask=[0, 1]), "y is masked in row 1"),
        ([2, "1,5"], "y holds the text '1,5' in row 1"),
        (pd.Series(["a", "b"], dtype="category"), "y holds the text 'a' in row 0"),
        (pd.date_range("2020-01-01", periods=2), "y holds dates"),
        (pd.Series(pd.date_range("2020-01-01", periods=2, tz="UTC")), "y holds .*dates"),
        ([1, 2j], "y holds .* not a real number"),
        ([[1], [1, 2]], "y has rows of different lengths"),
    ],
)
def test_faulty_data(column, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.Potential(SQUARES, x, data={y: column})


@pytest.mark.parametrize("name", ["chain", "draw", "sample", "statistic", "a/b"])
def test_a_name_that_a_result_cannot_hold(name):
    with pytest.raises(sl.ModelError, match=f"'{name}'.*Rename"):
        sl.Potential(sp.Symbol(name) ** 2, sp.Symbol(name))


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({x: (2, 1)}, "x has the lower bound 2"),
        ({x: 0}, "bounds of x are 0"),
        ({x: np.array(0)}, "bounds of x are"),
        ({x: (np.nan, 1)}, "bound of x is missing"),
        ({x: ([0, 1], None)}, "bound of x is an array"),
        ({x: (s, None)}, "bound s of x depends on s, which does not come before"),
        ({s: (-1, None)}, "s is declared positive"),
        ({b: ([0, 1], None)}, "bounds of b disagree"),
        ({z: (0, 1)}, "bounds names z"),
    ],
)
def test_faulty_bounds(bounds, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.Potential(x**2 + s + b[0], [x, s, b], bounds=bounds)


def _huber(residual, edge):
    size = sp.Abs(residual)
    return sp.Piecewise((residual**2 / 2, size <= c), (c * (size - edge), True))


DATA = {y: 1e4 + np.arange(300.0), g: np.arange(300) == 211, c: 1.5}


@pytest.mark.parametrize(
    "expr",
    [
        sp.Piecewise((x**2, x > 1), (0, True)),
        sp.Piecewise((1, (x > 1000) & (z < 0)), (0, True)),
        sp.Piecewise((0, x**2 + z**2 < 1), (50, True)),
        sp.Piecewise((0, s < 1e-4), (0.01, True)),
        sp.sign(x - z),
        sp.Heaviside(x) * z,
        sp.floor(x) + sp.ceiling(z),
        sp.Mod(x, c),
        sp.Heaviside(sp.floor(x) - 5.5),
        sp.Sum(_huber((y[i] - x) / s, 0), ROWS),
        sp.Sum(g[i] * sp.sign(y[i] - x), ROWS),
        sp.Add(*(sp.Heaviside(x - k) for k in range(1, 20))),
        sp.Trace(v.T.applyfunc(sp.sign) * sp.OneMatrix(3, 1)),
    ],
    ids=str,
)
def test_a_jump(expr):
    with pytest.raises(sl.ModelError, match="potential jumps where.*bounds") as caught:
        sl.Potential(expr + x**2 + z**2 + s + v[0, 0], [x, z, s, v], data=DATA)
    assert "_k" not in str(caught.value)


@pytest.mark.parametrize(
    "expr",
    [
        sp.sign(x) * x**2,
        sp.sign(x) * sp.sqrt(sp.Abs(x)),
        sp.Sum(_huber((y[i] - x) / s, c / 2), ROWS),
        sp.Sum((y[i] - x) * (0.9 - sp.Heaviside(x - y[i])), ROWS),
        sp.Piecewise((sp.exp(-1 / x), x > 0), (0, True)),
        sp.Piecewise((1, sp.Eq(x, 0)), (sp.sin(x) / x, True)),
        sp.Piecewise((x, x >= 0), (-x, x < 0)),
        sp.Piecewise((s, s > -1), (9, True)) + sp.Heaviside(s + 1 + x**2),
        sp.cos(2 * sp.pi * sp.Mod(x, 1)),
        sp.Heaviside(x - z) + sp.Heaviside(z - x),
        x * sp.Sum(sp.sign(x) * y[i], ROWS),
        sp.Sum(sp.sign(y[i] - 10_100) * x, ROWS),
        sp.Piecewise((sp.exp(s) * sp.sin(s - x), sp.sin(s - x) > 0), (0, True)),
        sp.Piecewise((3**s * sp.sin(s - x), sp.sin(s - x) > 0), (0, True)),
        sp.Sum(sp.Min(y[i], sp.Abs(sp.Mod(sp.exp(x + 33 + i / 100), 1) - 0.5)), ROWS),
    ],
    ids=str,
)
def test_a_continuous_potential_is_no_jump(expr):
    assert sl.Potential(expr + x**2 + z**2 + s, [x, z, s], data=DATA).dim == 3


def test_new_data_can_make_a_jump():
    model = sl.Potential(_huber(x, 0.75), x, data={c: 1.5})
    with pytest.raises(sl.ModelError, match="jumps"):
        model.with_data({c: 2})
