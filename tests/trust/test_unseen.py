"""The error bar covers what a short run has not seen."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy.stats import ExGaussian

import symlangevin as sl
from symlangevin._engine.adapt import pilot
from symlangevin._engine.audit import directions
from symlangevin._engine.audit.unseen import Unseen, binned
from symlangevin._engine.metrics.spectral import Spectral
from symlangevin._engine.multilevel import adaptive, assess
from tests import examples, structured
from tests.statistical.random_targets import MAKERS
from tests.statistical.random_trials import trial
from tests.statistical.targets import ALL, d, i, moments, v, x, y
from tests.support import assert_close, attrs, column, fit

KINKED = (x + 5) ** 2 / 2 + 1.5 * abs(x)
"""The kink is 3.5 standard deviations out, and the controls cancel all that lies before it."""


@pytest.mark.parametrize(
    "potential", [KINKED, x**2 / 2 + 30 * sp.Max(-x - 3.6, 0) ** 2], ids=["kink", "wall"]
)
def test_a_feature_in_the_tail(potential):
    model, truth = sl.Potential(potential, x), moments(potential, -14, 9)[0]
    for seed in range(4):
        assert_close(fit(model, 1e-4, seed=seed, draws=0), truth)


def test_without_the_audit_or_a_floor_the_kink_is_missed(monkeypatch):
    monkeypatch.setattr(assess, "UNSEEN_EVENTS", 0.0)
    monkeypatch.setattr(Unseen, "shift", lambda self, draws: 0 * self.spread)
    monkeypatch.setattr(Unseen, "variance", lambda self, draws: 0 * self.spread)
    results = [fit(sl.Potential(KINKED, x), 1e-4, seed=seed, draws=0) for seed in range(8)]
    truth = moments(KINKED, -14, 9)[0]
    assert max(abs(column(r, "mean")[0] - truth) / column(r, "rmse")[0] for r in results) > 100


def test_a_wall_that_is_turned_in_twelve_dimensions():
    normal, c = np.full(12, 12**-0.5), sp.IndexedBase("c", shape=(d,))
    wall = 40 * sp.Max(sp.Sum(c[i] * v[i], ALL) - 3.4, 0) ** 2
    model = sl.Potential(sp.Sum(v[i] ** 2, ALL) / 2 + wall, v, data={c: normal})
    shift = moments(x**2 / 2 + 40 * sp.Max(x - 3.4, 0) ** 2, -9, 9)[0]
    result = fit(model, 5e-5, draws=0)
    assert_close(result, shift * normal)
    assert column(result, "rmse").max() < abs(shift * normal[0]) / 3


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ((1 + sp.sign(v[0] - 4.2)) / 2, stats.norm.sf(4.2)),
        (sp.Piecewise((7, v[0] < -4.2), (0, True)), 7 * stats.norm.sf(4.2)),
        (sp.Max(v[0] - 4, 0), stats.norm.pdf(4) - 4 * stats.norm.sf(4)),
        (sp.floor(sp.Max(v[0], 0) / 4.2), stats.norm.sf(4.2)),
    ],
)
def test_a_rare_event_however_it_is_spelt(event, truth):
    result = fit(examples.gaussian(1), truth / 4, observables={"event": event}, draws=0)
    assert_close(result, truth)
    assert column(result, "mean")[0] > 0


def test_a_skewed_sum_does_not_stop_on_a_lucky_variance():
    truth, options = np.exp(2.5**2 / 2), {"observables": {"f": sp.exp(2.5 * v[0])}, "draws": 0}
    results = [fit(examples.gaussian(1), 1.5, seed=seed, **options) for seed in range(20)]
    scores = np.array([(column(r, "mean")[0] - truth) / column(r, "rmse")[0] for r in results])
    assert np.sum(np.abs(scores) > 2) <= stats.binom.isf(0.001, 20, 0.05)


def test_an_exact_control_still_gives_any_accuracy_at_once():
    result = fit(examples.gaussian(3), 1e-9, draws=0)
    assert_close(result, 0)
    assert attrs(result)["gradients"] < 2e5


def test_controls_are_left_out_where_the_density_stops_short():
    """The root only cuts the plane along x + y = -1, where the gradient's mean is then not 0."""
    model = sl.Potential((x**2 + y**2) / 2 + 1e-12 * sp.sqrt(x + y + 1), [x, y])
    assert_close(fit(model, 0.005), stats.truncnorm.mean(-(0.5**0.5), np.inf) * 0.5**0.5)


def test_a_part_is_missed_while_its_visits_are_few():
    unseen = Unseen(
        *binned(np.array([1024.0, np.inf]), *np.array([[[2e-3], [0]], [[4e-3], [0]]])), None, None
    )
    assert unseen.shift(10) == pytest.approx(2e-3, rel=0.02)
    assert unseen.shift(1e4) < 1e-6 < unseen.variance(1e4)
    assert unseen.variance(1e6) < 1e-20 * unseen.variance(1e4)


@pytest.mark.parametrize("seed", range(len(MAKERS)))
def test_a_random_target_of_each_kind(seed):
    found = trial(seed, max_seconds=120)
    assert not found.reason or not found.has_variance
    assert found.reason or found.scores.max() < 4.5


def test_the_noise_of_a_few_draws_in_many_dimensions_is_no_ridge():
    rng, metric = np.random.default_rng(0), Spectral.diagonal(np.zeros(3000), np.ones(3000))
    z = rng.standard_normal((16, 3000))
    assert not len(directions.ridges(lambda x: ((x**2).sum(axis=1) / 2, x), metric, z, z, rng))


def test_controls_that_run_wild_at_a_rare_wall_are_given_up(monkeypatch):
    """As the normal's scale nears 0, the least datum becomes a wall for the mean."""
    mu, (scale, delay) = sp.Symbol("mu"), sp.symbols("scale delay", positive=True)
    seen = structured.vector("seen", 80)
    row = sl.neg_log_pdf(ExGaussian("seen", mu, scale, 1 / delay), seen[structured.i])
    model = sl.Potential(
        structured.total(row, 80) + mu**2 / 8 + (scale + delay) / 2,
        [mu, scale, delay],
        data={seen: stats.exponnorm.rvs(2, size=80, random_state=1)},
    )

    def forecast(run, goal):
        raise InterruptedError(run.tuning.draws_needed)

    def most_draws():
        found = []
        for seed in range(24):  # On about half the seeds, the controls do no such harm.
            with pytest.raises(InterruptedError) as stop:
                fit(model, 0.02, relative=True, seed=seed)
            found += stop.value.args
        return max(found)

    monkeypatch.setattr(adaptive, "begin", forecast)
    with_fallback = most_draws()
    monkeypatch.setattr(pilot, "_WORTH_OTHERS", np.inf)
    assert most_draws() > 5 * with_fallback
