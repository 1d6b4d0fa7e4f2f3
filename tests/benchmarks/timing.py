"""Timing on a noisy machine."""

import os
import time
from contextlib import contextmanager


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def best_of(repeats, *functions):
    """Each function's shortest time. They take turns, so that a slow spell hits all alike."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


@contextmanager
def one_core():
    """For this thread, and the threads and processes that it starts meanwhile."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def timed(function):
    """Its result, and its seconds."""
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def figure(number):
    """To two digits, which is all that this machine's noise leaves."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:g}"
