"""Compile kernels, and keep them on disk between processes.

Numba's own cache misses edits to helpers, trusts damaged files, and takes its place from settings
that are meant for other code. So it is replaced: a kernel is one file, named by a hash of its
source, this package's kernel code and the versions, and led by a checksum. It is written under
another name and renamed into place. Whatever goes wrong with the disk, the kernel is compiled in
memory instead.
"""

import contextlib
import gc
import hashlib
import os
import pickle
import sys
import time
import types
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding
import numba
import platformdirs
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from ..errors import SymLangevinError
from .products import JIT

_PACKAGE = Path(__file__).parent.parent
KERNEL_CODE = (_PACKAGE / "_runtime", _PACKAGE / "_engine" / "kernels")
"""The folders of all that a kernel can inline. A test holds compiled code to them."""
_SEAL_BYTES = hashlib.sha256().digest_size
_compiled: dict[str, Any] = {}
_durations: list[float] = []


def directory() -> Path:
    chosen = os.environ.get("SYMLANGEVIN_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("symlangevin")


def seconds_compiling() -> float:
    """All that this process has spent on compiling kernels, or loading them."""
    return sum(_durations)


def compile_source(source: str, signature: Any) -> Any:
    """The function `kernel` of a generated module."""

    def define(key: str) -> Callable[..., Any]:
        module = sys.modules[f"_symlangevin_{key}"] = types.ModuleType(f"_symlangevin_{key}")
        exec(compile(source, "<kernel>", "exec"), module.__dict__)
        return module.kernel

    return _compile(source, signature, define)


def compile_function(function: Any, signature: Any) -> Any:
    """One of this package's own functions."""
    return _compile(f"{function.__module__}.{function.__name__}", signature, lambda key: function)


def _compile(source: str, signature: Any, define: Callable[[str], Any]) -> Any:
    if numba.config.DISABLE_JIT:
        raise SymLangevinError(
            "NUMBA_DISABLE_JIT is set, but symlangevin's kernels are vector code that Python "
            "cannot run uncompiled. Unset it, or set it to 0, before Python starts."
        )
    key = hashlib.sha256(f"{_environment()}{signature}{source}".encode()).hexdigest()[:32]
    if key not in _compiled:
        with global_compiler_lock:
            if key not in _compiled:
                kernel = numba.njit(no_cfunc_wrapper=True, **JIT)(define(key))
                kernel._cache = _Entry(directory() / f"{key}.nbc")
                with counted_as_compiling():
                    kernel.compile(signature)
                kernel.disable_compile()
                _compiled[key] = kernel
    return _compiled[key]


@contextlib.contextmanager
def counted_as_compiling() -> Iterator[None]:
    """The garbage collector is held: Numba makes so many objects that it would take a tenth of the
    time."""
    was_on, began = gc.isenabled(), time.monotonic()
    gc.disable()
    try:
        yield
    finally:
        _durations.append(time.monotonic() - began)
        if was_on:
            gc.enable()


class _Entry(NullCache):
    """What a Numba dispatcher asks of its cache, for one signature."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._path.read_bytes()
        except OSError:
            return None
        seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if hashlib.sha256(payload).digest() != seal:
            return None
        context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Addresses that hold in this process alone.
            return
        payload = serialize.dumps(result._reduce())
        scratch = self._path.with_suffix(f".{uuid.uuid4().hex}.partial")
        with contextlib.suppress(OSError):
            try:
                scratch.parent.mkdir(parents=True, exist_ok=True)
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
                scratch.replace(self._path)
            finally:
                scratch.unlink(missing_ok=True)


@cache
def _environment() -> str:
    """All that decides the machine code, other than a kernel's own source."""
    files = sorted(file for folder in KERNEL_CODE for file in folder.rglob("*.py"))
    code = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    processor = (
        llvmlite.binding.get_host_cpu_name(),
        llvmlite.binding.get_host_cpu_features().flatten(),
        numba.config.CPU_NAME,
        numba.config.CPU_FEATURES,
    )
    options = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
    return repr((code, sys.version, numba.__version__, llvmlite.__version__, processor, options))
