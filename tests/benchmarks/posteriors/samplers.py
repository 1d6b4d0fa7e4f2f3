"""One chain of NUTS, by stanli or by nutpie, and how far its means have got."""

import logging
import time
from dataclasses import dataclass
from unittest import mock

import arviz as az
import numpy as np
import xarray as xr

from tests.benchmarks.posteriors import in_pymc, in_stan
from tests.benchmarks.posteriors.tables import is_right, reference, table

WARMUP = 1000
_BATCHES, _SUSPECTS = 50, 40
_LARGEST_DENSE = 1000
"""Unknowns. A warm-up with fewer draws than that cannot fit a dense metric."""


@dataclass(frozen=True)
class Chain:
    """`effective` is the effective sample size of the worst mean."""

    warming: float
    sampling: float
    draws: int
    divergences: int
    effective: float
    is_right: bool

    def seconds(self, eps):
        """Until every mean has a standard error of `eps` standard deviations."""
        return self.warming + self.sampling / self.effective / eps**2


def measured(name, variables, warming, sampling, divergences):
    """Batch means give every mean's error, and ArviZ the effective size of the worst."""
    estimates, suspects = {}, []
    for key in {*reference(name), *(["f_tilde"] if name == "gp_poisson" else [])}:
        draws = np.reshape(variables[key], (len(variables[key]), -1))
        batches = np.array([part.mean(axis=0) for part in np.array_split(draws, _BATCHES)])
        estimates[key] = draws.mean(axis=0), batches.std(axis=0, ddof=1) / _BATCHES**0.5
        shares = np.nan_to_num(estimates[key][1] / draws.std(axis=0), nan=np.inf)
        suspects += [(shares[k], draws[:, k]) for k in np.argsort(-shares)[:_SUSPECTS]]
    worst = np.array([series for _, series in sorted(suspects, key=lambda s: -s[0])[:_SUSPECTS]])
    sizes = az.ess(xr.Dataset({"f": (("k", "chain", "draw"), worst[:, None])}), method="mean")
    effective = float(sizes["f"].values.min()) if worst.std(axis=1).all() else 1.0
    return Chain(warming, sampling, len(draws), divergences, effective, is_right(name, estimates))


class Stanli:
    forms = staticmethod(in_stan.forms)

    def __init__(self, name, form):
        import stanli

        code, data = in_stan.program(name, form, table(name))
        self._name, self._model = name, stanli.Model(stan_code=code, data=data, fast_math=True)
        self.metrics = ["dense_e", "diag_e"][self._model.n_unconstrained > _LARGEST_DENSE :]

    def chain(self, metric, acceptance, draws, seed):
        """By Stan's own clock, which leaves out the conversion of the draws."""
        import stanli

        options = {"chains": 1, "warmup": WARMUP, "refresh": 0, "seed": seed}
        with mock.patch.object(stanli, "Fit", wraps=stanli.Fit) as made:
            fit = self._model.sample(samples=draws, metric=metric, delta=acceptance, **options)
        (report,) = made.call_args.args[5]
        times = report.warmup_seconds, report.sampling_seconds
        return measured(self._name, fit, *times, int(report.n_divergent))


class Nutpie:
    forms, metrics = staticmethod(in_pymc.forms), ("low_rank", "diag")

    def __init__(self, name, form):
        import nutpie

        logging.getLogger("pymc").setLevel(logging.ERROR)
        self._name = name
        self._model = nutpie.compile_pymc_model(in_pymc.model(name, form, table(name)))

    def chain(self, metric, acceptance, draws, seed):
        """Timed without the conversion to ArviZ."""
        import nutpie

        seen = []
        sampler = nutpie.sample(
            self._model,
            chains=1,
            cores=1,
            tune=WARMUP,
            draws=draws,
            seed=seed,
            adaptation=metric,
            target_accept=acceptance,
            save_warmup=False,
            progress_bar=False,
            progress_rate=20,
            progress_callback=lambda found: seen.append(
                (found[0].finished_draws, found[0].runtime_ms)
            ),
            blocking=False,
        )
        began = time.perf_counter()
        sampler._sampler.wait()
        whole, found = time.perf_counter() - began, sampler.wait()
        seen = [(0, 0), *(pair for pair in seen if pair[0] < WARMUP + draws)]
        warming = np.interp(WARMUP, *zip(*seen, (WARMUP + draws, 1000 * whole), strict=True)) / 1000
        variables = {key: array.values[0] for key, array in found["posterior"].data_vars.items()}
        divergences = int(found["sample_stats"]["diverging"].sum())
        return measured(self._name, variables, warming, whole - warming, divergences)


PEERS = {"stanli": Stanli, "nutpie": Nutpie}
