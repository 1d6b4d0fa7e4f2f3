"""Time our default fit, and a peer's best settings, on one posterior."""

import math
import time
from functools import partial

import numpy as np

from symlangevin._runtime.cache import seconds_compiling
from tests.benchmarks.posteriors import in_sympy
from tests.benchmarks.posteriors.samplers import PEERS, Chain
from tests.benchmarks.posteriors.tables import is_right, reference
from tests.benchmarks.timing import timed
from tests.support import attrs, column, fit

LOOSE, TIGHT = EPS = 0.02, 0.002
_SEEDS, _SECONDS = 5, 20.0
"""No further seed is begun that would take a measure past so many seconds."""
_OUR_FEWEST_SEEDS = {LOOSE: 3, TIGHT: 1}
LONGEST_FIT, _USUAL_ERROR = 240.0, 0.88
"""A fit of ours is stopped after so many seconds. Its time is then scaled to the share of `eps` at
which a fit usually ends."""
_MARGIN = 1.2
"""A chain is this much longer than forecast, and is timed up to where it was good enough."""
_STUCK, _TOO_LONG = 0.1, 100.0
"""A chain that gets less than this share of the way, or takes more seconds than this, is not run
again. Its time is scaled for what is left."""
_AS_GOOD, _IN_DOUBT, _QUICK = 1.15, 1.4, 8.0
"""A setting this near the best on a measure can stand for it. One within the second factor may
really be the best, and is run too if that takes under so many seconds."""


def over_seeds(measure, fewest=1):
    found, began = [], time.perf_counter()
    for seed in range(1, 1 + _SEEDS):
        found.append(measure(seed))
        if seed >= fewest and (time.perf_counter() - began) * (1 + 1 / seed) > _SECONDS:
            break
    return found


def ours(name):
    """A fit that is wrong or is flagged counts as never finished."""
    (model, building), before = timed(lambda: in_sympy.build(name)), seconds_compiling()
    fit(model, 1.0, relative=True, draws=25)

    def seconds(eps, seed):
        unchecked, compiled = model.with_data({}), seconds_compiling()
        options = {"relative": True, "seed": seed, "max_seconds": LONGEST_FIT}
        result, whole = timed(lambda: fit(unchecked, eps, **options))
        whole -= seconds_compiling() - compiled
        means = {k: [column(result, s, [k]) for s in ("mean", "rmse")] for k in reference(name)}
        reasons = set(filter(None, attrs(result)["reason"].split("; ")))
        if "max_seconds ran out" in reasons:
            worst = (column(result, "rmse") / column(result, "sd")).max()
            whole *= max(1.0, worst / eps / _USUAL_ERROR) ** 2
            reasons = {r for r in reasons if not r.startswith(("max_seconds", "the error of"))}
        return whole if not reasons and is_right(name, means) else math.inf

    times = [over_seeds(partial(seconds, eps), _OUR_FEWEST_SEEDS[eps]) for eps in EPS]
    return {
        "seconds": times,
        "compiling": building + seconds_compiling() - before,
        "dim": model.dim,
    }


def theirs(name, screened):
    """The finalists' real runs. Where all are wrong, the next best settings take their place."""
    left, found = list(screened), []
    while left and not any(np.median(run["seconds"][0]) < math.inf for run in found):
        for setting in _finalists(left):
            left.remove(setting)
            found.append(_real_runs(name, setting))
    return found


def _finalists(settings):
    times = np.array([[Chain(**s["chain"]).seconds(eps) for eps in EPS] for s in settings])
    ratios = times / times.min(axis=0)
    both = ratios.max(axis=1).argmin()
    chosen = {both} if ratios[both].max() < _AS_GOOD else set(ratios.argmin(axis=0))
    chosen |= set(np.flatnonzero((ratios.min(axis=1) < _IN_DOUBT) & (times[:, 0] < _QUICK)))
    return [settings[k] for k in sorted(chosen)]


def _real_runs(name, setting):
    sampler = PEERS[setting["peer"]](name, setting["form"])

    def run(seed):
        last = Chain(**setting["chain"])
        for _ in range(3):
            draws = int(_MARGIN * last.draws / last.effective / LOOSE**2)
            last = sampler.chain(setting["metric"], setting["acceptance"], draws, seed)
            if not _STUCK < last.effective * LOOSE**2 < 1 or last.sampling > _TOO_LONG:
                break
        return last

    chains = over_seeds(run)
    times = [
        [chain.seconds(eps) if chain.is_right else math.inf for chain in chains] for eps in EPS
    ]
    return setting | {
        "seconds": times,
        "effective": [chain.effective for chain in chains],
        "divergences": [chain.divergences for chain in chains],
    }
