"""Compile kernels, and keep them on disk between processes.

Numba's own cache misses edits to helpers, trusts damaged files and needs a writable folder beside
the source. So each kernel gets a folder of its own, named by a hash of its source, this package's
kernel code and the versions. It is built under a temporary name, sealed with a checksum and renamed
into place. Whatever goes wrong with the disk, the kernel is compiled in memory instead.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding
import numba
import platformdirs
from numba.core.compiler_lock import global_compiler_lock

from .products import JIT

_PACKAGE = Path(__file__).parent.parent
KERNEL_CODE = (_PACKAGE / "_runtime", _PACKAGE / "_engine" / "kernels")
"""The folders of all that a kernel can inline. A test holds compiled code to them."""
_SOURCE, _SEAL = "kernel.py", "sha256"
_compiled: dict[str, Any] = {}


def directory() -> Path:
    chosen = os.environ.get("SYMLANGEVIN_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("symlangevin")


def compile_source(source: str, signature: Any) -> Any:
    """The function `kernel` of a generated module."""

    def define(key: str, path: str) -> Callable[..., Any]:
        module = sys.modules[f"_symlangevin_{key}"] = types.ModuleType(f"_symlangevin_{key}")
        exec(compile(source, path, "exec"), module.__dict__)
        return module.kernel

    return _compile(source, signature, define)


def compile_function(function: Any, signature: Any) -> Any:
    """One of this package's own functions."""

    def define(key: str, path: str) -> Callable[..., Any]:
        return types.FunctionType(function.__code__.replace(co_filename=path), function.__globals__)

    return _compile(f"# {function.__module__}.{function.__name__}\n", signature, define)


def _compile(source: str, signature: Any, define: Callable[[str, str], Any]) -> Any:
    key = hashlib.sha256(f"{_environment()}{signature}{source}".encode()).hexdigest()[:32]
    if key not in _compiled:
        with global_compiler_lock:
            if key not in _compiled:
                _compiled[key] = _through_disk(key, source, signature, define)
    return _compiled[key]


def _through_disk(key: str, source: str, signature: Any, define: Callable[[str, str], Any]) -> Any:
    def build(folder: Path | None) -> Any:
        function = define(key, "<kernel>" if folder is None else str(folder / _SOURCE))
        return numba.njit(signature, cache=folder is not None, no_cfunc_wrapper=True, **JIT)(
            function
        )

    scratch, kernel = None, None
    try:
        entry = directory() / key
        if _is_sealed(entry):
            return build(entry)
        shutil.rmtree(entry, ignore_errors=True)
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix="building-", dir=entry.parent))
        (scratch / _SOURCE).write_text(source)
        kernel = build(scratch)
        (scratch / _SEAL).write_text(_checksum(scratch))
        scratch.rename(entry)
    except (OSError, RuntimeError):
        pass  # Numba raises RuntimeError where it finds no folder to cache in.
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
    return build(None) if kernel is None else kernel


def _is_sealed(entry: Path) -> bool:
    try:
        return (entry / _SEAL).read_bytes() == _checksum(entry).encode()
    except OSError:
        return False


def _checksum(folder: Path) -> str:
    files = [folder / _SOURCE, *sorted(folder.glob("__pycache__/*.nb[ic]"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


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
