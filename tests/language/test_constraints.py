"""Each constraint against a law that is known in closed form."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import special
from sympy import stats

import symlangevin as sl
from symlangevin._compiler.transforms.kinds import KINDS
from tests.structured import i, j, total, vector
from tests.support import assert_close, column, fit

K = 4
x, R = vector("x", K), sp.MatrixSymbol("R", K, K)
a, b = sp.symbols("a b", real=True)
ALPHA = np.array([[2.0, 5.0, 1.5, 3.0], [9.0, 2.0, 2.0, 4.0]])
SCALE = np.eye(K) + 0.4 * np.cos(np.subtract.outer(range(K), range(K)))


def dirichlet():
    p, alpha = sp.IndexedBase("p", shape=(2, K)), sp.IndexedBase("alpha")
    law = stats.MultivariateBeta("law", [alpha[i, k] for k in range(K)])
    u = total(sl.neg_log_pdf(law, [p[i, k] for k in range(K)]), 2)
    model = sl.Potential(u, p, data={alpha: ALPHA}, constraints={p: "simplex"})
    return model, {"p": p}, ALPHA / ALPHA.sum(axis=1, keepdims=True)


def normal_order_statistics():
    outer = 3 / np.sqrt(np.pi) * (0.5 + np.arcsin(1 / 3) / np.pi)
    inner = 6 / np.sqrt(np.pi) - 3 * outer
    model = sl.Potential(total(x[i] ** 2 / 2, K), x, constraints={x: "ordered"})
    return model, {"x": x}, [-outer, -inner, inner, outer]


def exponential_order_statistics():
    e = vector("e", K, positive=True)
    model = sl.Potential(total(e[i], K), e, constraints={e: "ordered"})
    return model, {"e": e}, np.cumsum(1 / np.arange(K, 0, -1))


def order_statistics_in_a_range():
    """Of the density 2 x."""
    u = -total(sp.log(x[i]), K)
    model = sl.Potential(u, x, bounds={x: (0, 1)}, constraints={x: "ordered"})
    k = np.arange(1, K + 1)
    return model, {"x": x}, special.beta(k + 0.5, K + 1 - k) / special.beta(k, K + 1 - k)


def tilted_normal_on_the_plane():
    model = sl.Potential(total((x[i] - i**2) ** 2 / 2, K), x, constraints={x: "sum_to_zero"})
    mean = np.arange(K) ** 2 - 3.5
    return model, {"x": x, "square": x[i] ** 2}, [*mean, *(mean**2 + 1 - 1 / K)]


def lkj(eta=3):
    model = sl.Potential((1 - eta) * sp.log(sp.Determinant(R)), R, constraints={R: "correlation"})
    squares = {f"r{r}{c}": R[r, c] ** 2 for r in range(K) for c in range(r)}
    return model, squares, 1 / (2 * eta + K - 1)


def wishart(nu=9):
    V = sp.MatrixSymbol("V", K, K)
    u = sl.neg_log_pdf(stats.Wishart("law", nu, V), R)
    return sl.Potential(u, R, data={V: SCALE}, constraints={R: "covariance"}), {"R": R}, nu * SCALE


def von_mises(kappa=1.5):
    """Two of the modes lie where the reported angle wraps round."""
    u = total(sl.neg_log_pdf(stats.VonMises("law", 3 * i, kappa), x[i]), K)
    length, modes = special.i1(kappa) / special.i0(kappa), 3 * np.arange(K)
    return (
        sl.Potential(u, x, constraints={x: "circular"}),
        {"cos": sp.cos(x[i]), "sin": sp.sin(x[i])},
        length * np.array([np.cos(modes), np.sin(modes)]),
    )


def triangle():
    """Dirichlet(3, 2, 4), by a bound that depends on a variable."""
    u = -2 * sp.log(a) - sp.log(b) - 3 * sp.log(1 - a - b)
    return (
        sl.Potential(u, [a, b], bounds={a: (0, 1), b: (0, 1 - a)}),
        {"a": a, "b": b},
        [3 / 9, 2 / 9],
    )


LAWS = [
    (dirichlet, "simplex"),
    (normal_order_statistics, "ordered"),
    (exponential_order_statistics, "ordered"),
    (order_statistics_in_a_range, "ordered"),
    (tilted_normal_on_the_plane, "sum_to_zero"),
    (lkj, "correlation"),
    (wishart, "covariance"),
    (von_mises, "circular"),
    (triangle, None),
]


def check(law):
    model, observables, truth = law()
    result = fit(model, 0.01, relative=True, observables=observables, draws=20)
    assert_close(result, np.ravel(truth), list(observables))
    return result


@pytest.mark.parametrize("law", [law for law, _ in LAWS])
def test_a_constraint_matches_its_closed_form(law):
    check(law)


@pytest.mark.parametrize(("kind", "law"), {k: law for law, k in LAWS if k != "sum_to_zero"}.items())
def test_and_fails_without_its_jacobian(kind, law, monkeypatch):
    """That of a sum to zero is constant."""
    monkeypatch.setattr(KINDS[kind], "log_jacobian", lambda self, free: sp.S.Zero)
    with pytest.raises((AssertionError, sl.SamplingError)):
        check(law)


def mixed():
    p, angle = vector("p", 3), sp.Symbol("angle", real=True)
    u = total((x[i] - i) ** 2, K) - total((j + 1) * sp.log(p[j]), 3, j) - sp.cos(angle - 3)
    u += a**2 + (b - 2) ** 2 - sp.log(sp.Determinant(R)) - R[0, 1]
    constraints = {p: "simplex", x: "sum_to_zero", R: "correlation", angle: "circular"}
    return sl.Potential(u, [p, a, x, b, R, angle], bounds={b: (a, None)}, constraints=constraints)


START = {"p": [0.2, 0.3, 0.5], "a": 1, "x": [1, 2, -4, 1], "b": 1.5, "R": np.eye(K), "angle": 3}


def test_results_are_on_the_users_scale_and_in_the_users_shape():
    model = pickle.loads(pickle.dumps(mixed()))
    assert model.dim == 2 + 1 + 3 + 1 + 6 + 1
    result = fit(model, 0.03, relative=True, draws=30, x0=START)
    draws = {name: result["posterior"][name].values for name in START}
    np.testing.assert_allclose(draws["p"].sum(axis=-1), 1)
    np.testing.assert_allclose(draws["x"].sum(axis=-1), 0, atol=1e-12)
    np.testing.assert_array_equal(np.diagonal(draws["R"], 0, -2, -1), 1)
    assert np.linalg.eigvalsh(draws["R"]).min() > 0 and (draws["b"] > draws["a"]).all()
    assert np.abs(draws["angle"]).max() <= np.pi
    assert_close(result, [2 / 9, 3 / 9, 4 / 9, -1.5, -0.5, 0.5, 1.5], ["p", "x"])
    assert column(result, "mean", ["R"]).reshape(K, K).diagonal().tolist() == [1] * K
    assert "simplex" in model._repr_html_()


@pytest.mark.parametrize(
    ("name", "value"),
    [("p", [0.2, 0.3, 0.6]), ("x", [1, 2, 3, 4]), ("b", 0.5), ("R", np.ones((K, K)))],
)
def test_a_start_outside_the_set_is_refused(name, value):
    with pytest.raises(sl.SymLangevinError, match=f"x0.*{name}"):
        fit(mixed(), 0.03, x0=START | {name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": {x: "sorted"}}, 'gives x .sorted.*"simplex", "ordered"'),
        ({"constraints": {a: "simplex"}}, "a is one number"),
        ({"constraints": {x: "covariance"}}, "x has the shape .* square"),
        ({"constraints": {R: "ordered"}}, "R.* not .*variable|not in vars"),
        ({"constraints": {x: "simplex"}, "bounds": {x: (0, 2)}}, "x has a bound"),
        ({"constraints": {a: "circular"}}, "a is circular, but U changes"),
        ({"bounds": {a: (b, None)}}, "bound.* a.* b"),
        ({"bounds": {a: (None, a + 1)}}, "bound.* a"),
    ],
)
def test_a_wrong_constraint_names_its_variable(options, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.Potential(a**2 + b**2 + total(x[i] ** 2, K), [a, b, x], **options)
