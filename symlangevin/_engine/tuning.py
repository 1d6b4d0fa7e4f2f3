"""What a pilot run hands to the levels."""

from dataclasses import dataclass

from .._arrays import Floats
from .audit.unseen import Unseen
from .diagnostics.diagnoses import Diagnosis
from .sampler import Sampler
from .search.modes import Modes
from .solver import Steps


@dataclass(frozen=True, eq=False)
class Tuning:
    """The settings of a run.

    `pool` holds whitened states to start replicas from. `variance` is each quantity's, from about
    `effective` independent draws. That is 0 if the pilot was not adjusted, and the run then has no
    adjusted chains but those of its draws. `relaxation` is the slowest time scale, and `top_step`
    the coarsest step worth trying. Adjusted chains use `adjusted_step`, and forget their past in
    `correlation_steps`. With any `flaws`, no estimate can be trusted. A diffusion, a fixed
    schedule and a run from an older checkpoint have no audit of what goes `unseen`, and no `modes`.
    `draws_needed` is the pilot's forecast of the independent draws that the first goal takes.
    `steps` are those of the model's ODEs, if it has any.
    """

    sampler: Sampler
    pool: Floats
    variance: Floats
    effective: float
    relaxation: float
    top_step: float
    adjusted_step: float = 0.0
    correlation_steps: float = 0.0
    flaws: tuple[Diagnosis, ...] = ()
    unseen: Unseen | None = None
    modes: Modes | None = None
    draws_needed: float = 0.0
    steps: Steps | None = None
