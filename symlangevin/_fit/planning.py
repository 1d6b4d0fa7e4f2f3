"""Feed the paper's schedules with proved constants."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import schedules
from .._arrays import Floats
from .._engine.adapt.descent import Evaluate
from .._engine.adapt.start import first_spot, slide
from .._engine.multilevel.baselines import Design
from .._engine.target import Explainer
from .._options import positive, whole
from .._plan import Plan
from .._runtime.lanes import WIDTH
from ..errors import AssumptionError
from ..report import Report

_ADAPTIVE = 'The default schedule="adaptive" needs no proof: it measures its error instead.'


def refuse_unproved(report: Report, needs: str, remedy: str = _ADAPTIVE) -> AssumptionError:
    return AssumptionError(f"{needs}, and the check found none.\n\n{report}\n\n{remedy}")


def find_mode(evaluate: Evaluate, dim: int, explainer: Explainer) -> Floats:
    """The same point on every call: no seed of the user's enters."""
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        start = first_spot(evaluate, dim, np.zeros(dim), explainer, rng)
        return slide(evaluate, start, np.ones(dim), rng)[-1].spot.x


def find_rest_point(evaluate: Evaluate, dim: int, explainer: Explainer) -> Floats:
    """Where a drift vanishes, or the best point on the way there."""
    from scipy import optimize  # A third of a second, which no other path needs.

    start = first_spot(evaluate, dim, np.zeros(dim), explainer, np.random.default_rng(0))
    method = "hybr" if dim <= 20 * WIDTH else "df-sane"
    with np.errstate(all="ignore"):
        found = optimize.root(lambda x: evaluate(x[None])[1][0], start.x, method=method)
    return found.x if np.linalg.norm(found.fun) < np.linalg.norm(start.force) else start.x


@dataclass(frozen=True)
class Coefficients:
    """Sizes at the start: the norm of the drift, and the squared Frobenius norm of sigma."""

    drift: float
    noise: float


def best_plan(eps: float, report: Report, start: Floats, at_start: Coefficients) -> Plan:
    alpha, lipschitz = report.lambda_min.value, report.lambda_max.value
    if report.corollary == "2.2":
        plan = schedules.corollary_2_2(eps, dim=len(start), alpha=alpha, L=lipschitz)
    elif report.corollary == "2.1" and report.theorem != "2.3":
        plan = schedules.corollary_2_1(eps, dim=len(start), alpha=alpha, L=lipschitz)
    elif report.theorem is not None:
        plan = _general_plan(eps, report, len(start), at_start)
    else:
        raise refuse_unproved(report, "The paper's schedules need a proof of their assumptions")
    return replace(plan, start=tuple(start))


def _general_plan(eps: float, report: Report, dim: int, at_start: Coefficients) -> Plan:
    """A theorem with its full Upsilon, after rescaling time as the corollaries do."""
    speed = report.lambda_min.value / report.lambda_max.value**2
    alpha, lipschitz = speed * report.lambda_min.value, speed * report.lambda_max.value
    drift, sigma2 = speed * at_start.drift, speed * at_start.noise / dim
    square = (drift / alpha) ** 2 + sigma2 * dim / alpha
    if report.theorem == "2.3":
        jacobian = speed * report.hessian_norm.value / lipschitz**3
        square += jacobian * (math.sqrt(sigma2 * alpha) * drift + sigma2 * alpha * math.sqrt(dim))
        square += (sigma2 * speed * report.laplacian_gradient_norm.value / lipschitz**2) ** 2
    upsilon = math.sqrt(max(1.0, square))
    if report.theorem == "2.1":
        # The paper gives no constants for state-dependent noise: these follow its additive ones.
        c = upsilon * math.sqrt(max(1.0, report.lambda_min.value))
        plan = schedules.theorem_2_1(eps, a=1, delta=0.5, alpha=alpha, c2=c, c3=c, c4=upsilon)
    else:
        theorem = schedules.theorem_2_3 if report.theorem == "2.3" else schedules.theorem_2_2
        plan = theorem(eps, alpha=alpha, L=lipschitz, upsilon=upsilon)
    return replace(plan, sigma2=speed)


def baseline_design(
    adjusted: bool, eps: float, report: Report, dim: int, step: Any, horizon: Any, paths: Any
) -> Design:
    """Whatever is not given comes from the formulas of the paper's section 2.4.4."""
    if step is None or horizon is None or paths is None:
        if not all(report.conditions[name].holds for name in ("strong_convexity", "smoothness")):
            needs = "The default step, horizon and paths need a proof of bounds on the Hessian"
            raise refuse_unproved(report, needs, "Give step, horizon and paths, or use fit_mlpa.")
        alpha, lipschitz = min(report.lambda_min.value, 1.0), report.lambda_max.value
        if step is None:
            step = eps * math.sqrt(alpha**3 / (2 * dim)) / lipschitz**2
        if horizon is None:
            horizon = max(math.log(dim / (2 * alpha * eps**2)), 1.0) / (2 * alpha)
        if paths is None:
            paths = max(2, math.ceil(2 * dim / (alpha * eps**2) - 1e-9))
    step, horizon = positive("step", step), positive("horizon", horizon)
    return Design(
        adjusted, step, max(1, math.ceil(horizon / step - 1e-9)), whole("paths", paths, 2)
    )
