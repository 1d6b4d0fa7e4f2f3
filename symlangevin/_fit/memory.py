"""Refuse, before the fit, a result that would not fit in memory."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import ModelError

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROLS = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}
"""For each version of Linux's control groups: the limit, the use, and the parts of that use which
are only cached files."""


def require_room(size: float, what: str, remedy: str) -> None:
    """For so many bytes."""
    if size > (room := available_bytes()):
        raise ModelError(
            f"{what} would take {size / 1e9:.3g} GB, and only {max(room, 0) / 1e9:.3g} GB of "
            f"memory is available. {remedy}"
        )


def available_bytes() -> float:
    """The least that the machine, the container and the process's own limits leave."""
    with warnings.catch_warnings():  # Of figures that a container hides, and that we do not read.
        warnings.simplefilter("ignore")
        machine = psutil.virtual_memory().available + psutil.swap_memory().free
    return min(machine, *_left_by_limits(), *_left_by_container(), float("inf"))


def _left_by_limits() -> Iterator[float]:
    process = psutil.Process()
    used = process.memory_info()
    for limit, part in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, limit):
            most = process.rlimit(getattr(psutil, limit))[0]
            if most != psutil.RLIM_INFINITY:
                yield most - getattr(used, part)


def _left_by_container() -> Iterator[float]:
    """A group is held to the limit of each group above it too."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, kind, group = line.split(":", 2)
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents) if kind in _CONTROLS else ():
                with suppress(OSError, ValueError):  # With no limit, the file says "max".
                    yield _left_in(_CGROUPS / kind / folder, *_CONTROLS[kind])


def _left_in(folder: Path, limit: str, usage: str, caches: tuple[str, ...]) -> float:
    parts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    cached = sum(int(parts.get(name, 0)) for name in caches)
    return int((folder / limit).read_text()) - int((folder / usage).read_text()) + cached
