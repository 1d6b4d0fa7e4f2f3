"""The modes of a law, as a result lists them."""

from dataclasses import dataclass

from ..._arrays import Floats


@dataclass(frozen=True, eq=False)
class Modes:
    """`points` are unconstrained, the heaviest first. `are_mirrored` if the first has an image."""

    points: Floats
    shares: Floats
    are_mirrored: bool = False
