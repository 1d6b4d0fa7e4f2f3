"""One seed gives the same bits wherever the work units run."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from symlangevin._engine.execution import dispatch, remote, resident
from tests import examples, structured
from tests.support import assert_same_bits, fit

EPS = 2.5e-5


def run(**options):
    return fit(examples.logistic(), EPS, estimator="mlpa", **options)


@pytest.fixture(scope="module")
def reference():
    return run()


@pytest.fixture
def parcels(monkeypatch):
    """For each unit submitted, whether it carried the model."""
    carried, submit = [], remote.Remote.submit

    def counting(self, level, block):
        carried.append(bool(self._lacking))
        return submit(self, level, block)

    monkeypatch.setattr(remote.Remote, "submit", counting)
    return carried


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


def test_two_threads(reference, monkeypatch):
    monkeypatch.setattr(dispatch, "WORTH_THREADS", 0)
    assert_same_bits(run(cores=2), reference)


def test_another_seed_differs(reference):
    with pytest.raises(AssertionError):
        assert_same_bits(run(seed=2), reference)


def test_a_process_pool_is_sent_the_model_about_once_a_worker(reference, parcels):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_bits(run(executor=pool), reference)
    assert len(parcels) > 50
    assert 1 <= sum(parcels) <= 8


def test_dask_is_sent_the_model_beforehand(reference, client, parcels):
    assert_same_bits(run(executor=client.get_executor()), reference)
    assert len(parcels) > 50
    assert not any(parcels)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("reparametrize", [True, False])
def test_a_map_travels_to_dask_workers(client, reparametrize):
    options = {"relative": True, "estimator": "mlpa", "draws": 50, "reparametrize": reparametrize}
    model = (
        structured.logistic_groups(40)
        if reparametrize
        else structured.chain(300, is_poisson=True)[0]
    )
    assert_same_bits(
        fit(model, 0.01, executor=client.get_executor(), **options), fit(model, 0.01, **options)
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_dask_with_a_worker_killed(reference, client, monkeypatch):
    victim = next(iter(client.run(os.getpid).values()))
    results = after_results(monkeypatch, 20, lambda: os.kill(victim, signal.SIGKILL))
    assert_same_bits(run(executor=client.get_executor()), reference)
    assert len(results) > 30


def after_results(monkeypatch, count, action):
    """Call `action` as result number `count` comes in. Gives the results so far."""
    results, result = [], remote.Remote.result

    def acting(self, future):
        results.append(future)
        if len(results) == count:
            action()
        return result(self, future)

    monkeypatch.setattr(remote.Remote, "result", acting)
    return results


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_dask_restarted(reference, client, monkeypatch):
    results = after_results(monkeypatch, 20, client.restart)
    assert_same_bits(run(executor=client.get_executor(), max_seconds=200), reference)
    assert any(future.cancelled() or future.exception() for future in results)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_one_mishap_that_fails_a_whole_round_counts_once(reference):
    class Stumbling(Executor):
        calls = 0

        def submit(self, function, /, *args):
            self.calls, future = self.calls + 1, Future()
            if self.calls <= 16:
                raise RuntimeError("restarting")
            future.set_result(function(*args))
            return future

    assert_same_bits(run(executor=Stumbling()), reference)


def held_by(client):
    def count(name):
        return len(getattr(sys.modules.get(name), "_held", ()))

    return client.run(count, resident.__name__)


def test_only_the_chosen_workers_get_the_model_and_none_keeps_it(reference, client, monkeypatch):
    client.wait_for_workers(2)
    (chosen, other), during = client.nthreads(), {}
    after_results(monkeypatch, 5, lambda: during.update(held_by(client)))
    assert_same_bits(run(executor=client.get_executor(workers=[chosen])), reference)
    assert during == {chosen: 1, other: 0}
    assert held_by(client) == {chosen: 0, other: 0}


def test_a_worker_that_is_never_told_forgets_by_itself(monkeypatch):
    timers = []
    monkeypatch.setattr(threading.Timer, "start", lambda timer: timers.append(timer))
    resident.install("orphan", pickle.dumps("a sampler"))
    assert "orphan" in resident._held
    monkeypatch.setattr(resident, "_IDLE_SECONDS", 0.0)
    timers[0].function(*timers[0].args)
    assert "orphan" not in resident._held


def test_tasks_follow_the_size_of_the_pool(reference, monkeypatch):
    monkeypatch.setattr(remote, "_SURVEY_INTERVAL", 0.0)
    sizes = []

    class Growing(Executor):
        _max_workers = 1

        def submit(self, function, /, *args):
            sizes.extend(args[3:4])
            self._max_workers, future = 40, Future()
            future.set_result(function(*args))
            return future

    assert_same_bits(run(executor=Growing()), reference)
    assert (sizes[0], sizes[-1]) == (2, 20)


def test_waiting_for_a_worker_is_not_silent(client, monkeypatch):
    monkeypatch.setattr(remote, "_PATIENCE", 0.0)
    monkeypatch.setattr(
        dispatch, "wait", lambda *args, **options: signal.raise_signal(signal.SIGINT)
    )
    with pytest.warns(RuntimeWarning, match="no workers, so the fit is waiting"):
        run(executor=client.get_executor(workers=["not started yet"]))


def test_a_broken_executor_loses_nothing(reference):
    class Broken(Executor):
        def submit(self, function, /, *args):
            raise RuntimeError("no workers left")

    with pytest.warns(RuntimeWarning, match="no workers left"):
        assert_same_bits(run(executor=Broken()), reference)


def test_a_large_job_keeps_hundreds_of_units_in_flight():
    class Idle(Executor):
        """Runs units at once, until a round is large. Then it counts them and stops the fit."""

        def __init__(self):
            self.held = 0

        def submit(self, function, /, *args):
            future, (_, block) = Future(), pickle.loads(args[2])
            if block.goal < 3000:
                future.set_result(function(*args))
                return future
            self.held += 1
            if self.held == 256:
                raise KeyboardInterrupt
            return future

    from symlangevin._engine.multilevel import adaptive

    executor = Idle()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adaptive, "_MOST_GROWTH", 1e9)
        fit(examples.logistic(), 3e-7, executor=executor, max_seconds=60)
    assert executor.held == 256


def test_two_fits_in_two_threads(reference):
    barrier = threading.Barrier(2)

    def both(_):
        barrier.wait()
        return examples.logistic().fit_mlpa(
            EPS, estimator="mlpa", seed=1, progressbar=False, cores=2
        )

    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(both, range(2)):
            assert_same_bits(result, reference)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fit_after_a_fork(reference):
    run(cores=2)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_same_bits(run(cores=2), reference)
    )
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0
