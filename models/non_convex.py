"""The paper's Table 4: U = |x|^2 / 2 - log(1 + |x|^2), run as if alpha = L = 1."""

import sympy as sp
from _cli import repeats
from _experiments import NORM, affordable, d, gaussian_norm, repeat, rmse, square, unit_plan, x

import symlangevin as sl


def build(dim: int) -> sl.Potential:
    return sl.Potential(square / 2 - sp.log(1 + square), x, data={d: dim})


def exact(dim: int) -> float:
    return (dim + 2) / (dim + 1) * gaussian_norm(dim)


def main() -> None:
    args = repeats(__doc__, 100)
    print("    d   R      cost    exact  runs    RMSE")
    for dim in (100, 1000):
        plan = unit_plan(dim, 0.1)
        runs = affordable(args, plan.cost * dim / 100)
        results = repeat(build(dim).fit_mlpa, runs, 0.1, schedule=plan, observables=NORM, x0={x: 0})
        error = f"{rmse(results, 'norm', exact(dim)):8.4f}" if runs else ""
        print(f"{dim:5}{len(plan.steps) - 1:4}{plan.cost:10,}{exact(dim):9.4f}{runs:6}{error}")


if __name__ == "__main__":
    main()
