"""The data and the reference means of eighteen posteriors of posteriordb, and of German credit."""

import json
from functools import cache

import numpy as np

from tests.support import DATA

SOURCES = {
    "eight_schools": "eight_schools-eight_schools_centered",
    "pilots": "pilots-pilots",
    "seeds": "seeds_data-seeds_model",
    "poisson_glmm": "GLMM_Poisson_data-GLMM_Poisson_model",
    "rats": "rats_data-rats_model",
    "radon": "radon_mn-radon_hierarchical_intercept_centered",
    "radon_slopes": "radon_mn-radon_variable_intercept_slope_noncentered",
    "election88": "election88-election88_full",
    "irt_2pl": "irt_2pl-irt_2pl",
    "lsat": "lsat_data-lsat_model",
    "accel_gp": "mcycle_gp-accel_gp",
    "prophet": "rstan_downloads-prophet",
    "uk_drivers": "uk_drivers-state_space_stochastic_level_stochastic_seasonal",
    "bym2": "traffic_accident_nyc-bym2_offset_only",
    "garch": "garch-garch11",
    "hmm": "hmm_example-hmm_example",
    "gp_poisson": "gp_pois_regr-gp_pois_regr",
    "lotka_volterra": "hudson_lynx_hare-lotka_volterra",
}
NAMES = [*SOURCES, "german_credit"]
FACTORS = {"a": "age", "b": "edu", "c": "age_edu", "d": "state", "e": "region_full"}
"""The effects of election88, and their columns."""


def table(name):
    """The published columns, whose codes count from 1, and those that every model derives."""
    if name == "german_credit":
        rows = np.loadtxt(DATA / "german.data-numeric")
        scaled = (rows[:, :-1] - rows[:, :-1].mean(axis=0)) / rows[:, :-1].std(axis=0)
        return {
            "X": np.column_stack([scaled, np.ones(len(rows))]),
            "y": rows[:, -1].astype(int) - 1,
        }
    file = DATA / "posteriordb" / f"{SOURCES[name].partition('-')[0]}.json"
    t = json.loads(file.read_text())
    t = {key: np.array(value) if isinstance(value, list) else value for key, value in t.items()}
    if name == "poisson_glmm":
        t["powers"] = np.vander(t["year"], 4, increasing=True)
    if name == "election88":
        black, female = t["black"], t["female"]
        t["X"] = np.column_stack([1 + 0 * black, black, female, t["v_prev_full"], black * female])
    if name == "lsat":
        t["right"] = t["response"].repeat(np.diff([0, *t["culm"]]), axis=0)
    if name == "accel_gp":
        t["slambda_1"], t["slambda_sigma_1"] = t["slambda_1"].ravel(), t["slambda_sigma_1"].ravel()
    if name == "prophet":
        assert t["s_a"].all() and not t["s_m"].any(), "every seasonal term is additive"
        t["hinges"] = np.subtract.outer(t["t"], t["t_change"]).clip(0)
    return t


@cache
def reference(name):
    """The mean and its standard error, for each variable that has them."""
    if name == "german_credit":
        found = {"beta": json.loads((DATA / "references.json").read_text())[name]}
    else:
        every = json.loads((DATA / "references_by_variable.json").read_text())
        found = every[SOURCES[name]]["variables"]
    return {key: np.reshape([v["mean"], v["mcse"]], (2, -1)) for key, v in found.items()}


def is_right(name, estimates):
    """Whether no mean is further from the reference than chance explains, once in ten thousand.

    `estimates` has the mean and its standard error, for each variable.
    """
    scores = np.concatenate(
        [
            np.abs(estimates[key][0] - mean) / np.hypot(estimates[key][1], error)
            for key, (mean, error) in reference(name).items()
        ]
    )
    return bool(scores.max() < np.sqrt(2 * np.log(1e4 * len(scores))))
