"""A potential's terms, as numbers: what the compiler tells the engine of its Hessian.

Some unknowns are hyperparameters, and the rest effects. Each term is a sum over rows of

    weight(hyperparameters) * phi(some forms, hyperparameters, the row's data),

where a form is affine in the effects, with coefficients that may depend on the hyperparameters.
The engine fits a quadratic to each phi. Only speed depends on any of this.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ._arrays import Floats, Ints
from ._runtime.tape import Tape

NO_EFFECT = -1


@dataclass(frozen=True, eq=False)
class Term:
    """`forms` is a sparse matrix with a block of rows for each of `count` forms.

    Its column k stands for the tape's value `factors[k]` times the effect at `places[k]`, which may
    be `NO_EFFECT`, in rows whose weight is the tape's value `weights[k]`.

    `slopes(forms, points)` gives phi's derivatives. The result and `forms` are (form, point, row).
    `degree` is 1 or 2 if phi is such a polynomial in the forms alone, and otherwise `None`.
    """

    forms: Any
    count: int
    weights: Ints
    factors: Ints
    places: Ints
    slopes: Callable[[Floats, Floats], Floats]
    degree: int | None

    @property
    def rows(self) -> int:
        return int(self.forms.shape[0]) // self.count


@dataclass(frozen=True, eq=False)
class Outline:
    """`hyper` has the positions of the hyperparameters, among `dim` unknowns."""

    dim: int
    hyper: Ints
    tape: Tape
    terms: tuple[Term, ...]

    @property
    def is_gaussian(self) -> bool:
        """In the effects, given the hyperparameters."""
        return all(term.degree for term in self.terms)
