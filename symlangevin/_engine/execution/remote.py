"""Work units through any `concurrent.futures.Executor`.

An executor cannot address a worker, so a unit names its sampler by a key. A worker that lacks the
sampler says so, and one later unit carries it. With Dask it goes to every worker beforehand, and
this is left for workers that join later.
"""

import contextlib
import os
import pickle
import socket
import threading
import time
import uuid
import warnings
from collections import OrderedDict
from concurrent.futures import CancelledError, Executor, Future
from typing import Any

from ..multilevel.levels import Block, Level
from ..sampler import Sampler
from .worker import Worker

_JOBS_KEPT = 4
_MOST_FAILURES = 8
"""In a row. The work then goes on in local threads."""

_jobs: OrderedDict[str, tuple[Sampler, threading.local]] = OrderedDict()


def _keep(key: str, sampler: Sampler) -> tuple[Sampler, threading.local]:
    entry = _jobs.setdefault(key, (sampler, threading.local()))
    for old in list(_jobs)[:-_JOBS_KEPT]:
        _jobs.pop(old, None)
    return entry


def install(key: str, parcel: bytes) -> None:
    _keep(key, pickle.loads(parcel))


def run_units(key: str, ticket: int, unit: bytes, most: int, parcel: bytes | None) -> bytes | str:
    """The block after up to `most` units or, from a worker without the sampler, its name.

    `ticket` keeps an executor that caches results by their arguments from replaying a refusal.
    """
    entry = _jobs.get(key)
    if entry is None and parcel is None:
        return f"{socket.gethostname()}:{os.getpid()}"
    sampler, local = entry or _keep(key, pickle.loads(parcel or b""))
    if not hasattr(local, "worker"):
        local.worker = Worker(sampler)
    level, block = pickle.loads(unit)
    for _ in range(most):
        if not block.is_done:
            block = local.worker.run(level, block)
    return pickle.dumps(block)


class Remote:
    capacity = 4096

    def __init__(self, sampler: Sampler, executor: Executor) -> None:
        self._executor, self._key, self._parcel = executor, uuid.uuid4().hex, pickle.dumps(sampler)
        self._client: Any = getattr(executor, "_client", None)
        self._tickets = self._failures = 0
        self._sent: dict[Future[Any], tuple[int, str | None]] = {}
        self._lacking: list[str] = []
        self._served: dict[str, float] = {}
        """For each worker, the first ticket issued after its parcel's unit came back."""
        self.is_broken = False
        # Tasks grow with the cluster, so that the scheduler sees them at a rate that it can take.
        self._units_per_task = max(2, self.workers() // 2)
        _keep(self._key, sampler)
        if self._client is not None:
            with contextlib.suppress(Exception):  # Workers that it misses will ask.
                self._client.run(install, self._key, self._parcel, on_error="ignore")

    def workers(self) -> int:
        if hasattr(self._client, "nthreads"):
            with contextlib.suppress(Exception):
                return max(1, sum(self._client.nthreads().values()))
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def close(self) -> None:
        _jobs.pop(self._key, None)

    def submit(self, level: Level, block: Block) -> Future[Any]:
        self._tickets += 1
        worker = self._lacking.pop() if self._lacking else None
        args = self._key, self._tickets, pickle.dumps((level, block)), self._units_per_task
        try:
            future = self._executor.submit(run_units, *args, self._parcel if worker else None)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._sent[future] = self._tickets, worker
        return future

    def result(self, future: Future[Any]) -> Block | None:
        ticket, addressee = self._sent.pop(future)
        if addressee is not None:
            self._served[addressee] = self._tickets + 1
        try:
            answer = future.result()
        except (Exception, CancelledError) as error:
            self._fail(error)
            return None
        if isinstance(answer, bytes):
            self._failures = 0
            return pickle.loads(answer)
        if ticket >= self._served.get(answer, 0):
            self._served[answer] = float("inf")
            self._lacking.append(answer)
        else:
            time.sleep(0.002)  # Its parcel is on the way.
        return None

    def _fail(self, error: BaseException) -> None:
        self._failures += 1
        if self._failures >= _MOST_FAILURES and not self.is_broken:
            self.is_broken = True
            warnings.warn(
                f"The executor keeps failing ({type(error).__name__}: {error}), so the run goes on "
                "in local threads. No work is lost. Check that its workers are alive and have this "
                "version of symlangevin.",
                RuntimeWarning,
                stacklevel=2,
            )
