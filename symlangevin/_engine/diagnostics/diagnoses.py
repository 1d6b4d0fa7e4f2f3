"""The reasons for which a result is not called converged: as records, and in words."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from ..target import Explainer


class Fault(StrEnum):
    """The values are part of the checkpoint format."""

    INTERRUPTED = "interrupted"
    OUT_OF_TIME = "out of time"
    NO_ESTIMATE = "no estimate"
    NOT_MIXING = "not mixing"
    FUNNEL = "funnel"
    STUCK = "stuck"
    HEAVY_TAIL = "heavy tail"
    CHAINS_DISAGREE = "chains disagree"
    DRAWS_DISAGREE = "draws disagree"
    NO_DECAY = "no decay"
    UNMEASURED = "unmeasured"
    MISSED = "missed"
    BELOW_ROUNDING = "below rounding"
    WORDED = "worded"


@dataclass(frozen=True)
class Diagnosis:
    """`quantity` is the culprit, if there is one. Older checkpoints kept only the `text`."""

    fault: Fault
    quantity: int | None = None
    figures: tuple[float, ...] = ()
    text: str = ""


_DISAGREE = (
    " put the mean of {name} at {0:.6g} ± {1:.2g}, against {2:.6g} ± {3:.2g} (try a smaller eps, "
    "or another parameterisation)"
)
_MISSED = "the error of {name} is {0:.2g}, against {1:.2g} asked for"
_WORDS = {
    Fault.INTERRUPTED: "the run was interrupted",
    Fault.OUT_OF_TIME: "max_seconds ran out",
    Fault.NO_ESTIMATE: "no estimate had been reached",
    Fault.NOT_MIXING: (
        "the replicas disagree about {name}, and longer runs do not bring them together: the law "
        "may have separate modes, a funnel or very heavy tails (fit each mode apart, order the "
        "labels of a mixture, use a non-centred form, or tighten the prior)"
    ),
    Fault.FUNNEL: (
        "the law narrows into a funnel along {name}, too far for any fixed step, so part of it "
        "goes unseen (use a non-centred form)"
    ),
    Fault.STUCK: (
        "the adjusted chains get stuck where the curvature is far above the usual, as in the "
        "neck of a funnel, so part of the law goes unseen (use a non-centred form)"
    ),
    Fault.HEAVY_TAIL: (
        "{name} has tails so heavy that its variance is infinite or beyond a run's reach, so no "
        "error bar holds (estimate a probability or a logarithm, or tighten the prior)"
    ),
    Fault.CHAINS_DISAGREE: "the adjusted chains" + _DISAGREE,
    Fault.DRAWS_DISAGREE: "the draws" + _DISAGREE,
    Fault.NO_DECAY: "the corrections do not die away from level to level, so the bias is unknown",
    Fault.UNMEASURED: "the error of {name} could not be measured",
    Fault.MISSED: _MISSED,
    Fault.BELOW_ROUNDING: _MISSED + ", which is below the rounding of a double",
    Fault.WORDED: "{text}",
}


def in_words(diagnoses: Iterable[Diagnosis], explainer: Explainer) -> list[str]:
    """Each completes the sentence "The result has not converged: ..."."""
    return [
        _WORDS[found.fault].format(
            *found.figures,
            name="" if found.quantity is None else explainer.label(found.quantity),
            text=found.text,
        )
        for found in diagnoses
    ]


def stopped_by(stop: BaseException) -> Diagnosis:
    return Diagnosis(
        Fault.INTERRUPTED if isinstance(stop, KeyboardInterrupt) else Fault.OUT_OF_TIME
    )
