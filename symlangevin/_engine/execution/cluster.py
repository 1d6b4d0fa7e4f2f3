"""What an executor can say of its workers, and do on each: little, unless it is Dask's."""

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any
from urllib.parse import urlsplit

from . import resident


class Pool:
    """Any executor. Its workers cannot be addressed, so they ask for the sampler."""

    recovers = False
    """Whether it may fail for a while and then work again."""

    def __init__(self, executor: Executor, key: str, parcel: bytes) -> None:
        self._executor, self._key, self._parcel = executor, key, parcel

    @property
    def restarts(self) -> int:
        return 0

    def survey(self) -> int:
        """The threads that can take units now."""
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def release(self) -> None:
        """These tasks may miss a worker, which then drops the sampler once it has been idle."""
        with contextlib.suppress(Exception):
            for _ in range(self.survey()):
                self._executor.submit(resident.forget, self._key)


class DaskPool(Pool):
    """Each survey sends the sampler to the chosen workers that have joined since the last."""

    recovers = True

    def __init__(self, executor: Any, key: str, parcel: bytes) -> None:
        super().__init__(executor, key, parcel)
        self._client, self._options = executor._client, executor._kwargs
        self._supplied: set[str] = set()

    @property
    def restarts(self) -> int:
        return int(self._client.generation)

    def survey(self) -> int:
        try:
            threads = self._chosen_workers()
        except Exception:  # The scheduler is out of reach, and the tasks will say why.
            return 0
        joined = sorted(threads.keys() - self._supplied)
        if joined and not self._options.get("resources"):
            self._broadcast(joined, resident.receive, self._parcel)
        self._supplied.update(joined)
        return sum(threads.values())

    def release(self) -> None:
        """Every worker is told, since one that was not chosen may have been allowed to help."""
        self._broadcast(None, resident.forget)

    def _broadcast(self, workers: list[str] | None, task: Callable[..., None], *args: Any) -> None:
        with contextlib.suppress(Exception):  # A worker that is missed asks, or forgets by itself.
            self._client.run(task, self._key, *args, workers=workers, on_error="ignore")

    def _chosen_workers(self) -> dict[str, int]:
        """Threads by address. As in Dask, `workers` holds addresses, names or hosts."""
        everyone, wanted = self._client.nthreads(), self._options.get("workers")
        if wanted is None:
            return dict(everyone)
        wanted = [wanted] if isinstance(wanted, str | int) else list(wanted)
        chosen = {at: n for at, n in everyone.items() if urlsplit(at).hostname in wanted}
        for name in wanted:
            with contextlib.suppress(Exception):  # No worker has this name yet.
                chosen |= self._client.nthreads([name])
        return chosen or (dict(everyone) if self._options.get("allow_other_workers") else {})


def pool_of(executor: Executor, key: str, parcel: bytes) -> Pool:
    is_dask = hasattr(executor, "_client") and hasattr(executor, "_kwargs")
    return (DaskPool if is_dask else Pool)(executor, key, parcel)
