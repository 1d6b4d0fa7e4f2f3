"""From a `Source` to the arguments of a `Potential`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from .._arrays import Array
from .._compiler.lower.markers import CLOSED, support
from ..errors import ModelError
from .conditions import Violated, fails, walls_of
from .declarations import Declarations, Limits
from .ledger import HUGE, Ledger
from .reductions import total
from .source import Source
from .tensors import ZERO, Tensor, Unsupported
from .walker import Walker


class Translation:
    """`transformed` names the variables that are sampled as PyMC transforms them. The same
    arguments always give the same symbols."""

    def __init__(self, source: Source, limits: Limits, *, angles: bool) -> None:
        self.source, self.limits, self.angles = source, limits, angles
        self._aliases = {**source.observed, **{free.random: free.value for free in source.free}}
        self._by_name = {random.name: random for random in self._aliases}
        self.ledger = Ledger([*source.named, *source.lengths])
        points = cache(lambda: self.declared.points())
        self.walker = Walker(self.ledger, {}, self._resolved, source.value_of, points)
        self.declared: Declarations = Declarations(self.walker, limits, angles=angles)
        self.transformed: list[str] = []
        terms = [*source.terms.items()]
        for free in source.free:
            with _blaming(name := free.random.name):
                if (kept := self.declared.add(free)) is not None:
                    self._aliases[free.value] = kept[0]
                    self.transformed.append(name)
                    terms.append((name, kept[1]))
        self.walker.mark_terms(term for _, term in terms)
        parts = [self._term(name, term) for name, term in terms]
        self.potential = sp.Add(*parts, *self._mentions(sp.Tuple(*parts)))

    def _resolved(self, variable: Any) -> Any:
        """A model's own random variables stand for their values, even in a pickled copy."""
        if variable.owner is not None and hasattr(variable.owner.op, "ndim_supp"):
            variable = self._by_name.get(variable.name, variable)
        while variable in self._aliases:
            variable = self._aliases[variable]
        return variable

    def _term(self, name: str, term: Any) -> sp.Expr:
        """With its walls. PyMC's own term tells whether data that are not finite count in it."""
        walker = self.walker
        with _blaming(name):
            stand_ins, first = self.ledger.stand_ins, len(walker.walls)
            density = walker.tensor(term)
            found = total(self.ledger, Tensor(density.shape, lambda at: -density.number(at)))
            walls = [walls_of(walker, walker.tensor(margin)) for margin in walker.walls[first:]]
            if self.ledger.stand_ins > stand_ins:
                with np.errstate(all="ignore"):
                    sums = [values.sum() for _, values in walker.probed(term) or []]
                if not np.isfinite(sums).any():
                    raise Violated("its log density is not finite at any point tried")
        return sp.Add(found, *walls)

    def _mentions(self, terms: sp.Tuple) -> Iterator[sp.Expr]:
        """A flat prior on a range leaves no trace in the formula, but its variable has a law."""
        used = {str(s) for s in sp.Tuple(terms, *self.ledger.where.values()).free_symbols}
        for unknown in self.declared.unknowns:
            is_closed = all(bound is not None for bound in unknown.bounds)
            if is_closed and unknown.symbol.name not in used:
                first = self.walker.tensor(unknown.variable).number((ZERO,) * len(unknown.shape))
                yield support(first, -HUGE, HUGE, CLOSED, evaluate=False)

    def array(self, name: str, variable: Any) -> sp.Basic:
        """Another tensor of the model, as an observable. Its definitions go into the ledger."""
        if (unknown := self.declared.find(variable)) is not None:
            return unknown.symbol
        with _blaming(name):
            tensor, stand_ins = self.walker.tensor(variable), self.ledger.stand_ins
            free = tuple(self.ledger.index() for _ in tensor.shape)
            body = tensor.number(free) if free else tensor.at(())
            if self.ledger.stand_ins > stand_ins:
                raise Unsupported("data that are not finite")
        if not free:
            return body
        array = self.ledger.array(self.ledger.name("array"), tensor.shape)
        self.ledger.where[array[free]] = body
        return array

    def points(self, posterior: Any, most: float = np.inf) -> Iterator[Mapping[Any, Array]]:
        """A result's draws, chain by chain, or so many of them."""
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        draws = {
            u.variable: posterior[u.symbol.name].values.reshape(count, *u.shape)
            for u in self.declared.unknowns
        }
        for row in range(0, count, max(int(np.ceil(count / most)), 1)):
            yield {variable: np.asarray(values[row]) for variable, values in draws.items()}

    def fails_a_check(self, point: Mapping[Any, Array]) -> bool:
        """Of those that were dropped after trials."""
        scale, known = max(np.abs(value).max() for value in point.values()), dict[Any, Any]()
        return any(fails(self.walker.at(point, m, known), scale) for m in self.walker.settled)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except Unsupported as error:
        raise ModelError(
            f"The PyMC variable {name} uses {error}, which cannot be translated. Write it with "
            "other operations, or compute that part beforehand if it depends on data alone. Or "
            "write the model in SymPy, which also has ODEs."
        ) from None
    except Violated as error:
        raise ModelError(
            f"The data or the fixed parameters of the PyMC variable {name} are not allowed: "
            f"{error}. Look for missing values, and for values outside its support."
        ) from None
    except RecursionError:
        raise ModelError(
            f"The PyMC variable {name} nests its operations too deeply, as a long Python loop "
            "does. Write the loop with pytensor.scan, or on whole arrays."
        ) from None
    except (IndexError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        raise ModelError(
            f"The PyMC variable {name} cannot be computed ({error}). Check that its arrays' shapes "
            "agree, and that its indexes are in range."
        ) from error
