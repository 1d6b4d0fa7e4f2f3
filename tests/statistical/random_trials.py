"""Do the stated errors hold on targets that nobody chose?

python -m tests.statistical.random_trials FIRST_SEED COUNT [MAX_SECONDS] [PROCESSES]
"""

import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

import symlangevin as sl
from tests.statistical.random_targets import draw
from tests.support import attrs, column, fit


@dataclass
class Trial:
    """`errors` are in units of eps, and `scores` in units of the stated rmse."""

    seed: int
    kind: str
    dim: int
    eps: float
    has_variance: bool
    reason: str
    errors: np.ndarray
    scores: np.ndarray
    seconds: float

    def __str__(self):
        outcome = self.reason[:70] or f"{self.errors.max():.1f} eps, {self.scores.max():.1f} rmse"
        target = f"{self.seed} {self.kind}, d = {self.dim}, eps = {self.eps:.2g}"
        return f"{target}, {self.seconds:.1f} s: {outcome}"


def trial(seed, max_seconds=30.0):
    (target, eps), began = draw(seed), time.perf_counter()
    asked = eps if target.options.get("relative") else eps * float(target.sd[0])
    try:
        result = fit(target.model, asked, seed=seed, max_seconds=max_seconds, **target.options)
        gaps, reason = np.abs(column(result, "mean") - target.mean), attrs(result)["reason"]
        errors = gaps / (eps * np.where(np.isfinite(target.sd), target.sd, column(result, "sd")))
        scores = gaps / column(result, "rmse")
    except sl.SymLangevinError as error:
        reason, errors, scores = f"{type(error).__name__}: {error}", np.zeros(0), np.zeros(0)
    finite, seconds = bool(np.isfinite(target.sd).all()), time.perf_counter() - began
    return Trial(seed, target.kind, target.model.dim, eps, finite, reason, errors, scores, seconds)


def figures(trials):
    """The share of finite-variance targets that converged; and among converged runs, the share
    of means within twice their rmse (each run counting alike), and the runs off by over 5 eps."""
    sound = [t for t in trials if not t.reason]
    converged = np.mean([not t.reason for t in trials if t.has_variance])
    covered = np.mean([np.mean(t.scores <= 2) for t in sound])
    return converged, covered, sum(t.errors.max() > 5 for t in sound)


def main(first, count, max_seconds=30, processes=1):
    by_kind = defaultdict(list)
    with ProcessPoolExecutor(processes) as pool:
        for found in pool.map(partial(trial, max_seconds=max_seconds), range(first, first + count)):
            by_kind[found.kind].append(found)
            is_miss = found.has_variance if found.reason else found.scores.max() > 4
            if (
                is_miss
                or not (found.reason or found.has_variance)
                or found.seconds > max_seconds / 2
            ):
                print(found, flush=True)
    by_kind["all"] = [found for trials in by_kind.values() for found in trials]
    print(
        "| Kind | Targets | Infinite variance | Converged | Covered | Over 5 eps | Worst, in eps |"
    )
    for kind, trials in by_kind.items():
        converged, covered, wrong = figures(trials)
        worst = max((t.errors.max() for t in trials if not t.reason), default=np.nan)
        wild = sum(not t.has_variance for t in trials)
        print(
            f"| {kind} | {len(trials)} | {wild} | {converged:.0%} | {covered:.1%} | {wrong} "
            f"| {worst:.1f} |"
        )
    print(Counter((t.kind, t.reason[:24]) for t in by_kind["all"] if t.reason and t.has_variance))
    converged, covered, wrong = figures(by_kind["all"])
    return converged >= 0.85 and covered >= 0.93 and wrong <= count / 200


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
