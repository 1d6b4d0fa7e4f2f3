"""Judge the hypotheses of Theorems 2.1 to 2.3 for a diffusion."""

from collections.abc import Callable
from functools import cached_property
from math import inf, isfinite

import numpy as np

from ..._arrays import Floats
from ..._blas import one_blas_thread
from ..._compiler.ir.evaluate import Grid
from ..._compiler.ir.nodes import varies
from ..._compiler.model import Model
from ...report import Condition, Report
from ..effort import EFFORT, effort_limit, excuse
from ..structure.constants import Constants
from ..structure.jacobian import Spread, jacobian_of
from ..structure.summands import Gap
from ..structure.terms import Site
from . import verdict
from .search import Survey, charge_for, steps_of, survey
from .wording import name_of

_CONSTANT_NOISE_ONLY = Condition(None, reason="Applies to constant noise only.")


def check_diffusion(
    model: Model,
    drift: Callable[[Floats], Floats],
    start: Floats | None,
    *,
    effort: float = EFFORT,
) -> Report:
    """Bound the contraction and Lipschitz constants of a model from `diffusion_model`.

    `drift` maps (k, d) points to drifts. It is called only to judge a given `start` or to look
    for a witness. With no `start`, the start is the zero of the drift.
    """
    with effort_limit(effort), one_blas_thread(), np.errstate(all="ignore"):
        return _Check(model, drift, start).report()


class _Check:
    def __init__(
        self, model: Model, drift: Callable[[Floats], Floats], start: Floats | None
    ) -> None:
        self._model, self._drift, self._start = model, drift, start
        *parts, self._sigma = model.program.outputs
        self._dim, self._is_additive = model.binding.dim, not varies(self._sigma.body)
        self._jacobian = jacobian_of(parts, model.binding)
        self._noise = jacobian_of([] if self._is_additive else [self._sigma], model.binding)
        self._gaps = self._jacobian.gaps + self._noise.gaps
        self._constants: Constants | None = None
        if not self._gaps:
            try:
                self._constants = self._compose()
            except Exception as error:
                self._gaps.append(Gap(Site(parts[0].body), excuse(error)))

    def _compose(self) -> Constants:
        """State-dependent noise takes half its squared Lipschitz constant from the contraction."""
        noise = self._noise.norms()[0] * (1 if self._sigma.ranges else self._dim**0.5)
        spectral, frobenius = self._jacobian.norms()
        contraction = self._jacobian.contraction() - noise * noise / 2
        return Constants(contraction, max(spectral, noise), frobenius, self._jacobian.laplacian())

    def report(self) -> Report:
        constants = self._constants
        if constants is None:
            bounds, conditions = verdict.estimated_bounds(self._survey), self._without_bounds()
        else:
            bounds, conditions = verdict.proved_bounds(constants), self._with_bounds(constants)
        theorem = verdict.best_theorem(conditions)
        if theorem is not None and not self._is_additive:
            theorem = "2.1"
        return Report(*bounds, conditions, None, theorem, "diffusion")

    def _field(self, points: Floats) -> Floats:
        charge_for(len(points), self._steps)
        return -self._drift(np.ascontiguousarray(points))

    @cached_property
    def _steps(self) -> float:
        return steps_of(self._model)

    def _name(self, site: Site) -> str:
        return f"The term {name_of(site, self._model)}"

    @cached_property
    def _survey(self) -> Survey:
        hints = [] if self._start is None else [self._start]
        return survey(self._field, self._dim, hints, symmetric=False)

    def _not_contracting(self, blame: str) -> Condition:
        advice = "A stronger linear pull towards a centre would mend it."
        if self._survey.witness is None:
            return Condition(None, reason=f"{blame} {advice}")
        reason = f"The drift pushes nearby paths apart at the witness. {advice}"
        return verdict.refuted(self._survey.witness, reason)

    def _without_bounds(self) -> dict[str, Condition]:
        unbounded = Condition(None, reason=f"{self._name(self._gaps[0].site)} {self._gaps[0].why}.")
        return {
            "strong_convexity": self._not_contracting("Not every term has a bound."),
            "smoothness": unbounded,
            "third_derivatives": verdict.NEEDS_CONSTANTS,
            "laplacian": verdict.NEEDS_CONSTANTS,
            "start": verdict.NEEDS_CONSTANTS,
        }

    def _with_bounds(self, constants: Constants) -> dict[str, Condition]:
        contraction = smoothness = second = Condition(True)
        if not constants.lowest > 0:
            less = "" if self._is_additive else ", less the noise's share,"
            contraction = self._not_contracting(f"The bound on the pull{less} is not positive.")
        if not isfinite(constants.highest):
            blame = self._blame(lambda s: bool(np.isinf(s.upper - s.lower).any()))
            smoothness = Condition(None, reason=f"{blame} has no finite bound on its slope.")
        if not isfinite(constants.laplacian):
            blame = self._blame(lambda s: bool(np.isinf(s.steepness).any()))
            second = Condition(None, reason=f"{blame} has no bound on its second derivative.")
        laplacian, start = self._ratios(constants)
        return {
            "strong_convexity": contraction,
            "smoothness": smoothness,
            "third_derivatives": second,
            "laplacian": laplacian,
            "start": start,
        }

    def _blame(self, test: Callable[[Spread], bool]) -> str:
        guilty = next(filter(test, self._jacobian.spreads + self._noise.spreads), None)
        return "A function of a norm" if guilty is None else self._name(guilty.site)

    def _ratios(self, constants: Constants) -> tuple[Condition, Condition]:
        """Theorem 2.3's conditions for its short form, with |sigma|_F^2 in place of sigma^2 d."""
        if not self._is_additive:
            return _CONSTANT_NOISE_ONLY, _CONSTANT_NOISE_ONLY
        if not (constants.lowest > 0 and constants.highest < inf):
            return verdict.NEEDS_CONSTANTS, verdict.NEEDS_CONSTANTS
        alpha = min(constants.lowest, 1)
        power = (Grid(self._model.binding).output(self._sigma) ** 2).sum()
        power *= 1 if self._sigma.ranges else self._dim
        size = np.float64(constants.laplacian) / constants.highest / constants.highest / self._dim
        ratio = float(alpha * power * size**2) if constants.laplacian < inf else None
        laplacian = Condition(True, ratio)
        if ratio is None or not ratio <= 1:
            laplacian = Condition(None, ratio, reason="The drift's slope may change too fast.")
        if self._start is None:
            return laplacian, Condition(True, 0.0, reason="The start is the zero of the drift.")
        advice = "The drift at x0 is too large. Start nearer to its zero."
        slope = self._field(self._start[None])[0]
        return laplacian, verdict.start_condition(self._start, slope, alpha * power, advice)
