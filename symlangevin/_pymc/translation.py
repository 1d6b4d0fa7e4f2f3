"""From a `Source` to the arguments of a `Potential`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import sympy as sp

from .._compiler.lower.markers import CLOSED, support
from .conditions import Violated, wall_of
from .declarations import Declarations, Limits
from .ledger import HUGE, Ledger
from .numbers import Unsupported
from .proofs import Prover
from .reductions import total
from .source import Source
from .survey import not_allowed
from .tensors import ZERO, Margin, Tensor
from .walker import Notes, Walker


class Untranslatable(Exception):
    """Its text is a whole clause, which names the culprit."""


@dataclass(frozen=True, eq=False)
class Choices:
    """What earlier attempts have shown. Without `angles`, a circular variable is bounded. See
    `Notes` for `doubted` and `graphs`.

    One that `is_trusting` takes three steps without proof, as the release of checkpoint version 6
    did: that a covariance in a mixture is definite, that a large matrix to invert is, and that a
    far limit can be a bound. It only continues a checkpoint that needs its coordinates.
    """

    limits: Limits = field(default_factory=dict)
    angles: bool = True
    is_trusting: bool = False
    doubted: frozenset[Any] = frozenset()
    graphs: dict[Any, Any] = field(default_factory=dict)


class Formulas(NamedTuple):
    """The terms of the potential and the observables, with their data and their definitions."""

    terms: sp.Expr
    arrays: dict[str, sp.Basic]
    data: dict[sp.Basic, Any]
    where: dict[sp.Basic, sp.Expr]


def translated(
    source: Source, choices: Choices, wanted: Mapping[str, Any], *, is_final: bool = False
) -> "Translation":
    """Translate again until every claim is proved, and every plain wall has become a bound. With
    `is_final`, the bounds are those of a potential that has been made, and stay."""
    while True:
        found = Translation(source, choices, wanted)
        limits = choices.limits if is_final else found.declared.limits_from(found.notes.walls)
        doubted = frozenset() if limits != choices.limits else found.unproved()
        if limits == choices.limits and not doubted:
            return found
        choices = replace(choices, limits=limits, doubted=choices.doubted | doubted)


class Translation:
    """`wanted` are other tensors of the model, to have as observables. `transformed` names the
    variables that are sampled as PyMC transforms them. The same arguments always give the same
    symbols, and the walls and the proofs, which come last, take none of those of `formulas`."""

    def __init__(self, source: Source, choices: Choices, wanted: Mapping[str, Any]) -> None:
        self.choices, self.notes = choices, Notes(choices.doubted, choices.graphs)
        self.ledger = ledger = Ledger(
            [*source.named, *source.lengths], is_trusting=choices.is_trusting
        )
        self.walker = Walker(ledger, self.notes, source.value_of)
        self.declared = Declarations(self.walker, choices.limits, angles=choices.angles)
        self._prover = Prover(ledger, self.declared.unknowns)
        ledger.span_of = self._prover.span_of
        self.transformed: list[str] = []
        terms = [*source.terms.items()]
        for free in source.free:
            with blaming(free.name):
                if not self.declared.add(free, source.shapes):
                    self.walker.alias(free.value, free.backward)
                    self.transformed.append(free.name)
                    terms.append((free.name, free.log_jacobian))
                self.walker.note_totals(free.value, free.totals)
        self.walker.mark_terms([term for _, term in terms])
        self.parts = [(name, self._term(name, term)) for name, term in terms]
        parts = sp.Tuple(*(part for _, part in self.parts))
        whole = sp.Add(*parts, *self._mentions(parts))
        arrays = {name: self._array(name, variable) for name, variable in wanted.items()}
        self.formulas = Formulas(whole, arrays, dict(ledger.data), dict(ledger.where))
        ledger.prefix = "check_"

    def unproved(self) -> frozenset[Any]:
        """The nodes whose rules relied on something that cannot be proved."""
        found = set()
        with blaming(""):
            for node, margin in self.notes.claims:
                if node not in found and not self._prover.proves(margin, self.notes.walls):
                    found.add(node)
        return frozenset(found)

    def with_walls(self) -> Formulas:
        """The whole potential: with a wall for each check that is not proved to hold."""
        ledger, own, kept = self.ledger, self.formulas, list[Margin]()
        with blaming(""):
            for margin in self.notes.walls:
                if not self._prover.proves(margin, kept):
                    kept.append(margin)
            walls = [wall_of(ledger, margin) for margin in kept]
        where = ledger.where if walls else own.where
        used = sp.Tuple(*walls, *where.values()).atoms(sp.Symbol, sp.IndexedBase) if walls else ()
        fresh = {
            k: array for k, array in ledger.data.items() if k in used or (walls and k.is_integer)
        }
        return Formulas(sp.Add(own.terms, *walls), own.arrays, own.data | fresh, dict(where))

    def culprit(self, part: sp.Basic) -> str:
        """The variable whose term holds this part, or else the last one."""
        return next((name for name, term in self.parts if term.has(part)), self.parts[-1][0])

    def _term(self, name: str, term: Any) -> sp.Expr:
        with blaming(name):
            density = self._exact(term)
            return total(self.ledger, Tensor(density.shape, lambda at: -density.number(at)))

    def _exact(self, variable: Any) -> Tensor:
        if (found := self.walker.tensor(variable)).holes is not None:
            raise Unsupported("values that are not finite")
        return found

    def _mentions(self, terms: sp.Tuple) -> Iterator[sp.Expr]:
        """A flat prior on a range leaves no trace in the formula, but its variable has a law."""
        used = {str(s) for s in sp.Tuple(terms, *self.ledger.where.values()).free_symbols}
        for unknown in self.declared.unknowns:
            is_closed = all(bound is not None for bound in unknown.bounds)
            if is_closed and unknown.symbol.name not in used:
                first = self.walker.tensor(unknown.variable).number((ZERO,) * len(unknown.shape))
                yield support(first, -HUGE, HUGE, CLOSED, evaluate=False)

    def _array(self, name: str, variable: Any) -> sp.Basic:
        if (unknown := self.declared.find(variable)) is not None:
            return unknown.symbol
        with blaming(name):
            tensor = self._exact(variable)
            free = tuple(self.ledger.index() for _ in tensor.shape)
            body = tensor.number(free) if free else tensor.at(())
        if not free:
            return body
        array = self.ledger.defined("array", tensor.shape, tensor.span)
        self.ledger.where[array[free]] = body
        return array


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Whatever goes wrong in a rule, PyTensor can still compute the model."""
    subject = f"the PyMC variable {name}" if name else "a check of PyMC's"
    try:
        yield
    except Unsupported as error:
        raise Untranslatable(f"{subject} uses {error}") from None
    except Violated as error:
        raise not_allowed(name, str(error)) from None
    except RecursionError:
        raise Untranslatable(f"{subject} nests its operations too deeply") from None
    except Exception as error:
        fault = f"{type(error).__name__}: {error!s:.200}"
        raise Untranslatable(f"{subject} could not be written in SymPy ({fault})") from error
