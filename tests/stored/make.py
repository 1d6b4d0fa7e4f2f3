"""Write the samples of a new format version: `python -m tests.stored.make`, under each ArviZ.

A sample that exists is never written again. It stands for what users have stored.
"""

import tempfile
from functools import partial
from math import exp
from pathlib import Path

import arviz as az
import sympy as sp

import symlangevin as sl
from symlangevin._engine.storage.archive import VERSION
from symlangevin._results.compat import FORMAT_VERSION
from tests.support import fit

HERE = Path(__file__).parent
TRUTH = {"rate": 5 / 4, "long": 0.28505650031663}
"""The posterior is gamma with shape 5 and rate 4; "long" is its mass above 3 / 2."""
MAPPED = {"conditional": "mlpa", "fixed": "mala-average"}
"""The kinds of map, each with the estimator that its sample has."""
MAPS, EQUATIONS = 6, 5
"""The last versions that changed how maps, and the steps of ODEs, are stored."""
DECAY = (exp(-1) + exp(-2)) / (exp(-2) + exp(-4))


def run(eps, **options):
    i, rate, wait = (
        sp.Symbol("i", integer=True),
        sp.Symbol("rate", positive=True),
        sp.IndexedBase("wait"),
    )
    potential = sp.Sum(rate * wait[i] - sp.log(rate), (i, 0, 3)) + rate / 2
    model = sl.Potential(potential, rate, data={wait: [0.5, 1.0, 1.25, 0.75]})
    return fit(model, eps, observables={"long": rate > 1.5}, draws=50, chains=2, **options)


def run_mapped(kind, eps, **options):
    """Poisson counts, with an effect each: of a hierarchy, or of a random walk."""
    size = {"conditional": 6, "fixed": 210}[kind]
    i, tau = sp.Symbol("i", integer=True), sp.Symbol("tau", positive=True)
    a, count = sp.IndexedBase("a", shape=(size,)), sp.IndexedBase("count")
    potential = sp.Sum(sp.exp(a[i]) - count[i] * a[i], (i, 0, size - 1))
    if kind == "fixed":
        potential, variables = (
            potential + sp.Sum(20 * (a[i] - a[i - 1]) ** 2, (i, 1, size - 1)),
            [a],
        )
    else:
        potential += sp.Sum(a[i] ** 2 / tau**2 / 2 + sp.log(tau), (i, 0, size - 1)) + tau**2 / 2
        variables = [a, tau]
    model = sl.Potential(potential, variables, data={count: [k * k % 7 for k in range(size)]})
    return fit(model, eps, relative=True, draws=0, estimator=MAPPED[kind], **options)


def run_equation(eps, **options):
    """A decay from an unknown start, and an angle. The start's mean is `DECAY`."""
    (start, u, angle), i = sp.symbols("start u angle", real=True), sp.Symbol("i", integer=True)
    path = sp.IndexedBase("path", shape=(2, 1))
    model = sl.Potential(
        sp.Sum((1 - path[i, 0]) ** 2, (i, 0, 1)) - sp.cos(angle - 3),
        [start, angle],
        where={path: sl.ODE({u: -u}, start={u: start}, times=[1, 2])},
        constraints={angle: "circular"},
    )
    return fit(model, eps, observables={"start": start}, draws=50, chains=2, **options)


def write_checkpoint(name, fitter):
    if not (HERE / name).exists():
        with tempfile.TemporaryDirectory() as folder:
            fitter(checkpoint=Path(folder) / "run")
            (HERE / name).write_bytes((Path(folder) / "run").read_bytes())


if __name__ == "__main__":
    result = HERE / f"result_v{FORMAT_VERSION}_arviz{az.__version__[0]}.nc"
    if not result.exists():
        run(0.01).to_netcdf(result)
    write_checkpoint(f"checkpoint_v{VERSION}.npz", partial(run, 0.03))
    for kind in MAPPED:
        write_checkpoint(f"checkpoint_v{MAPS}_{kind}.npz", partial(run_mapped, kind, 0.03))
    write_checkpoint(f"checkpoint_v{EQUATIONS}_equation.npz", partial(run_equation, 0.03))
