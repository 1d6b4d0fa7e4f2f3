"""Work units through any `concurrent.futures.Executor`.

An executor cannot address a worker, so a unit names its sampler by a key. A worker that lacks the
sampler says so, and one later unit carries it. With Dask it goes to the workers beforehand, and
this is left for those that the broadcast misses.
"""

import math
import pickle
import time
import uuid
from concurrent.futures import CancelledError, Executor, Future
from typing import Any

from ..._warnings import warn
from ..multilevel.levels import Block, Level
from ..sampler import Sampler
from . import resident
from .cluster import pool_of

_MOST_FAILURES = 8
"""In a row, each of a task sent after the one before was seen. Local threads then take over."""
_PAUSE = 0.5
"""Seconds after a failure, for a cluster that is restarting to settle."""
_SURVEY_INTERVAL = 1.0
_PATIENCE = 5.0
"""Seconds with no worker, after which the user is told."""


class Remote:
    """`workers` counts the threads that the last survey found."""

    capacity = 4096

    def __init__(self, sampler: Sampler, executor: Executor) -> None:
        self._executor, self._key, self._parcel = executor, uuid.uuid4().hex, pickle.dumps(sampler)
        self._pool = pool_of(executor, self._key, self._parcel)
        self._tickets = self._failures = self._last_before_failure = 0
        self._sent: dict[Future[Any], tuple[int, str | None]] = {}
        self._lacking: list[str] = []
        self._served: dict[str, float] = {}
        """For each worker, the first ticket issued after its parcel's unit came back."""
        self._next_survey, self._warn_at = 0.0, time.monotonic() + _PATIENCE
        self.is_broken, self.workers, self._restarts = False, 0, self._pool.restarts
        resident.hold(self._key, sampler)
        self.look_around()

    def look_around(self) -> None:
        """Keep up with a cluster that grows or shrinks. Cheap to call often."""
        if self.is_broken or time.monotonic() < self._next_survey:
            return
        self.workers = self._pool.survey()
        now = time.monotonic()
        self._next_survey = now + _SURVEY_INTERVAL
        if self.workers:
            self._warn_at = now + _PATIENCE
        elif now >= self._warn_at:
            self._warn_at = math.inf
            warn(
                "The executor has no workers, so the fit is waiting for one. Start or scale the "
                "cluster, check any workers= given to get_executor, or leave executor out.",
                RuntimeWarning,
            )

    def lost(self) -> set[Future[Any]]:
        """Tasks from before a restart, now cancelled. Dask leaves some of them pending for ever."""
        restarts = self._pool.restarts
        if restarts == self._restarts:
            return set()
        self._restarts = restarts
        return {future for future in self._sent if future.cancel()}

    def close(self) -> None:
        resident.forget(self._key)
        self._pool.release()

    def submit(self, level: Level, block: Block) -> Future[Any]:
        self._tickets += 1
        worker = self._lacking.pop() if self._lacking else None
        # Tasks grow with the cluster, so that the scheduler sees them at a rate that it can take.
        units = max(2, self.workers // 2)
        args = self._key, self._tickets, pickle.dumps((level, block)), units
        try:
            future = self._executor.submit(
                resident.run_units, *args, self._parcel if worker else None
            )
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
            self._fail(ticket, error)
            return None
        if isinstance(answer, bytes):
            self._failures = 0
            return pickle.loads(answer)
        if ticket >= self._served.get(answer, 0):
            self._served[answer] = math.inf
            self._lacking.append(answer)
        else:
            time.sleep(0.002)  # Its parcel is on the way.
        return None

    def _fail(self, ticket: int, error: BaseException) -> None:
        """One mishap, such as a restart, fails every task in flight. That counts once."""
        if ticket <= self._last_before_failure or self.is_broken:
            return
        self._failures, self._last_before_failure = self._failures + 1, self._tickets
        if self._failures >= _MOST_FAILURES:
            self.is_broken = True
            warn(
                f"The executor keeps failing ({type(error).__name__}: {error}), so the run goes on "
                "in local threads. No work is lost. Check that its workers are alive and have this "
                "version of symlangevin.",
                RuntimeWarning,
            )
        elif self._pool.recovers:
            time.sleep(_PAUSE)
