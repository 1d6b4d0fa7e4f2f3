"""Write the statements that compute values, each once and as far out as it can go."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import sympy as sp

from ..ir.functions import FUNCTIONS, Polygamma, Select, Sigmoid, Softplus, require_known
from ..ir.growth import check_code
from ..ir.nodes import (
    Extent,
    Fold,
    Loop,
    Peak,
    Prod,
    Read,
    Start,
    UnknownNode,
    Whole,
    free_indexes,
    varies,
)
from ..ir.program import Range
from .buffers import Layout
from .nesting import Block

_TERMS_PER_LINE = 8


class Forward:
    """`sizes` collects the integers that the kernel takes as arguments; `imports`, its maths."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.sizes: dict[sp.Expr, int] = {}
        self.imports: set[str] = set()
        self._counts: Counter[str] = Counter()

    def fresh(self, prefix: str) -> str:
        self._counts[prefix] += 1
        check_code(self._counts.total(), self._counts["i"])
        return f"{prefix}{self._counts[prefix]}"

    def let(self, block: Block, code: str, prefix: str = "t") -> str:
        name = self.fresh(prefix)
        block.lines.append(f"{name} = {code}")
        return name

    def call(self, function: str, *args: str) -> str:
        self.imports.add(function)
        return f"{function}({', '.join(args)})"

    def chain(self, block: Block, operator: str, terms: Sequence[str], prefix: str = "t") -> str:
        """Join terms, over several lines where there are many."""
        terms = list(terms)
        while len(terms) > 1:
            code = f" {operator} ".join(terms[:_TERMS_PER_LINE]).replace("+ -", "- ")
            terms[:_TERMS_PER_LINE] = [self.let(block, code, prefix)]
        return terms[0]

    @contextmanager
    def loop(
        self, block: Block, index: sp.Symbol, limits: Sequence[sp.Expr], *, downwards: bool = False
    ) -> Iterator[Block]:
        lower, upper = limits
        ends = (upper, lower - 1) if downwards else (lower, upper + 1)
        first, stop = (self.integer(block, end) for end in ends)
        span = f"{first}, {stop}, -1" if downwards else stop if first == "0" else f"{first}, {stop}"
        name = self.fresh("i")
        header = f"for {name} in range({span}):"
        with block.nested(header, Block(index=index, index_name=name)) as inner:
            yield inner

    @contextmanager
    def loops(self, block: Block, ranges: Sequence[Range]) -> Iterator[Block]:
        with ExitStack() as stack:
            for span in ranges:
                block = stack.enter_context(self.loop(block, span.index, (span.lower, span.upper)))
            yield block

    @contextmanager
    def tiles(self, block: Block, whole: Range, tile: Range, rows: int) -> Iterator[Block]:
        """A loop over `whole`, `rows` at a time. The limits of `tile` are symbols, defined here."""
        start, stop = self.integer(block, whole.lower), self.integer(block, whole.upper + 1)
        first, last = self.fresh("first"), self.fresh("last")
        header = f"for {first} in range({start}, {stop}, {rows}):"
        with block.nested(header, Block(index=tile.lower, index_name=first)) as outer:
            outer.lines.append(f"{last} = min({first} + {rows}, {stop}) - 1")
            with outer.nested("", Block(index=tile.upper, index_name=last)) as inner:
                yield inner

    def integer(self, block: Block, expr: sp.Expr) -> str:
        if expr.is_Integer:
            return str(expr)
        if expr.is_Symbol:
            return next(b.index_name for b in block.outwards() if b.index == expr)
        if not free_indexes(expr):
            return f"n{self.sizes.setdefault(expr, len(self.sizes))}"
        if expr.is_Mul and (-expr).is_Symbol:
            return f"-{self.integer(block, -expr)}"
        if expr.is_Add or expr.is_Mul:
            fixed = expr.func(*(arg for arg in expr.args if not free_indexes(arg)))
            parts = [arg for arg in expr.args if free_indexes(arg)]
            parts += [] if fixed == expr.func() else [fixed]
            codes = [self.integer(block, part) for part in parts]
            if expr.is_Add:
                return " + ".join(codes).replace("+ -", "- ")
            return " * ".join(f"({code})" if " " in code else code for code in codes)
        if expr.is_Pow:
            return " * ".join([f"({self.integer(block, expr.base)})"] * int(expr.exp))
        name = block.find("integer", expr)
        if name is None:
            home = block.home(expr)
            name = home.names["integer", expr] = self.let(
                home, f"int({self.value(home, expr)})", "k"
            )
        return name

    def place(self, block: Block, where: tuple[str, sp.Expr]) -> str:
        """A buffer and a position, as two arguments."""
        return f"{where[0]}, {self.integer(block, where[1])}"

    def value(self, block: Block, expr: sp.Expr) -> str:
        """A name or a literal that holds `expr`."""
        if expr.is_number:
            return _literal(expr)
        name = block.find("value", expr)
        if name is None:
            home = block.home(expr)
            name = home.names["value", expr] = self._compute(home, expr)
        return name

    def _compute(self, block: Block, expr: sp.Expr) -> str:
        require_known(expr, "The forward pass")
        if expr.is_Symbol or isinstance(expr, Extent | Start):
            return self.let(block, f"float({self.integer(block, expr)})")
        if isinstance(expr, Read):
            return self.let(block, f"load({self.place(block, self.layout.value(expr))})")
        if isinstance(expr, Fold):
            return self._fold(block, expr)
        if isinstance(expr, Select) and not varies(expr.args[0]):
            return self._branch(block, expr)
        if expr.is_Add or expr.is_Mul:
            return self._arithmetic(block, expr)
        if expr.is_Pow:
            return self._power(block, *expr.args)
        if isinstance(expr, Sigmoid | Softplus) and (
            opposite := block.find("value", -expr.args[0])
        ):
            # Seeing one argument, the optimiser takes one exponential for both outcomes of a coin.
            return self.let(block, self.call(FUNCTIONS[type(expr)].name, f"-{opposite}"))
        args = [self.value(block, arg) for arg in expr.args]
        if isinstance(expr, Polygamma):
            return self.let(block, self.call(f"polygamma{expr.args[0]}", args[1]))
        name = "nearest" if isinstance(expr, Whole) else FUNCTIONS[type(expr)].name
        return self.let(block, self.call(name, *args))

    def _arithmetic(self, block: Block, expr: sp.Expr) -> str:
        """The part shared by all replicas first, then the part that leaves the loop, if any."""
        shared = [arg for arg in expr.args if not varies(arg)]
        outer = [arg for arg in expr.args if block.home(arg) is not block]
        args = list(expr.args)
        for group in (outer, shared):
            if 1 < len(group) < len(args) and set(group) <= set(args):
                args = [expr.func(*group), *(arg for arg in args if arg not in group)]
        if expr.is_Mul and args[0] == -1:
            rest = self.value(block, sp.Mul(*args[1:]))
            return self.let(block, f"-{rest}")
        codes = [
            self._signed(block, arg) if expr.is_Add else self.value(block, arg) for arg in args
        ]
        return self.chain(block, "+" if expr.is_Add else "*", codes)

    def _signed(self, block: Block, term: sp.Expr) -> str:
        negated = term.is_Mul and term.args[0] == -1 and not term.is_number
        return f"-{self.value(block, -term)}" if negated else self.value(block, term)

    def _power(self, block: Block, base: sp.Expr, exponent: sp.Expr) -> str:
        if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= 64):
            codes = self.value(block, base), self.value(block, exponent)
            return self.let(block, self.call("power", *codes))

        def part(power: sp.Expr) -> str:
            return self.value(block, base if power == 1 else sp.Pow(base, power, evaluate=False))

        if exponent < 0:
            return self.let(block, f"1.0 / {part(-exponent)}")
        if exponent == sp.S.Half:
            return self.let(block, self.call("sqrt", part(sp.S.One)))
        first = sp.S.Half if exponent.q == 2 else exponent // 2
        return self.let(block, f"{part(first)} * {part(exponent - first)}")

    def _typed_like(self, expr: sp.Expr, code: str) -> str:
        return f"spread(x, {code})" if varies(expr) else code

    def _fold(self, block: Block, fold: Fold) -> str:
        total = self.let(block, self._typed_like(fold, _literal(fold.neutral)), "s")
        with self.loop(block, fold.index, fold.limits) as inner:
            term = self.value(inner, fold.body)
            if isinstance(fold, Prod):
                step = f"{total} * {term}"
            elif isinstance(fold, Loop):
                step = f"plus({total}, {term})"
            elif isinstance(fold, Peak):
                step = self.call("larger", total, term)
            else:
                raise UnknownNode(fold, "The forward pass")
            inner.lines.append(f"{total} = {step}")
        return total

    def _branch(self, block: Block, select: Select) -> str:
        condition, name = self.value(block, select.args[0]), self.fresh("t")
        for header, side in zip((f"if {condition} != 0.0:", "else:"), select.args[1:], strict=True):
            with block.nested(header, Block()) as inner:
                code = self._typed_like(select, self.value(inner, side))
                inner.lines.append(f"{name} = {code}")
        return name

    def store(
        self, block: Block, ranges: Sequence[Range], where: tuple[str, sp.Expr], expr: sp.Expr
    ) -> None:
        """Put `expr` in a buffer, at each point of `ranges`."""
        with self.loops(block, ranges) as inner:
            name = self.value(inner, expr)
            inner.lines.append(f"store({self.place(inner, where)}, {name})")

    def clear(self, block: Block, first: sp.Expr, stop: sp.Expr) -> None:
        """Zero some rows of the work buffer."""
        block.lines.append(
            f"clear(work, {self.integer(block, first)}, {self.integer(block, stop)})"
        )


def _literal(number: sp.Expr | float) -> str:
    """The shortest text that reads back as the same double."""
    value = float(number if isinstance(number, float | sp.Number) else number.evalf(30))
    return repr(value)
