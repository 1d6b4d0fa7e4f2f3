"""Modes that are found are solved."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from symlangevin._engine.adapt.descent import Spot, spot_at
from symlangevin._engine.adapt.start import Basin, find_bulk
from symlangevin._engine.chains.leaps import Leap
from symlangevin._engine.chains.mala import Mala
from symlangevin._engine.dynamics.overdamped import Overdamped
from symlangevin._engine.execution.meter import Meter
from symlangevin._engine.metrics.spectral import Spectral
from symlangevin._engine.sampler import Sampler
from symlangevin._engine.search.explorer import Explorer
from symlangevin._runtime.noise import new_stream
from tests import examples
from tests.statistical import targets
from tests.statistical.targets import ALL, d, i, moments, v, x, y
from tests.support import assert_close, assert_same_bits, attrs, fit


def modes_of(result):
    return json.loads(attrs(result)["modes"])


def score_after_leaps(odds):
    """The worst first or second moment of a standard normal, in standard errors."""
    along, dynamics = np.array([[0.6], [0.0], [0.8]]), Overdamped(exponential=True)
    leap = Leap(
        np.zeros(3),
        np.ones(3) / 2,
        np.array([1.3, 0.8, 1.2]),
        along,
        along.T,
        np.array([1.7]),
        odds,
    )
    transition = Mala(dynamics, (0.05,), (leap,))
    target = examples.gaussian(3)._target
    chains = Sampler(target, Spectral.identity(3), dynamics, np.zeros(3), transition).lockstep()
    chains.advance(new_stream(0), 1.0, 0, 40_000)
    gaps = chains.sums[:6] / 40_000 - np.repeat([0, 1], 3)[:, None]
    return np.abs(gaps.mean(axis=1) / (gaps.std(axis=1, ddof=1) / 4)).max()


@pytest.mark.parametrize("odds", [None, -0.7])
def test_any_leap_keeps_the_law(odds):
    assert score_after_leaps(odds) < 4


def test_a_leap_without_its_jacobian_does_not(monkeypatch):
    monkeypatch.setattr(Leap, "log_jacobian", 0.0)
    assert score_after_leaps(None) > 8


def test_each_mode_is_listed_with_its_share():
    result = fit(targets.separate_modes().model, 0.2)
    assert_close(result, 21)
    assert [m["location"]["x"] for m in modes_of(result)] == pytest.approx([30, 0], abs=1e-3)
    assert [m["share"] for m in modes_of(result)] == pytest.approx([0.7, 0.3], abs=4 * 0.46 / 90)
    assert float((result["posterior"]["x"] > 15).mean()) == pytest.approx(0.7, abs=4 * 0.46 / 45)


def test_one_mode_is_listed_too():
    (mode,) = modes_of(fit(examples.skewed(), 0.05))
    assert mode == {"share": 1, "location": {"x": pytest.approx(np.log(3), abs=0.02)}}


def test_a_narrow_far_component_is_read_off_the_formula():
    near, far = (sp.Sum((v[i] - centre) ** 2, ALL) / 2 for centre in (0, 5))
    potential = -sp.log(4 * sp.exp(-near) + sp.exp(-far * 64) * 8**15)
    assert_close(fit(sl.Potential(potential, v, data={d: 15}), 0.05, draws=0), 1)


@pytest.mark.parametrize("tilt", [0, 0.3])
def test_leaps_compose_to_reach_every_mode_of_a_product(tilt):
    c = sp.Symbol("c")
    model = sl.Potential(sp.Sum(12 * (v[i] ** 2 - 1) ** 2 + c * v[i], ALL), v, data={d: 6, c: tilt})
    result = fit(model, 0.03, draws=0)
    assert_close(result, moments(12 * (x**2 - 1) ** 2 + tilt * x, -3, 3)[0])
    assert len(modes_of(result)) == 64


def test_a_second_well_on_one_axis_of_three_hundred():
    well = 9 * (x**2 - 1) ** 2 + x / 2
    model = sl.Potential(sp.Sum(v[i] ** 2, ALL) / 2e4 + well, [x, v], data={d: 300})
    assert_close(fit(model, 0.05, relative=True, draws=0), moments(well, -3, 3)[0], ["x"])


def test_the_whole_range_of_a_bounded_variable_is_searched():
    """A frequency, whose likelihood has a narrow peak among hundreds of low ones."""
    times, signal = examples.X[i, 0], examples.y[i]
    t = np.sort(np.random.default_rng(0).uniform(0, 40, 60))
    data = {examples.X: t[:, None], examples.y: np.sin(13.7 * t)}
    misfit = sp.Sum(2 * (signal - sp.sin(x * times)) ** 2, (i, 0, examples.n - 1))
    grid = np.linspace(13.6, 13.8, 4001)
    weights = np.exp(-2 * ((data[examples.y] - np.sin(np.outer(grid, t))) ** 2).sum(axis=1))
    model = sl.Potential(misfit, x, data=data, bounds={x: (0, 20)})
    for seed in range(3):
        assert_close(fit(model, 1e-4, seed=seed, draws=0), weights @ grid / weights.sum())


def test_mirrored_modes_are_said_to_be():
    values = np.concatenate([np.linspace(-4, -2, 15), np.linspace(2, 4, 15)])
    seen = sp.IndexedBase("seen", shape=(examples.n,))
    row = -sp.log(sum(sp.exp(-((seen[i] - centre) ** 2) / 2) for centre in (x, y)))
    potential = sp.Sum(row, (i, 0, examples.n - 1)) + (x**2 + y**2) / 50
    result = fit(sl.Potential(potential, [x, y], data={seen: values}), 0.1)
    assert_close(result, 0)
    assert "mirror one another" in attrs(result)["note"]


def test_levels_that_are_insisted_on_cannot_leap_and_say_so():
    result = fit(targets.separate_modes().model, 0.2, estimator="mlpa", draws=0)
    assert attrs(result)["converged"] == 0
    assert 'estimator="auto"' in attrs(result)["reason"]


def test_leaps_travel_to_workers_and_through_checkpoints(tmp_path):
    model, path = targets.narrow_second_mode().model, tmp_path / "run"
    whole = fit(model, 0.1, checkpoint=path)
    with ThreadPoolExecutor(2) as pool:
        assert_same_bits(fit(model, 0.1, executor=pool), whole)
    assert_same_bits(fit(model, 0.1, checkpoint=path), whole)
    assert_close(fit(model, 0.03, checkpoint=path), 10)


def test_a_diffusion_that_would_stay_in_one_well_is_flagged():
    model = sl.Diffusion([4 * x - x**3 + 0.1], 0.7, [x])
    result = fit(model, 0.05, x0=[2.0], draws=0)
    assert attrs(result)["converged"] == 0
    assert "several attractors" in attrs(result)["reason"]


@pytest.mark.parametrize("seed", range(12))
@np.errstate(all="ignore")
def test_both_branches_of_a_thin_ridge_are_found(seed):
    """On x y = -2, the branch with a positive x is about 4 lower. A descent may end on either."""
    ridge = (x * y + 2) ** 2 / 2 / 0.05**2 + (x - 1) ** 2 / 2 + (y + 0.5) ** 2 / 2
    target, meter = sl.Potential(ridge, [x, y])._target, Meter()
    rng, evaluate = np.random.default_rng(seed), partial(meter.evaluate, target.force)
    start = spot_at(evaluate, np.array([-1.0, 1.0]) * (-1) ** seed)
    explorer = Explorer(target, meter, rng, find_bulk(evaluate, target, start, None, rng), 1e-5)
    explorer.search()
    found = [explorer.atlas.hub, *explorer.atlas.joined]
    assert [np.sign(part.shape.centre[0]) for part in found] == [1, -1]


def test_a_pit_that_doubles_cannot_resolve_is_no_mode():
    """Huge terms that cancel can leave a smooth one, as far out in a truncated normal's scale."""

    def basin(place, value, width):
        return Basin(Spot(np.array([place]), value, np.zeros(1)), np.array([width]))

    assert basin(1e6, 1e9, 1e-6).is_resolved
    assert not basin(89.0, -3e155, 1.0).is_resolved
    assert not basin(89.0, -1e3, 7e-16).is_resolved
