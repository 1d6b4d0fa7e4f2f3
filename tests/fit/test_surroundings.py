"""Neither the threads of BLAS nor a container's limits catch a fit out."""

import builtins
import io
import os
import sys

import numpy as np
import pytest
import sympy as sp
from threadpoolctl import threadpool_info, threadpool_limits

import symlangevin as sl
from symlangevin._fit import settings
from tests import examples


def test_blas_is_held_to_one_thread_for_inverses_and_proofs(monkeypatch):
    seen = {}

    def spy(name):
        real = getattr(np.linalg, name)

        def call(*args, **options):
            pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
            seen[name] = max(pool["num_threads"] for pool in pools)
            return real(*args, **options)

        monkeypatch.setattr(np.linalg, name, call)

    spy("inv")
    spy("eigvalsh")
    u, C = sp.MatrixSymbol("u", 3, 1), sp.MatrixSymbol("C", 3, 3)
    with threadpool_limits(2, "blas"):
        sl.Potential(u.T * C.inv() * u, u, data={C: np.eye(3) + 1})
        examples.logistic().with_data({}).check()
    assert seen == {"inv": 1, "eigvalsh": 1}


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
def test_the_default_cores_keep_to_a_cpu_quota(monkeypatch):
    quota, real_open, real_exists = "/sys/fs/cgroup/cpu.max", open, os.path.exists

    def opening(path, *args, **options):
        return io.StringIO("300000 100000") if path == quota else real_open(path, *args, **options)

    monkeypatch.setattr(builtins, "open", opening)
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or real_exists(path))
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)))
    assert settings._all_cores() == 3
