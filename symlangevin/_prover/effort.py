"""How an analysis gives up: out of reach, or out of effort.

Effort is counted, never timed, so that neither the machine nor its load decides a verdict. A unit
is one step on a SymPy node or on an array of intervals: some tenths of a millisecond.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any, TypeVar

EFFORT = 30_000.0
"""The default limit of a whole check."""
PER_ENTRY = 1 / 30_000
"""The effort of one pass over an entry of an array."""
PER_OPERATION = 1 / 1_000_000
"""That of a multiplication and an addition, in BLAS or in a kernel."""

_Result = TypeVar("_Result")
_Bill = dict[Hashable, float]


class OutOfReach(Exception):
    """A term cannot be bounded. The message completes "The term ...", in the user's language."""


class OutOfEffort(Exception):
    """The limit has been reached. Unlike `OutOfReach`, this says nothing about the term."""


@dataclass
class _Account:
    """`paid` holds the remembered calls that this check has been charged for. `open` has the key
    and the bill of each that is under way, outermost first."""

    left: float
    paid: set[Hashable] = field(default_factory=set)
    open: list[tuple[Hashable, _Bill]] = field(default_factory=list)


_account: ContextVar[_Account] = ContextVar("account")


def _current() -> _Account:
    return _account.get(None) or _Account(math.inf)


@contextmanager
def effort_limit(units: float) -> Iterator[None]:
    """Make `tick` raise in this thread once so many units are spent."""
    token = _account.set(_Account(units))
    try:
        yield
    finally:
        _account.reset(token)


def charge(units: float) -> None:
    account = _current()
    account.left -= units
    for key, bill in account.open[-1:]:
        bill[key] += units


def is_spent() -> bool:
    return _current().left <= 0


def tick(units: float = 1.0) -> None:
    """Call this before the work. Work too large for what is left is not begun."""
    charge(units)
    if is_spent():
        raise OutOfEffort


def remembered(size: int) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """A cache that charges each check once for what it uses, so earlier checks decide nothing."""

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        @lru_cache(maxsize=size)
        def billed(*args: Any) -> tuple[_Result, _Bill]:
            account, key = _current(), (function, args)
            bill: _Bill = {key: 0.0}
            account.open.append((key, bill))
            try:
                result = function(*args)
            finally:
                account.open.pop()
            account.paid.add(key)
            return result, bill

        @wraps(function)
        def call(*args: Any) -> _Result:
            account, (result, bill) = _current(), billed(*args)
            owed = sum(units for key, units in bill.items() if key not in account.paid)
            account.paid.update(bill)
            account.left -= owed
            for _, outer in account.open[-1:]:
                outer.update(bill)
            if owed and is_spent():
                raise OutOfEffort
            return result

        return call

    return decorate


def excuse(error: Exception) -> str:
    """Why a term has no bounds. A check informs a fit and must not stop it, whatever went wrong."""
    if isinstance(error, OutOfReach):
        return str(error)
    if isinstance(error, OutOfEffort):
        return "was not bounded within the check's limit on work"
    return f"could not be analysed ({type(error).__name__})"
