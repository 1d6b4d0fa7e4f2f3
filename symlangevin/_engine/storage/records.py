"""The records of a checkpoint: a tag for each class, and a stored name for each of its fields.

The tags and the stored names are the format. A class or a field can be renamed, and only the
Python names here change. A field that is missing here fails on import, so none goes unsaved.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..audit.unseen import Unseen
from ..chains.leaps import Leap
from ..chains.mala import Mala
from ..controls.variates import Controls
from ..diagnostics.diagnoses import Diagnosis
from ..dynamics.kinetic import Kinetic
from ..dynamics.overdamped import Overdamped
from ..maps.conditional import ConditionalMap
from ..maps.fixed import FixedMap
from ..maps.pattern import Pattern
from ..maps.warp import Warp
from ..metrics.spectral import Spectral
from ..multilevel.levels import Block, Level, Track
from ..sampler import Sampler
from ..search.modes import Modes
from ..solver import Steps
from ..state import Draws, Run
from ..tuning import Tuning


@dataclass(frozen=True)
class Record:
    """`fields` maps each stored name to the attribute that holds it.

    With `takes_target`, only the `map` of the field `target` is stored: the call that resumes
    brings the model.
    """

    tag: str
    kind: type
    fields: Mapping[str, str]
    takes_target: bool


def record(
    tag: str, kind: Any, names: str, *, takes_target: bool = False, **renamed: str
) -> Record:
    """`names` are stored under their own names, and `renamed` is stored_name="attribute"."""
    fields = {name: name for name in names.split()} | renamed
    held = {*fields.values(), "target"} if takes_target else set(fields.values())
    odd = held ^ {field.name for field in dataclasses.fields(kind)}
    if odd:
        raise TypeError(f"{kind.__name__} and its record {tag!r} differ in {sorted(odd)}")
    return Record(tag, kind, fields, takes_target)


RECORDS = (
    record(
        "run",
        Run,
        "seed tuning spent tracks cross_check keys_used note tracked history forecast "
        "forecast_goal draws",
    ),
    record(
        "tuning",
        Tuning,
        "sampler pool variance effective relaxation top_step adjusted_step correlation_steps "
        "flaws unseen modes draws_needed steps",
    ),
    record("steps", Steps, "steps bias"),
    record("sampler", Sampler, "metric dynamics origin transition controls", takes_target=True),
    record("spectral metric", Spectral, "centre scale axes stretch"),
    record("overdamped dynamics", Overdamped, "exponential speed cap diffusivity rejects"),
    record("kinetic dynamics", Kinetic, "friction"),
    record("pattern", Pattern, "starts places"),
    record("fixed map", FixedMap, "pattern factor rows roots mean hyper"),
    record(
        "conditional map",
        ConditionalMap,
        "pattern hyper steps constants first_terms monomials coefficients frames pairs warp",
    ),
    record("warp", Warp, "places numbers"),
    record("mala transition", Mala, "proposal fractions leaps length"),
    record("leap", Leap, "source target scale left right stretch odds"),
    record("unseen", Unseen, "waits shifts variances spread is_exact"),
    record("modes", Modes, "points shares are_mirrored"),
    record("controls", Controls, "degree weights own polynomials"),
    record("diagnosis", Diagnosis, "fault quantity figures text"),
    record("track", Track, "level key blocks"),
    record("level", Level, "kind step warmup batch trajectory"),
    record(
        "block",
        Block,
        "paths stream totals counts streaks goal steps gradients stuck failed divergent seconds",
    ),
    record("draws", Draws, "values stats step thin gradients mean error flaws"),
)
