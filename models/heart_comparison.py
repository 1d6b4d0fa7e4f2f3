"""The paper's Table 3: MALA, ULA and MLPA on the heart-disease table, at eps = 0.1.

The paper states neither its prior nor its scaling. Here the prior is standard normal and the design
of `heart_disease.py` (see there for the table's faults) is multiplied by sqrt(2 / n). That makes
d L^2 / alpha^3 about 80, as the paper's counts imply.
"""

import sys

import numpy as np
from _cli import repeats
from _experiments import affordable, errors, repeat
from _files import FileError
from _regression import logistic
from heart_disease import read

import symlangevin as sl

EPS = 0.1


def main() -> None:
    args = repeats(__doc__, 50, reads=True)
    try:
        features, labels = read(args.path)
        model = logistic(features * np.sqrt(2 / len(labels)), labels)
    except FileError as error:
        sys.exit(f"error: {error}")
    truth = repeat(model.fit_mlpa, 1, 1e-3)[0]["estimates"]["beta"].sel(statistic="mean").values
    L = model.check().lambda_max.value
    plan = sl.schedules.corollary_2_2(EPS, dim=model.dim, alpha=1, L=L, horizon_factor=1)
    print(f"d L^2 = {model.dim * L**2:.1f}")
    print("method            gradients  runs  RMSE of the whole vector")
    origin = {"x0": np.zeros(model.dim)}
    for name, fit, options in (
        ("MALA", model.fit_mala, origin),
        ("ULA", model.fit_ula, origin),
        ("MLPA", model.fit_mlpa, {"schedule": plan, **origin}),
        ("MLPA, adaptive", model.fit_mlpa, {}),
    ):
        (first,) = repeat(fit, 1, EPS, **options)
        counted = first["levels"]["gradients"].sum() if options else first["estimates"].gradients
        runs = max(1, affordable(args, int(counted)))
        squares = (errors(repeat(fit, runs, EPS, **options), "beta", truth) ** 2).sum(axis=1)
        print(f"{name:16}{int(counted):11,}{runs:6}{np.sqrt(squares.mean()):9.4f}", flush=True)


if __name__ == "__main__":
    main()
