"""Do the stated errors hold?

python -m tests.statistical.calibrate [SEEDS] [auto | overdamped | kinetic] [TARGET ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from tests.statistical import hierarchies, targets
from tests.support import attrs, column, fit

CASES = {make.__name__: make for make in targets.CASES + hierarchies.CASES}
HANDED_OVER = "overflowed", "did not", "would have cost"
"""In the note of a run that began on the levels and gave them up."""


@dataclass
class Score:
    """`rmse` is the worst component's over the seeds, in units of eps; `limit` is what sampling
    noise allows it if the truth is 1. `covered` is the share of estimates within twice their
    reported rmse. `scores` has, for each run, the error over its stated rmse of the component that
    set the run's length, and `stated` is that rmse in eps."""

    rmse: float
    limit: float
    covered: float
    converged: float
    multilevel: float
    dropped: float
    gradients: float
    scores: np.ndarray
    stated: float

    def passes(self, coverage=0.9):
        return self.rmse <= self.limit and self.covered >= coverage and self.converged >= coverage


def are_as_stated(scores):
    """Whether independent errors, over their stated sizes, are no larger than standard normals.

    Honest errors fail each of the two tests once in a thousand times.
    """
    count = len(scores)
    is_small = np.sum(scores**2) < stats.chi2.isf(0.001, count)
    return is_small and np.sum(np.abs(scores) > 2) <= stats.binom.isf(0.001, count, 0.0455)


def score(case, eps, seeds, **options):
    options = {"relative": case.sd is not None, **case.options, **options}
    results = (fit(case.model, eps, seed=seed, **options) for seed in range(seeds))
    runs = [(column(r, "mean") - case.mean, column(r, "rmse"), attrs(r)) for r in results]
    errors, stated, notes = zip(*runs, strict=True)
    unit = 1 if case.sd is None else case.sd
    scaled = np.array(errors) / (eps * unit)
    binding = [
        error[k] / rmse[k]
        for error, rmse in zip(errors, stated, strict=True)
        for k in [np.argmax(rmse / unit)]
    ]
    return Score(
        scores=np.array(binding),
        stated=np.median((np.array(stated) / (eps * unit)).max(axis=1)),
        rmse=np.sqrt((scaled**2).mean(axis=0)).max(),
        limit=np.sqrt(stats.chi2.isf(0.001 / scaled.shape[1], seeds) / seeds),
        covered=(np.abs(errors) <= 2 * np.array(stated)).mean(),
        converged=np.mean([note["converged"] for note in notes]),
        multilevel=np.mean([note["estimator"] == "mlpa" for note in notes]),
        dropped=np.mean([any(why in note["note"] for why in HANDED_OVER) for note in notes]),
        gradients=np.median([note["gradients"] for note in notes]),
    )


def row(name, seeds, dynamics):
    """A line of the table, and the scores behind it. The draws change no estimate."""
    case = CASES[name]()
    seeds = max(seeds // 10, 1) if case.model.dim > 100 else seeds
    found = [score(case, eps, seeds, draws=0, dynamics=dynamics) for eps in case.eps]
    cells = [
        f"{eps:g} | {s.rmse:.2f} | {s.covered:.0%} | {s.converged:.0%} | {s.multilevel:.0%}"
        f" | {s.dropped:.0%}"
        for eps, s in zip(case.eps, found, strict=True)
    ]
    print(
        f"| {name} | {' | '.join(cells)} |{'' if all(s.passes() for s in found) else ' FAILS'}",
        flush=True,
    )
    return found


def main(seeds=100, dynamics="auto", *names):
    print(
        "| Target" + " | eps | RMSE | Covered | Converged | Levels | Dropped" * 2 + " |", flush=True
    )
    each = partial(row, seeds=int(seeds), dynamics=dynamics)
    with ProcessPoolExecutor() as pool:
        found = [s for pair in pool.map(each, names or CASES) for s in pair]
    scores = np.concatenate([s.scores for s in found])
    print(f"Pooled, the errors are {np.sqrt(np.mean(scores**2)):.2f} of what was stated.")
    return all(s.passes() for s in found) and are_as_stated(scores)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
