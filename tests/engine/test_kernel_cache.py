import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from symlangevin._runtime import cache, kernel
from tests.support import ROOT

x = sp.Symbol("x")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMLANGEVIN_CACHE_DIR", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


def as_in_a_new_process():
    """Check a gradient with nothing held in memory. Says whether the kernel came from disk."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "_compiled", {})
        patch.setattr(kernel, "_compiled", kernel._compiled.__wrapped__)
        model = sl.Potential(x**4 + sp.exp(x), x)
        assert model.gradient([2.0]) == pytest.approx(32 + np.exp(2), rel=1e-14)
        return bool(model._target.force.compiled().stats.cache_hits)


def test_a_kernel_is_compiled_once(folder):
    assert [as_in_a_new_process(), as_in_a_new_process()] == [False, True]
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "kernel.py", "sha256"])
@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:40] + b"\x90" * 9 + b[49:]]
)
def test_a_damaged_entry_is_rebuilt(folder, pattern, damage):
    as_in_a_new_process()
    (file,) = folder.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [as_in_a_new_process(), as_in_a_new_process()] == [False, True]


def test_an_unwritable_cache_is_done_without(folder):
    folder.write_text("a file where the folder should be")
    assert [as_in_a_new_process(), as_in_a_new_process()] == [False, False]


def test_eight_processes_compile_one_model_at_once(folder):
    script = (
        "import sys, sympy as sp, symlangevin as sl; x = sp.Symbol('x');"
        "model = sl.Potential(x**4 + sp.exp(x), x); print(flush=True); sys.stdin.read();"
        "print(model.gradient([2.0])[0])"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    children = [
        subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) for _ in range(8)
    ]
    for child in children:
        child.stdout.readline()
    for child in children:
        child.stdin.close()
    for child in children:
        with child:
            assert float(child.stdout.read()) == pytest.approx(32 + np.exp(2), rel=1e-14)
    assert len(list(folder.iterdir())) == 1
    assert as_in_a_new_process()
