"""How far apart two runs are, in Monte Carlo standard errors."""

import numpy as np

from symlangevin._results.compat import load_arviz

OURS = {"random_seed": 1, "progressbar": False}
NUTS = {**OURS, "chains": 4, "cores": 1, "target_accept": 0.9}
MOST = 5.0
"""The worst of a few thousand normal errors passes this once in a thousand times."""


def worst(gap, error):
    """Entries that are the same in both runs have no error."""
    gap, error = np.broadcast_arrays(np.abs(np.asarray(gap, float)), np.asarray(error, float))
    return float((gap[gap != 0] / error[gap != 0]).max(initial=0))


def mcse(draws):
    with np.errstate(all="ignore"):
        return load_arviz().mcse(draws.to_dataset(name="x"))["x"].values


def errors_apart(ours, theirs):
    """Of the means of two arrays of draws."""
    ours = ours.transpose(*theirs.dims)
    first, second = (run.mean(("chain", "draw")).values for run in (ours, theirs))
    return worst(first - second, np.hypot(mcse(ours), mcse(theirs)))
