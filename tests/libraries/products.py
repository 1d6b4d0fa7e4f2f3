"""Libraries that call `pm.sample` themselves, under `as_sampler` and under NUTS."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import symlangevin as sl
from tests.libraries.agreement import NUTS, OURS, errors_apart


def both(run):
    """`run` takes the options of `pm.sample`, and gives a result and some arrays of draws."""
    with sl.as_sampler():
        result, ours = run(OURS)
    attrs = result["estimates"].attrs
    assert attrs["converged"], attrs["reason"]
    _, theirs = run(NUTS)
    return {name: errors_apart(ours[name], draws) for name, draws in theirs.items()}


def saved_and_loaded(model):
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := str(Path(folder) / "model.nc"))
        again = type(model).load(path)
        again.idata.load()
    for name, draws in model.idata["posterior"].data_vars.items():
        np.testing.assert_array_equal(again.idata["posterior"][name], draws)
    return again


def sales(weeks=130):
    rng = np.random.default_rng(0)
    spend = pd.DataFrame(rng.exponential(100, (weeks, 3)), columns=["radio", "search", "video"])
    carried = spend.ewm(alpha=0.6).mean() / spend.max()
    holiday = 1.0 * (np.arange(weeks) % 26 == 0)
    units = 200 + np.tanh(2 * carried) @ [60, 110, 80] + 40 * holiday + rng.normal(0, 10, weeks)
    week = pd.date_range("2022-01-02", periods=weeks, freq="W")
    return spend.assign(week=week, holiday=holiday), units.rename("units")


def marketing_mix():
    from pymc_marketing import mmm

    table, units = sales()
    channels = ["radio", "search", "video"]

    def run(options):
        model = mmm.MMM(
            date_column="week",
            channel_columns=channels,
            control_columns=["holiday"],
            target_column="units",
            adstock=mmm.GeometricAdstock(l_max=6),
            saturation=mmm.LogisticSaturation(),
        )
        model.build_model(table, units)
        model.add_original_scale_contribution_variable(["channel_contribution"])
        model.fit(table, units, **options)
        again = saved_and_loaded(model)
        return again.idata, {
            "contributions": again.idata["posterior"]["channel_contribution_original_scale"],
            "return on spend": again.incrementality.contribution_over_spend(frequency="all_time"),
        }

    return both(run)


def customers(count=800):
    """Each buys at a rate of their own, and may leave after any purchase."""
    rng, rows = np.random.default_rng(0), []
    for age in rng.uniform(20, 50, count):
        waits = rng.exponential(1 / rng.gamma(1.2, 0.2), min(rng.geometric(rng.beta(1.5, 4)), 500))
        times = np.cumsum(waits)[np.cumsum(waits) < age]
        rows.append((len(times), times.max(initial=0), age))
    table = pd.DataFrame(rows, columns=["frequency", "recency", "T"])
    return table.assign(customer_id=table.index)


def customer_lifetime():
    from pymc_marketing import clv

    table = customers()

    def run(options):
        model = clv.BetaGeoModel()
        model.fit(data=table, **options)
        again = saved_and_loaded(model)
        return again.idata, {
            "purchases": again.expected_purchases(table, future_t=12),
            "chance of being active": again.expected_probability_alive(table),
        }

    return both(run)


def marginalized():
    import pymc as pm
    import pymc_extras

    seen = np.random.default_rng(0).normal(np.repeat([0, 3], [70, 30]))

    def run(options):
        with pm.Model() as model:
            is_high = pm.Bernoulli("is_high", pm.Beta("share", 2, 2), shape=len(seen))
            pm.Normal("seen", is_high * pm.Gamma("gap", 9, 3), 1, observed=seen)
        result = pm.sample(model=pymc_extras.marginalize(model, ["is_high"]), **options)
        return result, {name: result["posterior"][name] for name in ("share", "gap")}

    return both(run)


def synthetic_control():
    import causalpy

    table, controls = causalpy.load_data("sc"), list("abcdefg")

    def run(options):
        model = causalpy.pymc_models.WeightedSumFitter(sample_kwargs=dict(options))
        study = causalpy.SyntheticControl(
            table, 70, control_units=controls, treated_units=["actual"], model=model
        )
        study.summary()
        figure, axes = study.plot()
        assert figure is not None and all(axis.lines for axis in axes)
        weights = study.idata["posterior"]["beta"]
        return study.idata, {"weights": weights, "impact": study.post_impact}

    return both(run)
