"""The levels against our adjusted chains and NUTS, on a hierarchical logistic model that grows.

    python -m tests.benchmarks.dimension run FOLDER [UNKNOWNS [SAMPLER]]
    python -m tests.benchmarks.dimension report FOLDER PICTURE

It counts gradients, so its runs may go side by side. The largest takes about half an hour of
one core. NUTS needs the `peers` extra.
"""

import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np

from symlangevin._engine import driver
from symlangevin._engine.multilevel.levels import MEAN
from tests.structured import logistic_groups, logistic_groups_data
from tests.support import attrs, column, fit

EPS = {1000: 0.002, 10_000: 0.002, 100_000: 0.005}
NUTS_DRAWS = {1000: (500, 4000), 10_000: (300, 1000)}
"""Iterations of warm-up and of sampling. The largest size is left out, for its time."""
NAMES = {"default": "Default", "adjusted": "Our adjusted chains", "nuts": "NUTS"}
_NON_CENTRED = """
data { int n; int m; array[n] int group; matrix[n, 1] x; array[n] int y; }
parameters { vector[m] z; real mu; vector[1] slope; real<lower=0> tau; }
transformed parameters { vector[m] a = mu + tau * z; }
model { z ~ std_normal(); mu ~ normal(0, 2); slope ~ normal(0, 2); tau ~ normal(0, 2);
        y ~ bernoulli_logit_glm(x, a[group], slope); }"""


def per_draw(tracks, sd):
    """Gradients for each effective draw of the worst mean, with no set-up or warm-up.

    The levels are shared as is best for that mean.
    """
    parts = [track.tally().variance[MEAN] * track.level.gradients_per_step for track in tracks]
    return float((np.sqrt(parts).sum(axis=0) ** 2 / sd**2).max())


def ours(unknowns, estimator):
    with mock.patch.object(driver, "outcome_of", wraps=driver.outcome_of) as seen:
        result = fit(
            logistic_groups(unknowns - 3),
            EPS[unknowns],
            relative=True,
            draws=0,
            estimator=estimator,
        )
    run, sd = seen.call_args.args[0], column(result, "sd")
    found = {name: attrs(result)[name] for name in ("converged", "estimator", "gradients")}
    return found | {
        "per_draw": per_draw(run.estimators, sd),
        "cross_check": per_draw([run.cross_check], sd),
    }


def nuts(unknowns):
    """Non-centred, which suits groups of four. One warm-up is charged, and the sampling scaled."""
    import stanli

    data, (warmup, draws) = logistic_groups_data(unknowns - 3), NUTS_DRAWS[unknowns]
    data |= {
        "n": len(data["y"]),
        "group": data["group"] + 1,
        "x": data["x"][:, None],
        "y": data["y"].astype(int),
    }
    model = stanli.Model(stan_code=_NON_CENTRED, data=data, fast_math=True)
    chain = model.sample(chains=1, warmup=warmup, samples=draws, refresh=0, seed=1)
    steps = float(np.mean(chain.to_arviz()["sample_stats"]["n_leapfrog"]))
    table = chain.summary()
    shared = [k for k, name in enumerate(table.names) if not name.startswith(("z[", "a["))]
    each = steps * draws * float(((table.mcse_mean / table.sd)[shared] ** 2).max())
    return {"gradients": steps * warmup + each / EPS[unknowns] ** 2, "per_draw": each}


def run(folder, unknowns=None, sampler=None):
    """At the largest size our adjusted chains are measured by the default's own cross-check."""
    for size in [int(unknowns)] if unknowns else EPS:
        for name in [sampler] if sampler else NAMES:
            if name == "default" or size in NUTS_DRAWS:
                found = (
                    nuts(size)
                    if name == "nuts"
                    else ours(size, "auto" if name == "default" else "mala-average")
                )
                (Path(folder) / f"{name}_{size}.json").write_text(json.dumps(found))


def report(folder, picture):
    from matplotlib import pyplot

    rows = {path.stem: json.loads(path.read_text()) for path in Path(folder).glob("*.json")}
    if largest := rows.get(f"default_{max(EPS)}"):
        rows[f"adjusted_{max(EPS)}"] = {"per_draw": largest["cross_check"]}
    figure, axes = pyplot.subplots(figsize=(6, 3.8), layout="constrained")
    for name, label in NAMES.items():
        found = {size: rows[f"{name}_{size}"] for size in EPS if f"{name}_{size}" in rows}
        axes.loglog(list(found), [row["per_draw"] for row in found.values()], "o-", label=label)
        for size, row in found.items():
            print(f"{label}, {size:,} unknowns, eps {EPS[size]}: {row}")
    axes.set(xlabel="Unknowns", ylabel="Gradients for each effective draw")
    axes.legend()
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    {"run": run, "report": report}[sys.argv[1]](*sys.argv[2:])
