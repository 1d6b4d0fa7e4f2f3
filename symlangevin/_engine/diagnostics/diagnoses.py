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
    PILOT_ONLY = "pilot only"
    NOT_MIXING = "not mixing"
    NO_LEAPS = "no leaps"
    PATHS_APART = "paths apart"
    MANY_MODES = "many modes"
    OUT_OF_REACH = "out of reach"
    TOO_SHORT = "too short"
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
_APART = "the replicas disagree about {name}, and longer runs do not bring them together"
_MISSED = "the error of {name} is {0:.2g}, against {1:.2g} asked for"
_WORDS = {
    Fault.INTERRUPTED: "the run was interrupted",
    Fault.OUT_OF_TIME: "max_seconds ran out",
    Fault.NO_ESTIMATE: "no estimate had been reached",
    Fault.PILOT_ONLY: "the estimates come from the pilot run alone",
    Fault.NOT_MIXING: _APART + " (try another parameterisation of it, or more information on it)",
    Fault.NO_LEAPS: _APART + ': the law has separate modes (use estimator="auto", which leaps)',
    Fault.PATHS_APART: _APART + ": the drift may have several attractors, which paths seldom leave",
    Fault.TOO_SHORT: (
        "stretches of the path disagree about {name}, so it is too short to measure its own error "
        "(use a longer plan, or the default schedule)"
    ),
    Fault.MANY_MODES: (
        "the law has more modes than the {0:.0f} that were joined (break its symmetries, or fit "
        "a part of it within bounds)"
    ),
    Fault.FUNNEL: (
        "the law narrows into a funnel along {name}, too far for any fixed step, and about {0:.1g} "
        "of its mass goes unseen (leave reparametrize on, or switch the effects that it scales "
        "between their centred and non-centred forms)"
    ),
    Fault.STUCK: (
        "the adjusted chains get stuck where the curvature is far above the usual, so part of the "
        "law may go unseen (try another parameterisation of its steepest terms)"
    ),
    Fault.HEAVY_TAIL: (
        "{name} has tails so heavy that its variance is infinite, so no error bar holds (estimate "
        "a bounded function of it, such as the probability that it passes a value)"
    ),
    Fault.OUT_OF_REACH: (
        "parts of the law that no run would reach move the mean of {name} by about {0:.2g}, "
        "against {1:.2g} asked for (ask for less, or start afresh if the run began at a larger eps)"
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
