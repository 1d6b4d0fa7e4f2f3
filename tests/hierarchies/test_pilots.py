"""What a pilot spends under a map, and what its audit may leave out."""

import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from symlangevin._engine.audit import directions, survey
from symlangevin._engine.maps.design import designs_for
from tests.structured import i, normal, total, vector
from tests.support import attrs, fit

tau = sp.Symbol("tau", positive=True)


@pytest.fixture
def doubted(monkeypatch):
    """The coordinates along which each audit may lay its lines."""
    found, choose = [], directions.suspicious_axes

    def recording(evaluate, metric, axes, count, rng):
        found.append(list(axes))
        return choose(evaluate, metric, axes, count, rng)

    monkeypatch.setattr(directions, "suspicious_axes", recording)
    return found


def groups(*, is_log_normal=False, is_gaussian=True):
    a, y = vector("a", 6, positive=is_log_normal or None), vector("y", 6)
    effect = sp.log(a[i]) if is_log_normal else a[i]
    row = normal(y[i], effect) if is_gaussian else sp.exp(effect) - y[i] * effect
    u = total(row + normal(effect, 0, tau) + int(is_log_normal) * effect, 6) + normal(tau)
    return sl.Potential(u, [tau, a], data={y: np.arange(6.0) / 2}), a


def test_exactly_normal_effects_get_no_lines_of_their_own(doubted):
    assert attrs(fit(groups()[0], 0.05, relative=True, draws=0))["converged"]
    assert doubted[-1] == [0]


@pytest.mark.parametrize("why", ["a law that is not", "a constraint", "an observable"])
def test_effects_keep_their_lines_where_anything_bends_them(why, doubted):
    model, a = groups(is_log_normal=why == "a constraint", is_gaussian=why != "a law that is not")
    observables = {"rare": a[0] > 3} if why == "an observable" else None
    result = fit(model, 0.05, relative=True, draws=0, observables=observables, max_seconds=20)
    assert "reparametrised" in attrs(result)["note"]
    assert doubted[-1] == list(range(7))


def test_the_noise_in_the_mean_of_the_first_chains_is_no_ridge(monkeypatch):
    """Among 400 effects it is five standard deviations long."""
    ridges, stretches = [], survey.Survey.stretches

    def recording(self, tolerance):
        ridges.extend(self.ridges)
        return stretches(self, tolerance)

    monkeypatch.setattr(survey.Survey, "stretches", recording)
    level, y = vector("level", 400), vector("y", 400)
    u = total(normal(y[i], level[i]), 400) + total(
        normal(level[i], level[i - 1], tau), 400, first=1
    )
    seen = np.cumsum(np.random.default_rng(0).standard_normal(400))
    result = fit(sl.Potential(u + normal(tau), [tau, level], data={y: seen}), 0.05, draws=0)
    assert attrs(result)["converged"]
    assert all(abs(ridge[0]) > 0.1 for ridge in ridges)


@pytest.mark.parametrize("is_product", [False, True])
def test_a_diagonal_is_tried_first_only_where_it_saves_enough(is_product):
    y, one, other = vector("y", 3000), vector("one", 3000), vector("other", 3000)
    a, b, rng = vector("a", 60), vector("b", 60), np.random.default_rng(0)
    mean = a[one[i]] * b[other[i]] if is_product else a[one[i]] + b[other[i]]
    u = total(normal(y[i], mean), 3000) + normal(tau)
    u += total(normal(a[i], 0, tau) + normal(b[i], 0, tau), 60)
    data = {y: rng.random(3000), one: rng.integers(0, 60, 3000), other: rng.integers(0, 60, 3000)}
    outline = sl.Potential(u, [tau, a, b], data=data)._outliner.hierarchy()
    diagonal, whole = designs_for(outline, 0.0)
    assert whole.is_whole and not diagonal.is_whole
    assert next(designs_for(outline, whole.cost / 7)).is_whole != is_product
