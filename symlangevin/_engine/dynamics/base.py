"""What the levels ask of a dynamics."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ..._arrays import Array, Floats
from ..kernels.workspace import Workspace


class Paths(ABC):
    """A fine and a coarse path, with buffers: one for each thread.

    `states` and `sums` hold the fine path's and then the coarse path's. A state's first rows are
    its position. `seconds` is the time that the last call spent in the kernel.
    """

    states: tuple[Floats, Floats]
    sums: tuple[Floats, Floats]
    seconds: float = 0.0

    @abstractmethod
    def advance(self, stream: Array, step: float, coupled: bool, skip: int, steps: int) -> bool:
        """Replace `sums` with those of the next steps, less the first `skip`.

        `step` is the fine one. If `coupled`, steps are counted on the coarse path; if not, that
        path stays still. False if a path left the domain.
        """


class Dynamics(ABC):
    """A process that keeps the target's law, and a scheme that follows it in finite steps.

    With the step h, averages are off by h ** `weak_order`. Two paths on the same noise are at
    best h ** `strong_order` apart. The estimator takes all its rates and weights from these two.
    """

    name: ClassVar[str]
    weak_order: ClassVar[int]
    strong_order: ClassVar[int]
    rejects: bool = False
    """Whether it undoes a step that leaves the model's domain."""

    @abstractmethod
    def state_size(self, dim: int) -> int: ...

    @abstractmethod
    def noise_size(self, noise_dim: int) -> int:
        """The normal variates of one step."""

    @abstractmethod
    def start(self, positions: Floats, rng: np.random.Generator | None = None) -> Floats:
        """States at these positions. Both have a column for each lane."""

    @abstractmethod
    def step(self, size: float) -> Any:
        """The coefficients of one step, as its inner loop takes them."""

    @abstractmethod
    def coarsen_noise(self, size: float) -> Any:
        """How the noise of two steps of this size makes up that of one step twice as long."""

    @abstractmethod
    def stable_step(self, curvature: float) -> float:
        """The longest step worth trying where the whitened potential has this curvature."""

    @abstractmethod
    def paths(self, workspace: Workspace, sum_rows: int, noise_dim: int, width: int) -> Paths: ...
