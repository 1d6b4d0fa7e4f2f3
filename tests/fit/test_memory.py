"""The memory that is available is the least that any limit leaves."""

import subprocess
import sys

import pytest

import symlangevin as sl
from symlangevin._fit import memory
from tests import examples
from tests.support import fit

GROUPS = {
    "0::/jobs/mine": ("jobs", "memory.max", "memory.current", "inactive_file"),
    "4:memory:/jobs/mine": (
        "memory/jobs",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
}


@pytest.mark.parametrize("line", GROUPS)
def test_a_containers_limit_counts_but_not_its_cached_files(line, tmp_path, monkeypatch):
    folder, limit, usage, cached = GROUPS[line]
    (own := tmp_path / folder / "mine").mkdir(parents=True)
    for place, most in ((own, "max"), (own.parent, "9000")):
        for name, text in {limit: most, usage: "5000", "memory.stat": f"{cached} 300"}.items():
            (place / name).write_text(f"{text}\n")
    (tmp_path / "membership").write_text(f"3:cpu:/\n{line}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    assert memory.available_bytes() == 4300
    with pytest.raises(sl.ModelError, match="The draws would take.*draws=0"):
        fit(examples.skewed(), 0.1)


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is read on Linux alone")
def test_a_limit_on_the_address_space_counts():
    code = """
import psutil, resource
from symlangevin._fit.memory import available_bytes
most = psutil.Process().memory_info().vms + 10**8
resource.setrlimit(resource.RLIMIT_AS, (most, most))
print(available_bytes())
"""
    found = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert float(found.stdout) == pytest.approx(1e8, rel=0.1)
