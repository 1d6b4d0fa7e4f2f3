"""Under conditional whitening, the law of a few unknowns stands for the whole.

The other effects follow them, and log det L accounts for their volume. So with those effects' z
held, the potential is Laplace's approximation of the few unknowns' own. A descent in all the
unknowns would cost far more, and could end far from where the mass is.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Ints
from ..adapt.descent import Evaluate
from ..target import Target


@dataclass(frozen=True, eq=False)
class Marginal:
    """Of the unknowns at the positions `given`, with the rest as at `centre`.

    The rest follow a hyperparameter however far it goes, but an effect only to first order. So it
    `holds_far_out` only if all that is given is a hyperparameter.
    """

    evaluate: Evaluate
    given: Ints
    centre: Floats
    holds_far_out: bool = True

    @classmethod
    def of(cls, target: Target, evaluate: Evaluate, centre: Floats) -> "Marginal | None":
        """`None` unless the rest are proved to have one mode, and follow the map."""
        given = target.traits.given
        if target.map is None or not len(target.map.hyper) or given is None:
            return None
        given = np.union1d(given, target.map.hyper)
        return cls(evaluate, given, centre, len(given) == len(target.map.hyper))

    def whole(self, points: Floats) -> Floats:
        """From the few unknowns to all."""
        x = self.centre[None].repeat(len(points), axis=0)
        x[:, self.given] = points
        return x

    def alone(self, points: Floats) -> tuple[Floats, Floats]:
        """An `Evaluate` of the few."""
        values, forces = self.evaluate(self.whole(points))
        return values, forces[:, self.given]

    def beside_normals(self, points: Floats) -> tuple[Floats, Floats]:
        """An `Evaluate` of all the unknowns, in which the rest are standard normals."""
        values, few = self.alone(points[:, self.given])
        forces = points - self.centre
        forces[:, self.given] = 0
        values = values + np.einsum("ij,ij->i", forces, forces) / 2
        forces[:, self.given] = few
        return values, forces
