"""The paper's Tables 1 and 2: the mean of |x| under a standard normal, from both starts."""

import numpy as np
from _cli import repeats
from _experiments import NORM, affordable, d, gaussian_norm, repeat, rmse, square, unit_plan, x

import symlangevin as sl

ROWS = [(10, 0.1), (10, 0.01), (100, 0.1), (100, 0.01), (1000, 0.1)]


def build(dim: int) -> sl.Potential:
    return sl.Potential(square / 2, x, data={d: dim})


def table_1(runs: int) -> None:
    plan = unit_plan(10, 0.1)
    results = repeat(build(10).fit_mlpa, runs, 0.1, schedule=plan, observables=NORM, x0={x: 0})
    sums = np.array([r["levels"]["norm_correction"].values.cumsum() for r in results])
    print(f"Table 1, over {runs} runs\nlevel  gradients  partial sum  standard error  exact")
    for r, step in enumerate(plan.steps):
        exact = gaussian_norm(10) / np.sqrt(1 - step / 2)
        gradients, error = int(results[0]["levels"]["gradients"][r]), sums[:, r].std() / runs**0.5
        print(f"{r:5}{gradients:11}{sums[:, r].mean():13.4f}{error:16.4f}{exact:7.4f}")


def main() -> None:
    args = repeats(__doc__, 400)
    table_1(args.runs)
    print("\nTable 2\n    d   eps   R       cost    exact  runs  RMSE from 0  RMSE from 1")
    for dim, eps in ROWS:
        plan, truth, fit = unit_plan(dim, eps), gaussian_norm(dim), build(dim).fit_mlpa
        runs = affordable(args, plan.cost * max(1, dim / 100))
        print(f"{dim:5}{eps:6}{len(plan.steps) - 1:4}{plan.cost:11,}{truth:9.4f}{runs:6}", end="")
        for start in (0, 1) if runs else ():
            results = repeat(fit, runs, eps, schedule=plan, observables=NORM, x0={x: start})
            print(f"{rmse(results, 'norm', truth):13.4f}", end="")
        print(flush=True)


if __name__ == "__main__":
    main()
