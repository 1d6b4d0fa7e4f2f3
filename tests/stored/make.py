"""Write the samples of a new format version: `python -m tests.stored.make`, under each ArviZ.

A sample that exists is never written again. It stands for what users have stored.
"""

import tempfile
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


def run(eps, **options):
    i, rate, wait = (
        sp.Symbol("i", integer=True),
        sp.Symbol("rate", positive=True),
        sp.IndexedBase("wait"),
    )
    potential = sp.Sum(rate * wait[i] - sp.log(rate), (i, 0, 3)) + rate / 2
    model = sl.Potential(potential, rate, data={wait: [0.5, 1.0, 1.25, 0.75]})
    return fit(model, eps, observables={"long": rate > 1.5}, draws=50, chains=2, **options)


if __name__ == "__main__":
    result = HERE / f"result_v{FORMAT_VERSION}_arviz{az.__version__[0]}.nc"
    if not result.exists():
        run(0.01).to_netcdf(result)
    checkpoint = HERE / f"checkpoint_v{VERSION}.npz"
    if not checkpoint.exists():
        with tempfile.TemporaryDirectory() as folder:
            run(0.03, checkpoint=Path(folder) / "run")
            checkpoint.write_bytes((Path(folder) / "run").read_bytes())
