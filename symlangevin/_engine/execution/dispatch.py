"""Run every block to its goal: in this thread, on a pool of threads, or through an executor."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol

from ..multilevel.levels import Block, Level, Track
from ..sampler import Sampler
from .meter import WORTH_THREADS
from .remote import Remote
from .worker import Worker


class Backend(Protocol):
    capacity: int

    def submit(self, level: Level, block: Block) -> Future[Any]: ...

    def result(self, future: Future[Any]) -> Block | None:
        """`None` if the unit must be submitted again."""


class _Threads:
    """The kernels release the interpreter lock. The pool lasts one fit, so a fork finds none."""

    def __init__(self, sampler: Sampler, cores: int) -> None:
        self._sampler, self._local = sampler, threading.local()
        self.pool = ThreadPoolExecutor(cores, thread_name_prefix="symlangevin")
        self.capacity = 2 * cores

    def run(self, level: Level, block: Block) -> Block:
        if not hasattr(self._local, "worker"):
            self._local.worker = Worker(self._sampler)
        return self._local.worker.run(level, block)

    def submit(self, level: Level, block: Block) -> Future[Any]:
        return self.pool.submit(self.run, level, block)

    def result(self, future: Future[Any]) -> Block | None:
        return future.result()


class Dispatcher:
    def __init__(self, sampler: Sampler, cores: int, executor: Executor | None) -> None:
        self._sampler, self._cores = sampler, cores
        self._threads = _Threads(sampler, cores)
        self._remote = None if executor is None else Remote(sampler, executor)

    @property
    def workers(self) -> int:
        """For forecasts."""
        return self._cores if self._remote is None else max(self._remote.workers, 1)

    def close(self) -> None:
        """Units still running are left to end by themselves; they touch nothing shared."""
        self._threads.pool.shutdown(wait=False, cancel_futures=True)
        if self._remote is not None:
            self._remote.close()

    def complete(self, tracks: Sequence[Track], tick: Callable[[], None]) -> None:
        """`tick` is called between units, and may raise to stop; the tracks are then whole."""
        waiting = deque(
            (track, k)
            for track in tracks
            for k, block in enumerate(track.blocks)
            if not block.is_done
        )
        operations = self._sampler.cost * sum(track.gradients_left for track in tracks)
        if self._remote is not None or (self._cores > 1 and operations > WORTH_THREADS):
            self._in_parallel(waiting, tick)
            return
        while waiting:
            track, k = waiting.popleft()
            track.blocks[k] = self._threads.run(track.level, track.blocks[k])
            if not track.blocks[k].is_done:
                waiting.append((track, k))
            tick()

    def _in_parallel(self, waiting: deque[tuple[Track, int]], tick: Callable[[], None]) -> None:
        flying: dict[Future[Any], tuple[Backend, Track, int]] = {}
        try:
            while waiting or flying:
                remote = self._remote
                if remote is not None:
                    remote.look_around()
                backend: Backend = self._threads if remote is None or remote.is_broken else remote
                while waiting and len(flying) < backend.capacity:
                    track, k = waiting.popleft()
                    flying[backend.submit(track.level, track.blocks[k])] = backend, track, k
                done = wait(flying, timeout=0.1, return_when=FIRST_COMPLETED).done
                for future in done if remote is None else done | remote.lost():
                    sender, track, k = flying.pop(future)
                    track.blocks[k] = sender.result(future) or track.blocks[k]
                    if not track.blocks[k].is_done:
                        waiting.append((track, k))
                tick()
        finally:
            for future in flying:
                future.cancel()
