"""What every pass and every array operation must hold to."""

import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from symlangevin._compiler.describe import describe
from symlangevin._compiler.emit import statements
from symlangevin._compiler.emit.buffers import Layout
from symlangevin._compiler.emit.forward import Forward
from symlangevin._compiler.emit.nesting import Block
from symlangevin._compiler.emit.reverse import Reverse
from symlangevin._compiler.ir.calculus import directional
from symlangevin._compiler.ir.evaluate import Grid
from symlangevin._compiler.ir.nodes import Fold, Unknown, UnknownNode, fresh_index
from symlangevin._compiler.ops.base import ArrayOp
from symlangevin._compiler.ops.factors import OnMatrix
from symlangevin._compiler.passes.row_sums import over_tables
from symlangevin._compiler.passes.stable import stabilise
from symlangevin._compiler.passes.staging import Staging
from symlangevin._compiler.pipeline import gradient_kernel, gradient_source, potential_model
from symlangevin._prover.structure.terms import split
from tests import examples
from tests.examples import X, beta, d, i, j, n


class Median(Fold):
    neutral = 0.0


class Riddle(sp.Function):
    def fdiff(self, argindex=1):
        return sp.S.One


MODEL = potential_model(examples.LOGISTIC, beta, examples.logistic_data())
PASSES = {
    "evaluate": lambda e: Grid(MODEL.binding, np.ones(2).__getitem__).value(e),
    "stabilise": stabilise,
    "differentiate": directional,
    "describe": lambda e: describe(e, MODEL.program, MODEL.binding),
    "shorten": lambda e: over_tables(e, 9),
    "stage": lambda e: Staging().staged(e),
    "forward": lambda e: Forward(Layout([])).value(Block(), e),
    "reverse": lambda e: Reverse(Forward(Layout([])), e).differentiate(Block(), e, "1.0"),
    "prove": split,
}


@pytest.mark.parametrize("name", PASSES)
@pytest.mark.parametrize("kind", [Median, Riddle])
def test_an_unknown_node_raises_in_every_pass(name, kind):
    k = fresh_index()
    node = Median.over(Unknown(0, k), k, 0, 1) if kind is Median else Riddle(Unknown(0, 0))
    with pytest.raises(UnknownNode, match=kind.__name__):
        PASSES[name](node + Unknown(0, 1) ** 2)


def test_each_operation_computes_what_it_stands_for():
    """The kernel against the unstaged formula, and its reverse pass against differences of that."""
    a, b = sp.symbols("a b", integer=True)
    h, z = sp.IndexedBase("h", shape=(n,)), sp.FunctionMatrix(n, 1, sp.Lambda((a, b), X[a, 0]))
    entry = sp.exp(beta[0] - (X[a, 1] - X[b, 1]) ** 2) + sp.KroneckerDelta(a, b)
    kernel = sp.FunctionMatrix(n, n, sp.Lambda((a, b), entry))
    predictor = sp.Sum(X[i, j] * sp.sin(beta[j]), (j, 0, d - 1))
    potential = sp.Sum(sp.cos(predictor) + h[i] * sl.cholesky(kernel)[i, 0], (i, 0, n - 1))
    potential += sp.log(sp.Determinant(kernel)) + (z.T * sp.Inverse(kernel) * z)[0, 0]
    where = {h[0]: beta[1], h[i]: sp.sin(h[i - 1] * beta[2])}
    data = {X: examples.logistic_data(7, 3)[X]}
    model = sl.Potential(potential, beta, data=data, where=where)._model
    staging = Staging()
    staging.staged(model.potential)
    kinds = {*ArrayOp.__subclasses__(), *OnMatrix.__subclasses__()} - {OnMatrix}
    assert {type(op) for op in staging.ops} == kinds

    def formula(x):
        return Grid(model.binding, x.__getitem__).value(model.potential)

    point = np.array([0.3, -1.2, 0.8])
    (value,), (gradient,) = gradient_kernel(model.potential, model.binding)(point[None])
    slopes = [(formula(point + step) - formula(point - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert value == pytest.approx(formula(point), rel=1e-13)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-7)


def test_operations_as_calls_give_what_they_do_in_line(monkeypatch):
    inner = sp.Sum(X[i, j] * sp.exp(beta[j]), (j, 0, d - 1))
    potential = sp.Sum(sp.Max(inner, 0) ** 2, (i, 0, n - 1)) + sp.Sum(inner**2, (i, 1, n - 1))
    data, point = {X: examples.logistic_data(9, 3)[X]}, [0.3, -1.2, 0.8]
    in_line = sl.Potential(potential, beta, data=data)
    expected = in_line.value(point), in_line.gradient(point)
    monkeypatch.setattr(statements, "_MOST_IN_LINE", 0)
    gradient_source.cache_clear()
    try:
        as_calls = in_line.with_data({})
        assert "part0(" in as_calls.source and "part0(" not in in_line.source
        assert as_calls.value(point) == pytest.approx(expected[0], rel=1e-13)
        np.testing.assert_allclose(as_calls.gradient(point), expected[1], rtol=1e-13)
    finally:
        gradient_source.cache_clear()
