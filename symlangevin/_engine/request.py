"""All that a fit is asked to do."""

from concurrent.futures import Executor
from dataclasses import dataclass

from .._arrays import Floats
from .._plan import Plan
from .solver import Solver
from .storage.checkpoint import Checkpoint
from .target import Explainer, Goal, Outliner, Target


@dataclass(frozen=True, eq=False)
class Request:
    """A `plan` is a fixed schedule, from `x0`. `shape` is the posterior's (chains, draws)."""

    target: Target
    goal: Goal
    seed: int
    explainer: Explainer
    shape: tuple[int, int]
    x0: Floats | None = None
    plan: Plan | None = None
    cores: int = 1
    executor: Executor | None = None
    checkpoint: Checkpoint | None = None
    outliner: Outliner | None = None
    solver: Solver | None = None
