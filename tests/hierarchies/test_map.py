"""A map is a change of variables: its force, its log-determinant and its control variates."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import sparse, special, stats

import symlangevin as sl
from symlangevin._engine.adapt.whitening import Whitening
from symlangevin._engine.maps.assembly import Assembly
from symlangevin._engine.maps.design import designs_for
from symlangevin._engine.maps.pattern import Pattern
from symlangevin._engine.maps.quadratics import Quadratic
from symlangevin._engine.maps.warp import Warp
from symlangevin._runtime import cache
from tests import structured
from tests.statistical import hierarchies
from tests.structured import i, j, m, n, normal, p, total, vector
from tests.support import assert_close, attrs, fit


def mapped(model, points, *, is_flat=False):
    outline = model._outliner.flat() if is_flat else model._outliner.hierarchy()
    *_, design = designs_for(outline, model._target.force.cost)
    map = Assembly(design, points, np.zeros(model.dim)).map()
    if not is_flat:
        map = map.with_polynomials(points.mean(axis=0), np.ones(model.dim), 50)
    return model._target.under(map), design


def random_hierarchy(seed, kind):
    """Crossed effects, one set centred and one not, a slope, and soft sums to zero.

    Also gives U on an unconstrained vector of mpmath numbers, written without the compiler.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 7, 2) + (
        70 if seed % 2 else 0
    )  # From 4 root d entries, a row is apart.
    rows = 2 * sizes.max()
    data = {"one": rng.integers(sizes[0], size=rows), "other": rng.integers(sizes[1], size=rows)}
    data |= {"x": rng.standard_normal(rows), "y": 1.0 * rng.poisson(2, rows)}
    a, b, (one, other, x, y) = vector("a", m), vector("b", p), (vector(name, n) for name in data)
    (mu, slope), (s, t, noise) = (
        sp.symbols("mu slope", real=True),
        sp.symbols("s t noise", positive=True),
    )
    eta = a[one[i]] + t * b[other[i]] + slope * x[i]
    loss = normal(y[i], eta, noise) if kind == "normal" else sp.exp(eta) - y[i] * eta
    u = total(loss, n) + total(normal(a[j], mu, s), m, j) + total(normal(b[j]), p, j)
    u += (
        normal(total(a[j], m, j), 1, s)
        + normal(total(b[j], p, j))
        + sum(map(normal, (mu, slope, s, t, noise)))
    )
    model = sl.Potential(
        u, [a, b, mu, slope, s, t, noise], data={**data, "m": sizes[0], "p": sizes[1]}
    )

    def potential(v):
        a, b, (mu, slope), (s, t, noise) = (
            v[: sizes[0]],
            v[sizes[0] : -5],
            v[-5:-3],
            map(mpmath.exp, v[-3:]),
        )
        found = (
            sum((e - mu) ** 2 for e in a) / s**2 / 2
            + (sizes[0] + 1) * v[-3]
            + sum(e**2 for e in b) / 2
        )
        found += (sum(a) - 1) ** 2 / s**2 / 2 + (
            sum(b) ** 2 + mu**2 + slope**2 + s**2 + t**2 + noise**2
        ) / 2
        for g, h, x, y in zip(*data.values(), strict=True):
            eta = a[g] + t * b[h] + slope * x
            found += (
                (y - eta) ** 2 / noise**2 / 2 + v[-1]
                if kind == "normal"
                else mpmath.exp(eta) - y * eta
            )
        return found - sum(v[-3:])

    return model, potential, rng


def exact_map(map, x):
    """The unknowns and log det L in high precision, from the map's own table and dense algebra."""
    functions = {4: lambda v: 1 / v, 5: mpmath.sqrt, 6: mpmath.exp}
    values = []
    for code, left, right in map.steps.tolist():
        if code < 2:
            values.append(x[left] if code else mpmath.mpf(map.constants[left]))
        elif code < 4:
            values.append(
                values[left] + values[right] if code == 2 else values[left] * values[right]
            )
        else:
            values.append(functions[code](values[left]))
    terms = [c * values[k] for c, k in zip(map.coefficients, map.monomials, strict=True)]
    table = [
        sum(terms[a:b], mpmath.mpf(0))
        for a, b in zip(map.first_terms, map.first_terms[1:], strict=False)
    ]
    pattern, order = map.pattern, map.pattern.order
    lower = np.full((len(order),) * 2, mpmath.mpf(0))
    columns = np.repeat(np.arange(len(order)), np.diff(pattern.starts))
    lower[pattern.ranks[pattern.places], columns] = table[: len(columns)]
    vectors = np.array(table[len(columns) :]).reshape(-1, len(x))[:, order]
    for k in range(len(order)):
        lower[k:, k] /= mpmath.sqrt(lower[k, k])
        below = k + 1 + np.flatnonzero(lower[k + 1 :, k])
        lower[np.ix_(below, below)] -= np.tril(np.outer(lower[below, k], lower[below, k]))
        vectors[:, k] /= lower[k, k]
        vectors[:, below] -= np.outer(vectors[:, k], lower[below, k])
    roots = []

    def shrunk(k, v):
        return v - vectors[k] * (vectors[k] @ v / (roots[k] * (roots[k] + 1)))

    for k in range(len(vectors) - 1):
        roots.append(mpmath.sqrt(1 + vectors[k] @ vectors[k]))
        vectors[k + 1 :] = [shrunk(k, v) for v in vectors[k + 1 :]]
    y, unknowns = x[order] + vectors[-1], x.copy()
    for k in reversed(range(len(roots))):
        y = shrunk(k, y)
    for k in reversed(range(len(order))):
        y[k] = (y[k] - lower[k + 1 :, k] @ y[k + 1 :]) / lower[k, k]
    unknowns[order] = y
    return unknowns, sum(mpmath.log(entry) for entry in [*lower.diagonal(), *roots])


@mpmath.workdps(40)
def slopes(seed, kind, log_dets=1):
    """Along a random direction: by the kernel, and by differences in high precision."""
    model, potential, rng = random_hierarchy(seed, kind)
    target, design = mapped(model, rng.standard_normal((16, model.dim)) / 3)
    assert design.rank == 2 * (seed % 2)
    x, along = rng.standard_normal((2, model.dim))

    def value(step):
        unknowns, log_det = exact_map(target.map, x + step * along)
        return potential(unknowns) + log_dets * log_det

    step = mpmath.mpf(10) ** -15
    return target.force(x[None])[1][0] @ along, float((value(step) - value(-step)) / (2 * step))


@pytest.mark.parametrize("kind", ["normal", "poisson"])
@pytest.mark.parametrize("seed", range(6))
def test_the_mapped_force_agrees_with_differences_in_high_precision(seed, kind):
    np.testing.assert_allclose(*slopes(seed, kind), rtol=1e-9)


def test_it_would_not_without_the_log_determinant():
    assert not np.isclose(*slopes(0, "normal", log_dets=0), rtol=1e-3)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_log_determinant_is_that_of_the_jacobian(seed):
    model, _, rng = random_hierarchy(seed, "poisson")
    target, x = (
        mapped(model, rng.standard_normal((16, model.dim)) / 3)[0],
        rng.standard_normal(model.dim),
    )
    steps = 1e-5 * np.eye(model.dim)
    jacobian = (target.unknowns(x + steps) - target.unknowns(x - steps)) / 2e-5
    added = target.force(x[None])[0][0] - model.value(target.unknowns(x[None])[0])
    np.testing.assert_allclose(added, -np.linalg.slogdet(jacobian)[1], atol=1e-6)


def warp_of(potential, slope, scale=1.0):
    grid = scale * 1.5 * np.sinh(np.linspace(-3.2, 3.2, 16))[None]
    return Warp.of(np.array([-1]), grid, potential(grid), slope(grid))


def half_normal_warp():
    """For the logarithm of a half-normal scale."""
    return warp_of(lambda u: np.exp(2 * u) / 2 - u, lambda u: np.exp(2 * u) - 1)


def test_a_warp_makes_a_scale_nearly_normal_and_leaves_a_normal_as_it_is():
    scores = np.linspace(-3, 3, 13)
    warp, quantiles = half_normal_warp(), np.log(stats.halfnorm.ppf(special.ndtr(scores)))
    centre, width = warp.numbers[0, :2]
    assert np.abs((warp.back(quantiles[:, None])[:, 0] - centre) / width - scores).max() < 0.1
    straight = warp_of(lambda u: u**2 / 18, lambda u: u / 9, 3)
    np.testing.assert_allclose(straight.back(10 * scores[:, None])[:, 0], 10 * scores, 0.03, 0.03)
    assert not len(warp_of(lambda u: u * np.nan, np.sign).places)


def test_a_warp_is_a_change_of_variables():
    model, _, rng = random_hierarchy(0, "poisson")
    plain, x = (
        mapped(model, rng.standard_normal((16, model.dim)) / 3)[0],
        rng.normal(size=model.dim),
    )
    warp = replace(half_normal_warp(), places=np.array([model.dim - 2]))
    target, steps = model._target.under(replace(plain.map, warp=warp)), 1e-5 * np.eye(model.dim)
    jacobian = (target.unknowns(x + steps) - target.unknowns(x - steps)) / 2e-5
    (value,), (force,), (unknowns,) = *target.force(x[None]), target.unknowns(x[None])
    np.testing.assert_allclose(
        value - model.value(unknowns), -np.linalg.slogdet(jacobian)[1], 0, 1e-6
    )
    np.testing.assert_allclose(value - target.placing(x[None])[0], model.value(unknowns))
    slopes = (target.force(x + steps)[0] - target.force(x - steps)[0]) / 2e-5
    np.testing.assert_allclose(force, slopes, 1e-6, 1e-6)
    assert abs(unknowns[-2] - x[-2]) > 0.05 > 50 * abs(warp.back(unknowns[None])[0, -2] - x[-2])


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_effects_that_are_gaussian_given_the_scales_become_standard_normals(seed):
    model, _, rng = random_hierarchy(seed, "normal")
    x = rng.standard_normal((16, model.dim))
    target, _ = mapped(model, x)
    np.testing.assert_allclose(target.force(x)[1][:, :-3], x[:, :-3], atol=1e-5)
    centre = np.hstack([0 * x[:, :-3], x[:, -3:]])
    left = target.unknowns(x) - target.everything(x)[1][:, 2 * model.dim : 3 * model.dim]
    np.testing.assert_allclose(left[:, :-3], target.unknowns(centre)[:, :-3], atol=1e-5)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_inverse_of_a_map(seed):
    model, _, rng = random_hierarchy(seed, "poisson")
    *_, design = designs_for(model._outliner.hierarchy(), model._target.force.cost)
    x = rng.standard_normal((4, model.dim)) / 3
    assembly = Assembly(design, x, np.zeros(model.dim))
    unknowns = model._target.under(assembly.map()).unknowns(x)
    np.testing.assert_allclose(assembly.coordinates(unknowns), x, atol=1e-9)


def test_the_sparse_metric_keeps_dense_rows_apart_and_whitens_a_gaussian():
    v, size = vector("v", 300), 300
    u = (
        total((v[i] - v[i - 1]) ** 2, size, first=1)
        + (total(v[i], size) - 2) ** 2
        + total(v[i], 200) ** 2
    )
    x = np.random.default_rng(0).standard_normal((16, size))
    target, design = mapped(sl.Potential(u, v), x, is_flat=True)
    assert (design.rank, len(design.pattern.places)) == (2, 2 * size - 1)
    np.testing.assert_allclose(target.force(x)[1], x, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_pattern_holds_the_whole_factor(seed):
    edges = sparse.random_array((60, 60), density=0.04, random_state=seed)
    graph = sparse.csr_array(10 * sparse.eye_array(60) - edges - edges.T)  # Nothing can cancel.
    pattern = Pattern.of(graph, np.arange(60), np.inf)
    factor = np.linalg.cholesky(graph.toarray()[np.ix_(pattern.order, pattern.order)])
    held = pattern.matrix(np.ones(len(pattern.places))).toarray()
    np.testing.assert_array_equal(factor != 0, held != 0)


def test_the_ordering_keeps_a_lattice_s_factor_small():
    """In the order written it would have 27,000 entries."""
    model, _ = structured.lattice(30, is_poisson=False)
    assert len(next(designs_for(model._outliner.flat(), 1e5)).pattern.places) < 12_000


@pytest.mark.parametrize("factor", [0.5, 4.0])
def test_a_bad_curvature_changes_the_cost_and_not_the_answer(factor, monkeypatch):
    """Under a far worse one the chains may not mix, and the map is given up. A pilot's cost varies
    severalfold with the seed, so that of the right curvature is the least of a few."""
    model, options = structured.logistic_groups(60), {"relative": True, "draws": 0}
    fits = (fit(model, 0.01, seed=seed, **options) for seed in range(2, 7))
    good = min(fits, key=lambda result: attrs(result)["gradients"])
    right, refitted = Quadratic.kept, Whitening._refitted

    def wrong(self, share):
        curvature, slope = right(self, share)
        return (factor * curvature, slope) if len(self.columns) else (curvature, slope)

    def wrongly_refitted(*args):
        """The start keeps the right curvature. With half of it, Newton's steps never settle."""
        with monkeypatch.context() as patch:
            patch.setattr(Quadratic, "kept", wrong)
            return refitted(*args)

    monkeypatch.setattr(Whitening, "_refitted", wrongly_refitted)
    bad = fit(model, 0.01, **options)
    assert "reparametrised" in attrs(bad)["note"]
    assert attrs(bad)["gradients"] > 1.5 * attrs(good)["gradients"]
    gaps = (sl.summary(good)["mean"] - sl.summary(bad)["mean"]) / np.hypot(
        *(sl.summary(r)["rmse"] for r in (good, bad))
    )
    assert attrs(bad)["converged"] == 1
    assert np.abs(gaps).max() < 4


def test_without_its_log_determinant_a_fit_would_be_wrong():
    """The eight schools' marginal, by quadrature along the map's own axis for tau."""
    case = hierarchies.centred_schools()
    target, _ = mapped(case.model, np.zeros((1, 10)))
    x = np.outer(np.linspace(-12, 6, 600), np.eye(10)[9])
    with_it, without = target.force(x)[0], case.model._target.force(target.unknowns(x))[0]
    means = [np.average(np.exp(x[:, 9]), weights=np.exp(u.min() - u)) for u in (with_it, without)]
    assert abs(means[0] - case.mean[9]) < 1e-4 < 1 < abs(means[1] - case.mean[9])
    assert_close(fit(case.model, 0.003, relative=True), case.mean)


def test_other_data_compile_nothing():
    model = structured.logistic_groups(60)
    fit(model, 0.05, relative=True, estimator="mala-average")
    before = len(cache._compiled)
    other = model.with_data(structured.logistic_groups_data(90))
    assert attrs(fit(other, 0.05, relative=True, estimator="mala-average"))["converged"]
    assert len(cache._compiled) == before
