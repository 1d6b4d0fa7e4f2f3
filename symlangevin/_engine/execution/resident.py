"""What a worker process runs, and the samplers that it holds between units."""

import os
import pickle
import socket
import threading
import time
from dataclasses import dataclass, field

from ..sampler import Sampler
from .worker import Worker

_IDLE_SECONDS = 60.0
"""A worker drops a sampler that it has not used for this long. Not every executor can be told
that a fit has ended, and nor can any if the fit was killed."""


@dataclass
class _Held:
    sampler: Sampler
    threads: threading.local = field(default_factory=threading.local)
    used: float = field(default_factory=time.monotonic)


_held: dict[str, _Held] = {}


def hold(key: str, sampler: Sampler) -> None:
    """In the fit's own process, for executors that run there. It stays until `forget`."""
    _held[key] = _Held(sampler)


def install(key: str, parcel: bytes) -> _Held:
    if (entry := _held.get(key)) is None:
        entry = _held.setdefault(key, _Held(pickle.loads(parcel)))
        _forget_when_idle(key)
    return entry


def receive(key: str, parcel: bytes) -> None:
    """`install`, with nothing to send back."""
    install(key, parcel)


def forget(key: str) -> None:
    _held.pop(key, None)


def _forget_when_idle(key: str) -> None:
    entry = _held.get(key)
    left = 0.0 if entry is None else entry.used + _IDLE_SECONDS - time.monotonic()
    if left <= 0:
        forget(key)
        return
    timer = threading.Timer(left, _forget_when_idle, [key])
    timer.daemon = True
    timer.start()


def run_units(key: str, ticket: int, unit: bytes, most: int, parcel: bytes | None) -> bytes | str:
    """The block after up to `most` units or, from a worker without the sampler, its name.

    `ticket` keeps an executor that caches results by their arguments from replaying a refusal.
    """
    entry = _held.get(key) if parcel is None else install(key, parcel)
    if entry is None:
        return f"{socket.gethostname()}:{os.getpid()}"
    if not hasattr(entry.threads, "worker"):
        entry.threads.worker = Worker(entry.sampler)
    level, block = pickle.loads(unit)
    for _ in range(most):
        if not block.is_done:
            block = entry.threads.worker.run(level, block)
            entry.used = time.monotonic()
    return pickle.dumps(block)
