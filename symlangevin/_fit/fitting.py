"""One call of a fit: announce, run an estimator, and build the result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._blas import one_blas_thread
from .._engine.execution.meter import Meter
from .._engine.outcome import Outcome
from .._engine.request import Request
from .._results.compat import load_arviz
from .._results.groups import build_result, keep_draws_of
from .._warnings import warn
from ..errors import AccuracyWarning, SamplingError, SymLangevinError
from ..report import Report
from .progress import Progress
from .settings import Settings, refuse_unknown_names
from .subject import Subject

_BREAKDOWN = (
    "The arithmetic of the fit broke down ({error}). The law's scales may overflow, or span more "
    "than doubles can hold: centre and scale the data, or tighten the widest priors. If neither "
    "applies, this is a fault in symlangevin: please report it with the model."
)


class Fitting:
    """`review` sees the outcome before the user does, and may add to its problems or its note."""

    def __init__(
        self, subject: Subject, settings: Settings, review: Callable[[Outcome, Subject], Outcome]
    ) -> None:
        self.subject, self.settings, self._review = subject, settings, review
        names = dict.fromkeys(entry.name for entry in subject.layout.entries)
        refuse_unknown_names(settings.var_names or (), names)
        self._progress = Progress() if settings.progressbar else None
        self.meter = Meter(settings.max_seconds, self._progress, settings.cores)

    def say(self, line: str) -> None:
        if self._progress is not None:
            self._progress.say(line)

    def request(self, seed: int, report: Report) -> Request:
        s, subject = self.settings, self.subject
        basic = Request(subject.target, s.goal, seed, subject.explainer, s.shape)
        return subject.informed(replace(basic, x0=s.x0, cores=s.cores, executor=s.executor), report)

    def run(self, estimate: Callable[[], Outcome], report: Report, attrs: dict[str, Any]) -> Any:
        load_arviz()  # Now, so that a broken install does not cost a finished run.
        subject = self.subject
        self.meter.restart()
        try:
            with one_blas_thread():
                outcome = self._review(estimate(), subject)
        except SymLangevinError:
            raise
        except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is one of these.
            raise SamplingError(_BREAKDOWN.format(error=error)) from error
        finally:
            self.meter.close()
            if self._progress is not None:
                self._progress.close()
        if self._progress is not None:
            self._progress.finish(not outcome.problems, outcome.gradients)
        if (np.diff(subject.order) < 0).any():
            outcome = outcome.reordered(subject.order)
        goal = self.settings.goal
        attrs = {
            "eps": goal.eps,
            "relative": int(goal.relative),
            "backend": subject.backend,
            **attrs,
        }
        result = build_result(outcome, subject.layout, subject.claimed, report.to_json(), attrs)
        if self.settings.var_names is not None:
            keep_draws_of(result, self.settings.var_names)
        if outcome.problems:
            message = f"The result has not converged: {'; '.join(outcome.problems)}."
            warn(message, AccuracyWarning)
        return result
