"""Interrupts, time limits and checkpoints."""

import errno
import multiprocessing
import os
import signal
import time

import numpy as np
import pytest

import symlangevin as sl
from symlangevin._engine.execution import meter
from symlangevin._engine.execution.worker import Worker
from symlangevin._engine.storage import archive, checkpoint
from tests import examples
from tests.support import assert_close, assert_same_bits, attrs, column, fit

EPS = 1e-4


def run(path=None, eps=EPS, **options):
    return fit(examples.logistic(), eps, checkpoint=path, **options)


@pytest.fixture(scope="module")
def reference():
    return run()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.fixture
def units(monkeypatch):
    """Counts the units run. Setting `then` calls it after unit number `at`."""
    real = Worker.run

    class Units:
        count, at, then = 0, -1, None

    def counting(self, level, block):
        result = real(self, level, block)
        Units.count += 1
        if Units.count == Units.at:
            Units.then()
        return result

    monkeypatch.setattr(Worker, "run", counting)
    return Units


@pytest.fixture
def clock(monkeypatch):
    """A second passes at each look at the clock, so `max_seconds` stops at a fixed point."""
    ticks = iter(range(10**9))
    monkeypatch.setattr(meter, "time", type("Clock", (), {"monotonic": lambda: next(ticks)}))


@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_gives_a_marked_partial_result(units, cores):
    units.at, units.then = 30, lambda: os.kill(os.getpid(), signal.SIGINT)
    with pytest.warns(sl.AccuracyWarning, match="interrupted"):
        result = examples.logistic().fit_mlpa(
            1e-6, seed=1, cores=cores, max_seconds=600, progressbar=False
        )
    assert attrs(result)["converged"] == 0
    assert (
        np.abs(
            (column(result, "mean") - examples.logistic_truth()[0]) / column(result, "rmse")
        ).max()
        < 4
    )


def test_a_stop_during_set_up_gives_no_numbers(clock):
    result = run(max_seconds=3)
    assert attrs(result)["converged"] == 0
    assert "max_seconds" in attrs(result)["reason"]
    assert np.isnan(column(result, "mean")).all()


def test_a_run_stopped_again_and_again_resumes_to_the_same_bits(path, clock):
    seconds, eps = 5, EPS / 24
    while not path.exists():  # Nothing is saved before the set-up ends.
        run(path, eps, max_seconds=(seconds := seconds + 7))
    stops = next(k for k in range(100) if attrs(run(path, eps, max_seconds=6))["converged"])
    assert stops >= 5
    assert_same_bits(run(path, eps), run(eps=eps))


def test_a_finished_run_is_returned_with_no_more_work(reference, path, units):
    run(path)
    before = units.count
    assert_same_bits(run(path, seed=None), reference)
    assert units.count == before


def test_a_smaller_eps_continues_from_the_work_done(path, monkeypatch):
    first, spent, real = run(path, 2 * EPS), [], Worker.run

    def counting(self, level, block):
        result = real(self, level, block)
        spent.append(result.gradients - block.gradients)
        return result

    monkeypatch.setattr(Worker, "run", counting)
    second = run(path)
    assert_close(second, examples.logistic_truth()[0])
    assert column(second, "rmse").max() <= EPS
    assert attrs(second)["gradients"] == attrs(first)["gradients"] + sum(spent)


def test_a_fixed_schedule_resumes_to_the_same_bits(path, clock):
    options = {"schedule": sl.schedules.corollary_2_2(0.1, dim=3, alpha=1, L=1), "x0": np.zeros(3)}
    whole = fit(examples.gaussian(3), 0.1, **options)
    assert (
        attrs(fit(examples.gaussian(3), 0.1, checkpoint=path, max_seconds=2, **options))[
            "converged"
        ]
        == 0
    )
    assert_same_bits(fit(examples.gaussian(3), 0.1, checkpoint=path, **options), whole)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_sigkill_at_twenty_random_moments(reference, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SHORTEST_INTERVAL", 0.0)
    monkeypatch.setattr(checkpoint, "_TIME_SHARE", 0.7)  # Most kills then fall inside a save.
    killed = 0
    for k, delay in enumerate(np.random.default_rng(0).uniform(0, 0.4, 20)):
        path = tmp_path / f"{k}.checkpoint"
        child = multiprocessing.get_context("fork").Process(target=run, args=(path,))
        child.start()
        while k and child.is_alive() and not path.exists():
            time.sleep(0.005)
        time.sleep(delay * bool(k))
        child.kill()
        child.join()
        killed += child.exitcode == -signal.SIGKILL
        with monkeypatch.context() as patch:
            patch.setattr(checkpoint, "_SHORTEST_INTERVAL", 60.0)
            assert_same_bits(run(path), reference)
    assert killed
    assert not list(tmp_path.glob("*.partial"))


def test_a_full_disk_loses_neither_the_checkpoint_nor_the_result(
    reference, path, clock, monkeypatch
):
    run(path, max_seconds=100)
    good = path.read_bytes()

    def full(file, *_):
        file.write(b"half a file")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(archive, "write", full)
    with pytest.warns(RuntimeWarning, match="No space left.*last good one is untouched"):
        assert_same_bits(run(path), reference)
    assert path.read_bytes() == good
    assert not list(path.parent.glob("*.partial"))


def test_a_truncated_checkpoint_falls_back_on_the_one_before(reference, path):
    run(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.warns(RuntimeWarning, match="damaged or truncated"):
        assert_same_bits(run(path), reference)


@pytest.mark.parametrize(
    "damage", [lambda b: b[:2000], lambda b: b"", lambda b: b[:-900] + b"\xff" * 8 + b[-892:]]
)
def test_a_damaged_checkpoint_alone_is_refused_and_kept(path, damage):
    run(path, 0.01)
    path.with_name(path.name + ".previous").unlink()
    path.write_bytes(broken := damage(path.read_bytes()))
    with pytest.raises(sl.ModelError, match="damaged or truncated"):
        run(path)
    assert path.read_bytes() == broken


def test_someone_elses_file_is_never_replaced(path):
    run(path, 0.01)
    path.unlink()
    path.write_text("my notes")
    with pytest.raises(sl.ModelError, match="not a checkpoint"):
        run(path)
    assert path.read_text() == "my notes"


def other_model():
    return sl.Potential(2 * examples.LOGISTIC, examples.beta, data=examples.logistic_data())


@pytest.mark.parametrize(
    ("part", "model", "options"),
    [
        ("model", other_model, {}),
        ("data set", lambda: examples.logistic().with_data(examples.logistic_data(41)), {}),
        ("seed", examples.logistic, {"seed": 2}),
        ("set of observables", examples.logistic, {"observables": {"a": examples.beta[0] > 0}}),
        ("schedule", examples.logistic, {"schedule": "theory"}),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_kept(path, part, model, options):
    run(path, 0.1)
    before = path.read_bytes()
    with pytest.raises(sl.ModelError, match=f"another {part}"):
        fit(model(), 0.1, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_later_format_is_refused(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "VERSION", archive.VERSION + 1)
        run(path, 0.1)
    with pytest.raises(sl.ModelError, match="later symlangevin"):
        run(path, 0.1)


def test_a_missing_folder_is_refused_before_any_work(tmp_path, units):
    with pytest.raises(sl.ModelError, match="Create the folder"):
        run(tmp_path / "absent" / "run")
    assert units.count == 0


def test_a_run_of_years_is_refused_with_an_eps_that_fits():
    with pytest.raises(sl.BudgetError, match=r"Ask for eps = \d") as caught:
        run(eps=1e-10)
    assert 1e-9 < float(str(caught.value).split("Ask for eps = ")[1].split(",")[0]) < 1e-4
