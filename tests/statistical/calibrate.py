"""Do the stated errors hold?

python -m tests.statistical.calibrate [SEEDS] [TARGET ...]
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy import stats

from tests.statistical.targets import CASES
from tests.support import attrs, column, fit


@dataclass
class Score:
    """`rmse` is the worst component's over the seeds, in units of eps; `limit` is what sampling
    noise allows it if the truth is 1. `covered` is the share of estimates within twice their
    reported rmse."""

    rmse: float
    limit: float
    covered: float
    converged: float
    multilevel: float
    gradients: float

    def passes(self, coverage=0.9):
        return self.rmse <= self.limit and self.covered >= coverage and self.converged >= coverage


def score(case, eps, seeds, **options):
    options = {"relative": case.sd is not None, **case.options, **options}
    results = (fit(case.model, eps, seed=seed, **options) for seed in range(seeds))
    runs = [(column(r, "mean") - case.mean, column(r, "rmse"), attrs(r)) for r in results]
    errors, stated, notes = zip(*runs, strict=True)
    scaled = np.array(errors) / (eps * (1 if case.sd is None else case.sd))
    return Score(
        rmse=np.sqrt((scaled**2).mean(axis=0)).max(),
        limit=np.sqrt(stats.chi2.isf(0.001 / scaled.shape[1], seeds) / seeds),
        covered=(np.abs(errors) <= 2 * np.array(stated)).mean(),
        converged=np.mean([note["converged"] for note in notes]),
        multilevel=np.mean([note["estimator"] == "mlpa" for note in notes]),
        gradients=np.median([note["gradients"] for note in notes]),
    )


def main(seeds=100, *names):
    print("target                  eps     draws  rmse/eps  covered  converged  mlpa  gradients")
    failures = 0
    for make in CASES:
        if names and make.__name__ not in names:
            continue
        case = make()
        for eps in case.eps:
            for options in ({}, {"draws": 0}):
                s = score(case, eps, int(seeds), **options)
                failures += not s.passes()
                print(
                    f"{make.__name__:24}{eps:<8g}{'no' if options else 'yes':7}{s.rmse:8.2f}"
                    f"{s.covered:9.0%}{s.converged:11.0%}{s.multilevel:6.0%}{s.gradients:11.2g}"
                    f"{'' if s.passes() else '  FAILS'}",
                    flush=True,
                )
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
