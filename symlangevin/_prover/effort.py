"""How an analysis gives up: out of reach, or out of time."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SECONDS = 3.0
"""The default time limit of a whole check."""

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfReach(Exception):
    """A term cannot be bounded. The message completes "The term ...", in the user's language."""


class OutOfTime(Exception):
    """The time limit has passed. Unlike `OutOfReach`, this says nothing about the term."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Make `tick` raise in this thread, early enough to write the report within `seconds`."""
    token = _deadline.set(time.monotonic() + 0.9 * seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def clock_stopped() -> Iterator[None]:
    """Leave work that is not the prover's, such as compiling a kernel, out of the limit."""
    began = time.monotonic()
    try:
        yield
    finally:
        _deadline.set(_deadline.get() + time.monotonic() - began)


def expired() -> bool:
    return time.monotonic() >= _deadline.get()


def tick() -> None:
    if expired():
        raise OutOfTime


def excuse(error: Exception) -> str:
    """Why a term has no bounds. A check informs a fit and must not stop it, whatever went wrong."""
    if isinstance(error, OutOfReach):
        return str(error)
    if isinstance(error, OutOfTime):
        return "was not bounded within the time limit"
    return f"could not be analysed ({type(error).__name__})"
