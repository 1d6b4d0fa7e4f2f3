"""The paper's sections 2.4.2 and 2.4.3: U = log(1 + exp(a.x)) + |x|^2 / 8, with |a|^2 = 10."""

import numpy as np
import sympy as sp
from _cli import repeats
from _experiments import affordable, d, j, repeat, rmse, square, x
from _files import Floats
from scipy import integrate, special

import symlangevin as sl

RIDGE, SIZE, EPS = 0.25, np.sqrt(10), 0.1


def direction(dim: int) -> Floats:
    normal = np.random.default_rng(0).standard_normal(dim)
    return normal / np.linalg.norm(normal)


def build(dim: int) -> sl.Potential:
    a = sp.IndexedBase("a", shape=(d,))
    potential = sp.log(1 + sp.exp(sp.Sum(a[j] * x[j], (j, 0, d - 1)))) + RIDGE * square / 2
    return sl.Potential(potential, x, data={a: SIZE * direction(dim)})


def exact(dim: int) -> Floats:
    """Only the coordinate along a has a mean."""

    def moment(k: int) -> float:
        def integrand(t: float) -> float:
            return float(t**k * special.expit(-SIZE * t) * np.exp(-RIDGE * t * t / 2))

        return float(integrate.quad(integrand, -40, 40, points=[0])[0])

    return moment(1) / moment(0) * direction(dim)


def main() -> None:
    args = repeats(__doc__, 20)
    print("schedule          d        cost  runs  RMSE per coordinate")
    for dim in (10, 100):
        model = build(dim)
        report = model.check()
        alpha, L = report.lambda_min.value, report.lambda_max.value
        for plan in (
            sl.schedules.corollary_2_2(EPS, dim=dim, alpha=alpha, L=L, horizon_factor=1),
            sl.schedules.large_step(
                EPS, dim=dim, alpha=alpha, L=L, gradient_bound=SIZE, horizon_factor=1
            ),
        ):
            runs = affordable(args, plan.cost)
            results = repeat(model.fit_mlpa, runs, EPS, schedule=plan)
            error = f"{rmse(results, 'x', exact(dim)):8.4f}" if runs else ""
            print(f"{plan.source:14}{dim:5}{plan.cost:12,}{runs:6}{error}", flush=True)


if __name__ == "__main__":
    main()
