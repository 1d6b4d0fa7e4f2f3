"""A result's deterministics and labels: what they cost, and what they keep."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import sympy as sp

import symlangevin as sl
from symlangevin._engine.execution import meter
from symlangevin._fit import memory
from symlangevin._pymc import versions
from symlangevin._results.compat import load_arviz
from tests.support import assert_close, attrs, fit


class Counted(pytensor.graph.Op):
    """The identity. It calls `hook` each time."""

    itypes, otypes = [pt.dscalar], [pt.dscalar]

    def __init__(self, hook=lambda: None):
        self.calls, self.hook = 0, hook

    def perform(self, node, inputs, outputs):
        self.calls += 1
        self.hook()
        outputs[0][0] = np.array(inputs[0])


def with_deterministics(op, rows=3):
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Deterministic("costly", op(x))
        pm.Deterministic("each", x * np.arange(rows))
    return sl.from_pymc(model)


@pytest.fixture
def tick(monkeypatch):
    """Stops the clock, and gives a function that moves it on."""
    now = [0.0]
    monkeypatch.setattr(meter, "time", type("Time", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(meter, "seconds_compiling", lambda: 0.0)
    return lambda seconds: now.__setitem__(0, now[0] + seconds)


@pytest.mark.parametrize("var_names", [["x"], "each"])
def test_a_deterministic_that_is_left_out_is_never_computed(var_names):
    result = fit(with_deterministics(op := Counted()), 0.1, var_names=var_names, max_seconds=60)
    assert list(result["posterior"].data_vars) == list(np.atleast_1d(var_names))
    assert op.calls == 0 and list(result["estimates"].data_vars) == ["x"]


def test_a_result_is_refused_before_the_fit_only_if_memory_cannot_hold_it(monkeypatch):
    model, size = with_deterministics(Counted(), rows=1000), 8 * 4000 * 1000
    monkeypatch.setattr(memory, "available_bytes", lambda: 1.01 * size)
    assert fit(model, 0.1)["posterior"]["each"].nbytes == size
    monkeypatch.setattr(memory, "available_bytes", lambda: 0.99 * size)
    assert "each" not in fit(model, 0.1, var_names=["x", "costly"])["posterior"]
    assert_close(fit(model, 0.1, draws=0), 0)
    monkeypatch.setattr(sl.Potential, "fit_mlpa", None)
    with pytest.raises(sl.ModelError, match=r"deterministic each.* 0\.032\d* GB.*var_names"):
        fit(model, 0.1)


def test_deterministics_stop_at_the_time_limit_and_the_cheap_ones_are_kept(tick):
    model = with_deterministics(op := Counted(lambda: tick(0.01)))
    with pytest.warns(RuntimeWarning, match="costly is left out.*max_seconds"):
        result = fit(model, 0.1, max_seconds=10)
    assert op.calls * 0.01 <= 11
    assert list(result["posterior"].data_vars) == ["x", "each"]
    assert "costly is left out" in attrs(result)["note"]
    assert_close(result, 0)


def test_a_fit_that_runs_out_of_time_has_left_enough_for_its_deterministics(tick, monkeypatch):
    model, check = with_deterministics(Counted(lambda: tick(0.01))), meter.Meter.check
    monkeypatch.setattr(meter.Meter, "check", lambda self: (tick(1), check(self)))
    result = fit(model, 1e-7, observables={"far": sp.Symbol("x", real=True) > 1}, max_seconds=150)
    assert "max_seconds" in attrs(result)["reason"] and 100 < meter.clock() < 152
    np.testing.assert_array_equal(result["posterior"]["costly"], result["posterior"]["x"])


def test_ctrl_c_in_a_deterministic_does_not_lose_the_fit():
    def interrupt():
        if op.calls > 100:
            raise KeyboardInterrupt

    with pytest.warns(RuntimeWarning, match="left out of the result: it was interrupted"):
        result = fit(with_deterministics(op := Counted(interrupt)), 0.1)
    assert_close(result, 0)


DAYS = pd.date_range("2024-01-01", periods=3)
LABELS = {
    "dates": [datetime.date(2024, 1, day) for day in (1, 2, 3)],
    "timestamps": DAYS,
    "with a time zone": DAYS.tz_localize("Europe/Paris"),
    "periods": DAYS.to_period("D"),
    "intervals": pd.interval_range(0, 3),
    "truth values": [True, False, True],
    "repeated text": ["a", "a", "b"],
    "none": [],
}


@pytest.mark.parametrize("name", LABELS)
def test_labels_are_those_that_pymc_gives_and_can_be_saved(name, tmp_path):
    labels = LABELS[name]
    with pm.Model(coords={"level": labels, "step": ["u", "v"]}) as model:
        a = pm.Normal("a", dims="level")
        pm.Deterministic("b", a[:, None] + pm.Normal("c", dims="step"), dims=("level", "step"))
        pm.Normal("y", a, 1, observed=np.full(len(labels), 2.0), dims="level")
        result = sl.sample(50, random_seed=1, progressbar=False)
        theirs = pm.sample_prior_predictive(1, compile_kwargs={"mode": "FAST_COMPILE"})["prior"]
    for group in ("posterior", "estimates", "observed_data"):
        own = result[group]["level"]
        assert own.dtype == theirs["level"].dtype and own.equals(theirs["level"])
    assert_close(result, [1] * len(labels) + [0, 0])
    assert len(sl.summary(result)) == len(labels) + 2
    result.to_netcdf(tmp_path / "fit.nc")
    again = load_arviz().from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again["posterior"]["b"], result["posterior"]["b"])
    assert pickle.loads(pickle.dumps(sl.from_pymc(model))).dim == len(labels) + 2


def test_a_pytensor_that_has_not_been_tested_is_not_translated(monkeypatch):
    assert versions.why_untested() is None, "Test the rules on this PyTensor, and list it."
    monkeypatch.setattr(pytensor, "__version__", "3.40.0")
    with pm.Model() as model:
        pm.Normal("x", 2)
    assert_close(result := fit(sl.from_pymc(model), 0.05), 2)
    assert attrs(result)["backend"] == "pytensor" and "3.40.0" in attrs(result)["note"]
    with pytest.raises(sl.ModelError, match="not been tested on PyTensor 3.40.0"):
        sl.from_pymc(model, translate=True)
