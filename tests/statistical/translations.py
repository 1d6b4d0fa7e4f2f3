"""Fits of PyMC models against long runs of nutpie. It needs the `peers` extra.

python -m tests.statistical.translations [NAME ...]
"""

import sys
import warnings

import arviz as az
import numpy as np
import nutpie
import pymc as pm

import symlangevin as sl
from tests.support import attrs, column, fit
from tests.translation.gallery import MODELS

HIERARCHIES = ["varying_intercepts", "crossed_counts", "correlated_slopes", "spline"]
HIERARCHIES += ["bambi_mixed", "bambi_logistic_mixed"]
OTHERS = ["ordinal_regression", "zero_inflated_counts", "censored_regression", "marginal_process"]


def compare(name):
    model = MODELS[name]()
    ours, names = fit(sl.from_pymc(model), 0.01, relative=True), [v.name for v in model.free_RVs]
    options = {"chains": 4, "cores": 1, "seed": 1, "progress_bar": False, "save_warmup": False}
    theirs = nutpie.sample(
        nutpie.compile_pymc_model(model), draws=10_000, target_accept=0.95, **options
    )
    draws = theirs["posterior"].to_dataset()[names]
    mean, mcse = (
        np.concatenate([np.ravel(found[key]) for key in names])
        for found in (draws.mean(("chain", "draw")), az.mcse(draws))
    )
    scores = (column(ours, "mean", names) - mean) / np.hypot(column(ours, "rmse", names), mcse)
    pm.sample_posterior_predictive(ours, model, extend_inferencedata=True, progressbar=False)
    # PyMC refuses a model with an `initval` here, whichever sampler made the draws.
    model.rvs_to_initial_values.update(dict.fromkeys(model.free_RVs))
    pm.compute_log_likelihood(ours, model=model, progressbar=False)
    divergences = int(theirs["sample_stats"]["diverging"].sum())
    print(
        f"{name}: converged {attrs(ours)['converged']}; over {len(scores)} means, root mean square "
        f"{np.sqrt(np.mean(scores**2)):.2f} and largest {np.abs(scores).max():.1f} combined "
        f"errors; {divergences} divergences; elpd {az.loo(ours).elpd:.1f}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for chosen in sys.argv[1:] or HIERARCHIES + OTHERS:
        compare(chosen)
