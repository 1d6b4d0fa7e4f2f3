"""Time to a given accuracy on nineteen public posteriors, against stanli and nutpie, on one core.

    python -m tests.benchmarks.posteriors screen FOLDER [MODEL ...]
    python -m tests.benchmarks.posteriors run FOLDER [MODEL ...]
    python -m tests.benchmarks.posteriors report FOLDER

Each step reads what the one before has left in FOLDER. It needs the `peers` extra.
"""

import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from tests.benchmarks.posteriors import race, report, screening
from tests.benchmarks.posteriors.tables import NAMES
from tests.benchmarks.timing import one_core
from tests.problems import script
from tests.support import fit


def _path(folder, step, name):
    (Path(folder) / step).mkdir(parents=True, exist_ok=True)
    return Path(folder) / step / f"{name}.json"


def screen(folder, *names):
    for name in names or NAMES:
        _path(folder, "screening", name).write_text(json.dumps(screening.screen(name)))


def run(folder, *names):
    """From an empty cache. The engine's kernels, which serve every model, are compiled first."""
    with tempfile.TemporaryDirectory() as os.environ["SYMLANGEVIN_CACHE_DIR"]:
        for dynamics in ("kinetic", "overdamped"):
            fit(script("crossed_design").build(), 0.3, estimator="mlpa", dynamics=dynamics)
        for name in names or NAMES:
            screened = json.loads(_path(folder, "screening", name).read_text())
            found = {"ours": race.ours(name), "theirs": race.theirs(name, screened)}
            _path(folder, "run", name).write_text(json.dumps(found))
            print(report.table({name: found}).splitlines()[2], flush=True)


def show(folder):
    results = {name: json.loads(_path(folder, "run", name).read_text()) for name in NAMES}
    print(report.table(results))
    report.plot(results, Path(folder) / "posteriors.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with one_core(), threadpool_limits(1):
        {"screen": screen, "run": run, "report": show}[sys.argv[1]](*sys.argv[2:])
