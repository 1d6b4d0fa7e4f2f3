"""Judge the conditions of Corollaries 2.1 and 2.2 for a potential."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from math import inf, isfinite, isnan, sqrt

import numpy as np

from ..._arrays import Floats
from ..._blas import one_blas_thread
from ..._compiler.model import Model
from ...report import Condition, Report
from ..effort import EFFORT, effort_limit, excuse
from ..structure.constants import Constants, constants_of
from ..structure.summands import Block, Gap, structure_of
from ..structure.terms import Site
from . import refute, verdict
from .conditional import CONVEX_OUTRIGHT, conditional_convexity
from .search import Survey, charge_for, steep_point, steps_of, survey
from .wording import name_of, name_of_direction

Gradient = Callable[[Floats], tuple[Floats, Floats]]

_DERIVATIVES = ("value", "slope", "second derivative", "third derivative")


def check_potential(
    model: Model, gradient: Gradient, start: Floats | None, *, effort: float = EFFORT
) -> Report:
    """Bound the derivatives of `model.potential`, and say which result of the paper applies.

    `gradient` maps (k, d) points to values and gradients. It is called only to judge a given
    `start` or to look for a witness. With no `start`, the start is the mode.
    """
    with effort_limit(effort), one_blas_thread(), np.errstate(all="ignore"):
        check = _Check(model, gradient, start)
        report = check.report()
    found, convexity = CONVEX_OUTRIGHT, report.conditions["strong_convexity"]
    if not convexity.holds:
        with effort_limit(effort), one_blas_thread(), np.errstate(all="ignore"):
            found = conditional_convexity(model)
    condition = found.condition
    if not (condition.holds or found.names) and check.concave_at is not None:
        condition = verdict.refuted(check.concave_at, "U curves downward at the witness.")
    conditions = {**report.conditions, "conditional_convexity": condition}
    return replace(report, conditions=conditions, given=found.names)


class _Check:
    def __init__(self, model: Model, gradient: Gradient, start: Floats | None) -> None:
        self._model, self._gradient, self._start = model, gradient, start
        self._structure = structure_of(model.potential, model.binding)
        self._constants: Constants | None = None
        self.concave_at: Floats | None = None
        if not self._structure.gaps:
            try:
                self._constants = constants_of(self._structure)
            except Exception as error:
                self._structure.gaps.append(Gap(Site(model.potential), excuse(error)))

    def report(self) -> Report:
        constants = self._constants
        if constants is None:
            bounds, conditions = verdict.estimated_bounds(self._survey), self._without_bounds()
        else:
            bounds, conditions = verdict.proved_bounds(constants), self._with_bounds(constants)
        theorem = verdict.best_theorem(conditions)
        corollary = None
        if theorem is not None and conditions["start"].holds:
            corollary = "2.2" if verdict.all_hold(conditions, *conditions) else "2.1"
        return Report(*bounds, conditions, corollary, theorem)

    def _field(self, points: Floats) -> Floats:
        charge_for(len(points), self._steps)
        return self._gradient(np.ascontiguousarray(points))[1]

    @cached_property
    def _steps(self) -> float:
        return steps_of(self._model)

    def _name(self, site: Site) -> str:
        return f"The term {name_of(site, self._model)}"

    def _hints(self) -> Iterator[Floats]:
        if self._start is not None:
            yield self._start
        yield from refute.landmarks(self._structure)

    @cached_property
    def _survey(self) -> Survey:
        return survey(self._field, self._structure.dim, self._hints())

    @cached_property
    def _break(self) -> refute.Flaw | None:
        return refute.first_break(self._structure)

    def _without_bounds(self) -> dict[str, Condition]:
        gap = self._structure.gaps[0]
        blame = f"{self._name(gap.site)} {gap.why}."
        if self._survey.witness is None:
            advice = "Smooth functions of one affine form, or of one norm, can be bounded."
            convexity = Condition(None, reason=f"{blame} {advice}")
        else:
            advice = "Fixing an unknown scale, or another parametrisation, may mend it."
            reason = f"U curves downward at the witness. {blame} {advice}"
            self.concave_at = self._survey.witness
            convexity = verdict.refuted(self.concave_at, reason)
        unbounded = Condition(None, reason="Needs a bound on that term.")
        return {
            "strong_convexity": convexity,
            "smoothness": unbounded,
            "third_derivatives": unbounded,
            "laplacian": verdict.NEEDS_CONSTANTS,
            "start": verdict.NEEDS_CONSTANTS,
        }

    def _with_bounds(self, constants: Constants) -> dict[str, Condition]:
        smoothness = self._smoothness(constants)
        third = self._third_derivatives(constants, smoothness)
        return {
            "strong_convexity": self._convexity(constants),
            "smoothness": smoothness,
            "third_derivatives": third,
            "laplacian": self._laplacian(constants, third),
            "start": self._start_condition(constants),
        }

    def _convexity(self, constants: Constants) -> Condition:
        if constants.lowest > 0:
            return Condition(True)
        bending = self._most_concave()
        witness = None if bending is None else self._concave_point()
        if bending is not None and witness is not None:
            reason = f"{self._name(bending)} makes U curve downward. {_prior_advice(constants)}"
            self.concave_at = witness
            return verdict.refuted(witness, reason)
        flat = refute.flat_direction(self._structure)
        if flat is not None:
            along = name_of_direction(flat[1], self._model)
            reason = f"The curvature along {along} falls to 0. A Gaussian prior would mend it."
            return verdict.refuted(flat[0], reason)
        blame = (
            "U is convex, but no positive lower bound on its curvature was found."
            if bending is None
            else f"{self._name(bending)} may outweigh the convex terms."
        )
        return Condition(None, reason=f"{blame} {_prior_advice(constants)}")

    def _concave_point(self) -> Floats | None:
        flaw = self._break
        if flaw is not None and (flaw.order == 0 or (flaw.order == 1 and flaw.sign < 0)):
            return flaw.point
        return self._survey.witness

    def _most_concave(self) -> Site | None:
        """The term that can pull the curvature down most, if any can."""
        pulls = [((b.lower * b.squared_norms).min(), b.term) for b in self._structure.blocks]
        for term, outer in self._structure.constant:
            weights = outer.weights if outer.others is None else -abs(outer.weights)
            pulls.append((weights.min(initial=0), term))
        pulls = [pull for pull in pulls if pull[0] < 0]
        return min(pulls, key=lambda pull: pull[0])[1].site if pulls else None

    def _smoothness(self, constants: Constants) -> Condition:
        if isfinite(constants.lowest) and isfinite(constants.highest):
            return Condition(True)
        flaw = self._break
        if flaw is not None and flaw.order in (0, 1):
            what = "a kink" if flaw.order else "a jump"
            advice = "Round it off, as sqrt(c + t**2) does for Abs(t)."
            return verdict.refuted(flaw.point, f"{self._name(flaw.site)} has {what}. {advice}")
        if flaw is not None and flaw.order == 2 and isnan(flaw.sign):
            reason = f"{self._name(flaw.site)} has infinite curvature at a point. Round it off."
            return verdict.refuted(flaw.point, reason)
        flaw = refute.unbounded_growth(self._structure)
        if flaw is not None:
            advice = "A form that grows at most quadratically would mend it."
            reason = f"{self._name(flaw.site)} has unbounded curvature. {advice}"
            return verdict.refuted(flaw.point, reason)
        blame = self._blame(lambda block: inf in (-block.facts.lower, block.facts.upper))
        return Condition(None, reason=f"{blame} has no finite bound on its curvature.")

    def _blame(self, test: Callable[[Block], bool]) -> str:
        guilty = next(filter(test, self._structure.blocks), None)
        return "U" if guilty is None else self._name(guilty.term.site)

    def _third_derivatives(self, constants: Constants, smoothness: Condition) -> Condition:
        if smoothness.witness is not None:
            return verdict.refuted(smoothness.witness, "Fails with smoothness.")
        if smoothness.holds and isfinite(constants.laplacian):
            return Condition(True)
        flaw = self._break
        if flaw is not None and flaw.order is not None:
            what = f"has a break in its {_DERIVATIVES[flaw.order]}"
            advice = "A smooth version, such as log(cosh(t)) for Huber's loss, would mend it."
            return verdict.refuted(flaw.point, f"{self._name(flaw.site)} {what}. {advice}")
        blame = self._blame(lambda block: block.facts.steepness == inf)
        return Condition(None, reason=f"{blame} has no finite bound on its third derivative.")

    def _laplacian(self, constants: Constants, third: Condition) -> Condition:
        if not (constants.lowest > 0 and third.holds):
            return Condition(None, reason="Needs the first three conditions.")
        alpha = min(constants.lowest, 1)
        allowed = np.float64(constants.highest) ** 2 * sqrt(self._structure.dim / alpha)
        ratio = float((constants.laplacian / allowed) ** 2) if constants.laplacian else 0.0
        if ratio <= 1:
            return Condition(True, ratio)
        steepest = max(self._structure.blocks, key=_steepness)
        blame = f"{self._name(steepest.term.site)} changes its curvature"
        advice = "Theorem 2.3 still applies, with a longer run."
        witness = steep_point(self._field, refute.landmarks(self._structure), float(allowed))
        if witness is None:
            return Condition(None, ratio, reason=f"{blame} perhaps too fast. {advice}")
        return verdict.refuted(witness, f"{blame} too fast. {advice}", ratio)

    def _start_condition(self, constants: Constants) -> Condition:
        if not constants.lowest > 0:
            return verdict.NEEDS_CONSTANTS
        if self._start is None:
            return Condition(True, 0.0, reason="The start is the mode.")
        allowed = min(constants.lowest, 1) * self._structure.dim
        advice = "The gradient at x0 is too large. Leave x0 out to start at the mode."
        slope = self._field(self._start[None])[0]
        return verdict.start_condition(self._start, slope, allowed, advice)


def _steepness(block: Block) -> float:
    return block.facts.steepness * float(abs(block.weights) @ block.squared_norms**1.5)


def _prior_advice(constants: Constants) -> str:
    if not isfinite(constants.lowest):
        return "Replace it with a term whose curvature is bounded below."
    if constants.lowest > -1e-9 * constants.highest and isfinite(constants.highest):
        return "A Gaussian prior would mend it."
    precision = 1.01 * abs(constants.lowest)
    return f"A Gaussian prior of precision {precision:.3g} or more would mend it."
