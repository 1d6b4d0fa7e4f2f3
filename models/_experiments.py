"""What the paper's experiments share."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from _files import Floats
from scipy import special

import symlangevin as sl

d, j = sp.symbols("d j", integer=True)
x = sp.IndexedBase("x", shape=(d,))
square = sp.Sum(x[j] ** 2, (j, 0, d - 1))
NORM = {"norm": sp.sqrt(square)}


def gaussian_norm(dim: int) -> float:
    """The mean of |x| under a standard normal."""
    return float(np.sqrt(2) * np.exp(special.gammaln((dim + 1) / 2) - special.gammaln(dim / 2)))


def unit_plan(dim: int, eps: float) -> sl.Plan:
    """Corollary 2.2 with alpha = L = 1 and, as in the paper's experiments, no factor log 2."""
    return sl.schedules.corollary_2_2(eps, dim=dim, alpha=1, L=1, horizon_factor=1)


def repeat(fit: Callable[..., Any], runs: int, eps: float, **options: Any) -> list[Any]:
    """One result for each seed. The experiments judge the error against the truth instead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.AccuracyWarning)
        return [fit(eps, seed=seed, draws=0, progressbar=False, **options) for seed in range(runs)]


def errors(results: list[Any], name: str, truth: Any) -> Floats:
    """(run, component)"""
    means = [r["estimates"][name].sel(statistic="mean").values for r in results]
    return (np.array(means) - truth).reshape(len(results), -1)


def rmse(results: list[Any], name: str, truth: Any) -> float:
    """Over the runs and the components."""
    return float(np.sqrt(np.mean(errors(results, name, truth) ** 2)))


def affordable(args: Any, cost: float) -> int:
    """The runs that `--max-cost` leaves for a row."""
    return int(min(args.runs, args.max_cost // cost))
