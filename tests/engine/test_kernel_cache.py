import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from symlangevin._runtime import cache, kernel
from tests import examples
from tests.support import ROOT, fit

x = sp.Symbol("x")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    kernel._over_points()  # So that the folder gets the model's kernel alone.
    monkeypatch.setenv("SYMLANGEVIN_CACHE_DIR", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


def as_in_a_new_process():
    """Check a gradient with nothing held in memory. Says whether the kernel came from disk."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "_compiled", {})
        patch.setattr(kernel, "_compiled", kernel._compiled.__wrapped__)
        patch.setattr(kernel, "_address", kernel._address.__wrapped__)
        model = sl.Potential(x**4 + sp.exp(x), x)
        assert model.gradient([2.0]) == pytest.approx(32 + np.exp(2), rel=1e-14)
        return bool(model._target.force.compiled().stats.cache_hits)


def test_a_kernel_is_compiled_once(folder):
    assert [as_in_a_new_process(), as_in_a_new_process()] == [False, True]
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:90] + b"\x90" * 9 + b[99:], lambda b: b""]
)
def test_a_damaged_entry_is_rebuilt(folder, damage):
    as_in_a_new_process()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [as_in_a_new_process(), as_in_a_new_process()] == [False, True]


def test_numbas_own_cache_folder_plays_no_part(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    assert [as_in_a_new_process(), as_in_a_new_process()] == [False, True]
    assert not (tmp_path / "numba").exists()


@pytest.mark.parametrize("mask", [0o002, 0o077])
def test_entries_and_checkpoints_follow_the_umask(folder, tmp_path, mask):
    before = os.umask(mask)
    try:
        as_in_a_new_process()
        fit(examples.skewed(), 0.1, checkpoint=tmp_path / "run")
    finally:
        os.umask(before)
    assert folder.stat().st_mode & 0o777 == 0o777 & ~mask
    for file in (*folder.iterdir(), tmp_path / "run"):
        assert file.stat().st_mode & 0o777 == 0o666 & ~mask


def in_python(script, path=ROOT, **environment):
    environment = {**os.environ, "PYTHONPATH": str(path), **environment}
    command = [sys.executable, "-B", "-c", f"import sympy as sp, symlangevin as sl\n{script}"]
    return subprocess.run(command, cwd=path, env=environment, capture_output=True, text=True)


def test_an_edit_in_a_subfolder_misses_the_cache(folder, tmp_path):
    """In a copy of the package, `sqrt` moves to a subfolder, and is then changed there."""
    runtime = shutil.copytree(ROOT / "symlangevin", tmp_path / "copy" / "symlangevin") / "_runtime"
    (runtime / "deeper").mkdir()
    with (runtime / "maths.py").open("a") as file:
        file.write("from .deeper.root import sqrt\n")
    script = "x = sp.Symbol('x'); print(sl.Potential(sp.sqrt(x**2 + 9), x).value([4.0]))"
    values = []
    for factor in (1, 2):
        (runtime / "deeper" / "root.py").write_text(
            f"from ..lanes import lanewise\nsqrt = lanewise(lambda x: {factor} * x.llvm('sqrt'))\n"
        )
        values.append(float(in_python(script, tmp_path / "copy").stdout))
    assert values == [5, 10]


def test_running_without_the_compiler_is_explained():
    script = "x = sp.Symbol('x'); sl.Potential(x**4, x).fit_mlpa(0.1)"
    last = in_python(script, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert "SymLangevinError: NUMBA_DISABLE_JIT is set" in last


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
    assert len(list(folder.iterdir())) == 2  # The kernel, and the loop that calls it.
    assert as_in_a_new_process()
