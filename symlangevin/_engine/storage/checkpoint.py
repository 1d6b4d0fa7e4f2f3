"""Keep a run on disk, so that neither a kill nor a full disk loses the last good state."""

import contextlib
import glob
import os
import shutil
import time
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..._arrays import Array
from ..._warnings import warn
from ...errors import ModelError
from ..state import Run
from ..target import Target
from . import archive

_SHORTEST_INTERVAL = 1.0
_TIME_SHARE = 0.05
"""Of the run's time, the most that saving may take."""


class Checkpoint:
    """The file at `path`. The state before the last is kept beside it, as `path`.previous.

    `identity` maps each thing that a resumed run must share (model, data, ...) to a digest. The
    parts that the caller has `confirmed` in some other way need not match the file's.
    """

    def __init__(
        self, path: Path, identity: dict[str, str], confirmed: Collection[str] = ()
    ) -> None:
        self._path, self._previous = path, path.with_name(path.name + ".previous")
        self._identity, self._confirmed = identity, confirmed
        self._due, self._warned, self._is_good = 0.0, False, False
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ModelError(
                f"checkpoint={str(path)!r} is not a file in a folder that exists and can be "
                "written. Create the folder, or choose another path."
            )
        self._found = self._read() if path.exists() else None

    def seed(self, given: int | None) -> int | None:
        """The seed to run with: a call with none takes the file's."""
        if self._found is None:
            return given
        stored = int(self._found[0]["run"]["fields"]["seed"])
        if given not in (None, stored):
            raise self._foreign(f"seed ({stored})")
        return stored

    def load(self, target: Target) -> Run | None:
        found, self._found = self._found, None
        return None if found is None else archive.restore(*found, target)

    def save_if_due(self, run: Run) -> None:
        if time.monotonic() >= self._due:
            self.save(run)

    def save(self, run: Run) -> None:
        began = time.monotonic()
        try:
            self._replace(run)
        except OSError as error:
            if not self._warned:
                warn(
                    f"The checkpoint {self._path} was not written ({error.strerror or error}). "
                    "The last good one is untouched, and the run goes on in memory. Free some "
                    "space there, and saving will resume.",
                    RuntimeWarning,
                )
            self._warned = True
        self._due = began + max(_SHORTEST_INTERVAL, (time.monotonic() - began) / _TIME_SHARE)

    def _replace(self, run: Run) -> None:
        """Write in full under another name, then rename: the path always holds a whole file."""
        folder, prefix = self._path.parent, f".{self._path.name}."
        for leftover in folder.glob(f"{glob.escape(prefix)}*.partial"):
            leftover.unlink(missing_ok=True)
        scratch = folder / f"{prefix}{uuid.uuid4().hex}.partial"
        try:
            with scratch.open("xb") as file:
                archive.write(file, run, self._identity)
                file.flush()
                os.fsync(file.fileno())
            if self._is_good:
                self._keep_previous()
            scratch.replace(self._path)
            self._is_good = True
        finally:
            scratch.unlink(missing_ok=True)

    def _keep_previous(self) -> None:
        with contextlib.suppress(OSError):
            self._previous.unlink(missing_ok=True)
            try:
                os.link(self._path, self._previous)
            except OSError:
                shutil.copyfile(self._path, self._previous)

    def _read(self) -> tuple[dict[str, Any], dict[str, Array]]:
        found = _try_to_read(self._path)
        self._is_good = found is not None
        if found is None and self._looks_like_ours():
            found = _try_to_read(self._previous)
        if found is None:
            raise ModelError(
                f"{self._path} is not a checkpoint, or is a damaged or truncated one. It was left "
                "as it is. Choose another path, or delete the file to start again."
            )
        header = found[0]
        if header["version"] > archive.VERSION:
            raise ModelError(
                f"{self._path} has format version {header['version']}, from a later symlangevin. "
                "It was left as it is. Upgrade to resume it."
            )
        for part, digest in self._identity.items():
            if header["identity"].get(part) != digest and part not in self._confirmed:
                raise self._foreign(part)
        if not self._is_good:
            message = f"{self._path} is damaged or truncated. Resuming from {self._previous.name}."
            warn(message, RuntimeWarning)
        return found

    def _looks_like_ours(self) -> bool:
        """A damaged checkpoint may be replaced; some other file at its path may not."""
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            start = file.read(40)
            return b"PK\x03\x04".startswith(start[:4]) and b"header.npy".startswith(start[30:])
        return False

    def _foreign(self, part: str) -> ModelError:
        return ModelError(
            f"{self._path} is the checkpoint of a run with another {part}. It was left as it is. "
            "Repeat the call that made it, or choose another path."
        )


def contents(path: Path) -> tuple[dict[str, Any], dict[str, Array]] | None:
    """The header and the arrays that a run would resume from, if there are any."""
    if not path.is_file():
        return None
    return _try_to_read(path) or _try_to_read(path.with_name(path.name + ".previous"))


def _try_to_read(path: Path) -> tuple[dict[str, Any], dict[str, Array]] | None:
    try:
        with path.open("rb") as file:
            return archive.read(file)
    except Exception:  # A damaged archive fails in many ways: in zipfile, NumPy or json.
        return None
