"""What the pilot, the cross-check and the draws ask of a Metropolis-adjusted transition."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..._arrays import Array, Floats
from ..kernels.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Steps:
    """What some steps of a block of chains came to.

    `states` is (state, z + g + f + extras + potential + energy + diverging, lane). `tried` and
    `accepted` count each lane's proposals that depend on the step's size, and `stuck` its steps in
    a long run of rejections. `divergent` is a proposed z at which the potential was undefined, if
    there was one.
    """

    states: Floats
    tried: Floats
    accepted: Floats
    stuck: Floats
    gradients: int
    divergent: Floats | None
    seconds: float


class Lockstep(ABC):
    """A block of chains at `z`, with buffers: one for each thread.

    `sums` runs on until it is cleared. `streaks` counts each lane's rejections in a row. Without
    `adjusts`, every finite proposal is taken. `transition` may be swapped for one with its leaps.
    """

    transition: "Transition"
    z: Floats
    sums: Floats
    streaks: Floats
    adjusts: bool = True

    @abstractmethod
    def advance(self, stream: Array, step: float, phase: int, steps: int, thin: int = 0) -> Steps:
        """Go on from step number `phase`, and keep every `thin`-th state."""


class Transition(ABC):
    """A Markov step that keeps the target's law exactly, whatever its size."""

    @property
    @abstractmethod
    def gradients_per_step(self) -> int:
        """On average, and rounded."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """The operations that it adds to a gradient, beyond those of a plain step."""

    @property
    @abstractmethod
    def is_local(self) -> bool:
        """Whether it goes only where the paths of the levels can follow."""

    @abstractmethod
    def lockstep(self, workspace: Workspace, sum_rows: int) -> Lockstep: ...
