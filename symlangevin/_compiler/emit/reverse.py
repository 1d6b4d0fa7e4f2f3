"""Write the statements that accumulate a gradient in reverse, loop by loop."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import lru_cache

import sympy as sp

from ..ir.calculus import is_active, slope_in
from ..ir.definitions import Definition, definitions_in
from ..ir.functions import Equal, Larger, Less, LogAddExp, Select, Shift, require_known
from ..ir.nodes import Fold, Loop, Prod, Read, varies
from ..ir.program import Range
from .forward import Forward
from .nesting import Block


@lru_cache(maxsize=1 << 14)
def _depth(expr: sp.Expr) -> int:
    """More for an expression than for anything inside it."""
    return 1 + max(map(_depth, expr.args), default=0)


class Reverse:
    """An adjoint is the name of a value: the derivative of the result with respect to a node.

    A node's adjoints gather in its home block, so an invariant is differentiated once, after the
    loop, with the sum of what the loop sent it.

    A choice that differs between replicas is no branch: all compute both sides, and the side not
    taken gets the adjoint 0. Its slopes may be NaN, so in a potential with such a choice an adjoint
    of 0 stays 0 whatever it is multiplied by.
    """

    def __init__(self, forward: Forward, potential: sp.Expr) -> None:
        self.forward = forward
        self._keeps_zeros = _has_choice(potential) or any(
            map(_has_idle_entries, definitions_in(potential))
        )

    def on(self, forward: Forward) -> "Reverse":
        """The same pass, for another function of the kernel."""
        other = copy(self)
        other.forward = forward
        return other

    def differentiate(self, block: Block, expr: sp.Expr, adjoint: str) -> None:
        """Add `adjoint` times the gradient of `expr`."""
        self.send(block, expr, adjoint)
        self.settle(block)

    @contextmanager
    def loops(
        self, block: Block, ranges: Sequence[Range], *, downwards: bool = False
    ) -> Iterator[Block]:
        """Nested loops. What gathers in each is passed on before it closes."""
        if ranges:
            span, *rest = ranges
            limits = span.lower, span.upper
            with (
                self.forward.loop(block, span.index, limits, downwards=downwards) as outer,
                self.loops(outer, rest, downwards=downwards) as inner,
            ):
                yield inner
        else:
            yield block
        self.settle(block)

    def send(self, block: Block, expr: sp.Expr, adjoint: str) -> None:
        require_known(expr, "The reverse pass")
        if not is_active(expr):
            return
        home = block.home(expr)
        if home is block:
            block.adjoints.setdefault(expr, []).append(adjoint)
            return
        if expr not in home.totals:
            home.totals[expr] = self.forward.let(home, "spread(x, 0.0)", "a")
            home.adjoints.setdefault(expr, []).append(home.totals[expr])
        block.lines.append(f"{home.totals[expr]} = plus({home.totals[expr]}, {adjoint})")

    def settle(self, block: Block) -> None:
        """Pass on every adjoint that waits in `block`, outer nodes first."""
        while block.adjoints:
            expr = max(block.adjoints, key=_depth)
            block.totals.pop(expr, None)
            self._step(block, expr, self.forward.chain(block, "+", block.adjoints.pop(expr), "a"))

    def _step(self, block: Block, expr: sp.Expr, adjoint: str) -> None:
        if isinstance(expr, Read):
            self._accumulate(block, expr, adjoint)
        elif isinstance(expr, Loop | Prod):
            self._fold(block, expr, adjoint)
        elif isinstance(expr, Select):
            self._select(block, expr, adjoint)
        elif isinstance(expr, Larger):
            self._choose(block, Less(*expr.args), expr.args[::-1], adjoint)
        else:
            for arg, slope in _slopes(expr, lambda arg: block.home(arg) is not block):
                self.send(block, arg, self._times(block, adjoint, slope))

    def _times(self, block: Block, adjoint: str, slope: sp.Expr) -> str:
        if slope == 1:
            return adjoint
        code = self.forward.value(block, slope)
        if adjoint == "1.0":
            return code
        if self._keeps_zeros and not slope.is_number:
            return self.forward.let(block, self.forward.call("scaled", adjoint, code), "a")
        return self.forward.let(block, f"-{adjoint}" if slope == -1 else f"{adjoint} * {code}", "a")

    def _accumulate(self, block: Block, read: Read, adjoint: str) -> None:
        place = self.forward.place(block, self.forward.layout.adjoint(read))
        block.lines.append(f"add_to({place}, {adjoint})")

    def _fold(self, block: Block, fold: Fold, adjoint: str) -> None:
        body, index = fold.open() if isinstance(fold, Prod) else (fold.body, fold.index)
        with self.forward.loop(block, index, fold.limits) as inner:
            if isinstance(fold, Prod):
                adjoint = self._times(inner, adjoint, _cofactor(fold, body))
            self.differentiate(inner, body, adjoint)

    def _select(self, block: Block, select: Select, adjoint: str) -> None:
        condition, then, otherwise = select.args
        if varies(condition):
            self._choose(block, condition, (then, otherwise), adjoint)
            return
        for test, side in (("!=", then), ("==", otherwise)):
            if is_active(side):
                header = f"if {self.forward.value(block, condition)} {test} 0.0:"
                with block.nested(header, Block()) as inner:
                    self.differentiate(inner, side, adjoint)

    def _choose(
        self, block: Block, condition: sp.Expr, sides: Sequence[sp.Expr], adjoint: str
    ) -> None:
        name = self.forward.value(block, condition)
        for side, shares in zip(sides, ((adjoint, "0.0"), ("0.0", adjoint)), strict=True):
            if is_active(side):
                share = self.forward.let(block, self.forward.call("select", name, *shares), "a")
                self.send(block, side, share)


@lru_cache(maxsize=1 << 14)
def _has_choice(expr: sp.Expr) -> bool:
    """Whether part of `expr` gets the adjoint 0 though it is computed."""
    if not is_active(expr):
        return False
    if isinstance(expr, Larger) or (isinstance(expr, Select) and varies(expr.args[0])):
        return True
    return any(map(_has_choice, expr.args))


def _has_idle_entries(definition: Definition) -> bool:
    """A sum of exponentials may hold the logarithm of 0, as for a state not yet reachable."""
    return any(_has_choice(c.body) or c.body.has(Shift, LogAddExp) for c in definition.clauses)


def _cofactor(product: Fold, factor: sp.Expr) -> sp.Expr:
    """A product without one of its factors, in constant time: divide, with zeros counted apart."""

    def nonzero(value: sp.Expr) -> sp.Expr:
        return value + Equal(value, 0)

    body, index = product.open()
    zeros = Loop.over(Equal(body, 0), index, *product.limits)
    rest = Prod.over(nonzero(body), index, *product.limits)
    return Equal(zeros, Equal(factor, 0)) * rest / nonzero(factor)


def _slopes(expr: sp.Expr, is_outer: Callable[[sp.Expr], bool]) -> list[tuple[sp.Expr, sp.Expr]]:
    """Each active argument with the slope in it. Invariant arguments count as one."""
    if expr.is_Pow and expr.exp == 2:  # SymPy would multiply the 2 into a sum.
        return [(expr.base, sp.Mul(2, expr.base, evaluate=False))]
    if expr.is_Add or expr.is_Mul:
        outer = [arg for arg in expr.args if is_outer(arg)]
        if sum(map(is_active, outer)) > 1 and len(outer) < len(expr.args):
            inner = [arg for arg in expr.args if arg not in outer]
            expr = expr.func(expr.func(*outer), *inner, evaluate=False)
    return [(arg, slope_in(expr, k)) for k, arg in enumerate(expr.args) if is_active(arg)]
