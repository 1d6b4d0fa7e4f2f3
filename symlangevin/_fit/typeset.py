"""Typeset a formula as MathML, which a browser shows with no script and no network."""

import html
import re
from collections.abc import Sequence
from itertools import islice
from typing import Any

import sympy as sp
from sympy.printing.mathml import MathMLPresentationPrinter

from .._compiler.lower.markers import cases, covariance, same_size, sums_to, support

_MOST_TERMS, _MOST_NODES = 24, 1500
_PIECE = "display: inline-flex; max-width: 100%; overflow: auto hidden; padding: 0.4em 0.15em"
_CHECKS = support | covariance | sums_to | same_size
_RELATIONS = {"==": "=", "!=": "≠", "<": "<", "<=": "≤", ">": ">", ">=": "≥"}


def typeset(name: sp.Basic | str, expr: sp.Basic) -> str:
    """name = expr, in pieces between which a line may break."""
    printer, terms = _Printer({"order": "none", "mul_symbol": "dot"}), _terms(expr)
    lines = []
    for number, term in enumerate(terms[:_MOST_TERMS]):
        is_negative = bool(number) and term.could_extract_minus_sign()
        sign = "−" if is_negative else "+" if number else "="
        is_long = sum(1 for _ in islice(sp.preorder_traversal(term), _MOST_NODES)) == _MOST_NODES
        shown = "(a long term)" if is_long else -term if is_negative else term
        lines.append(printer.row(*([] if number else [name]), printer.sign(sign), shown))
    if len(terms) > _MOST_TERMS:
        lines.append(printer.row(printer.sign("+"), f"… ({len(terms):,} terms)"))
    pieces = (f'<math displaystyle="true">{line.toxml()}</math>' for line in lines)
    return (
        "<div>" + "".join(f'<span style="{_PIECE}">{piece}</span>' for piece in pieces) + "</div>"
    )


def _terms(expr: sp.Basic) -> Sequence[sp.Basic]:
    if not expr.is_Add or expr.is_Matrix:
        return [expr]
    terms = [term for term in expr.args if not isinstance(term, _CHECKS)]
    return sorted(terms, key=lambda term: (not term.has(sp.Sum), term.is_number))


class _Printer(MathMLPresentationPrinter):
    """SymPy's own writes names as raw markup, drops a sum's further limits, and has no cases."""

    def element(self, tag: str, *parts: Any) -> Any:
        made = self.dom.createElement(tag)
        for part in parts:
            made.appendChild(part if hasattr(part, "toxml") else self._print(part))
        return made

    def text(self, tag: str, text: str) -> Any:
        """Dollars and backslashes are hidden too, from a notebook's own typesetter."""
        safe = html.escape(text).replace("$", "＄").replace("\\", "＼")
        return self.element(tag, self.dom.createTextNode(safe))

    def row(self, *parts: Any) -> Any:
        return self.element("mrow", *parts)

    def sign(self, text: str) -> Any:
        return self.text("mo", text)

    def call(self, name: str, *args: Any) -> Any:
        parts = [part for arg in args for part in (self.sign(","), arg)][1:]
        return self.row(self.text("mi", name), self.row(self.sign("("), *parts, self.sign(")")))

    def emptyPrinter(self, expr: Any) -> Any:
        return self.text("mtext", str(expr))

    def _print_str(self, text: str) -> Any:
        return self.text("mi", text)

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> Any:
        if re.fullmatch("[A-Za-z]+[0-9]*", symbol.name):
            return super()._print_Symbol(symbol, style)
        return self.text("mi", symbol.name)

    def _print_Dummy(self, dummy: sp.Dummy) -> Any:
        return self._print_Symbol(sp.Symbol("k" if "Dummy" in dummy.name else dummy.name))

    def _print_KroneckerDelta(self, delta: Any) -> Any:
        return self.element("msub", "δ", self.row(delta.args[0], self.sign(","), delta.args[1]))

    def _print_Basic(self, expr: Any) -> Any:
        return self.call(type(expr).__name__, *expr.args) if expr.args else self.emptyPrinter(expr)

    _print_Function = _print_Cholesky = _print_Basic

    def _print_Float(self, number: sp.Float) -> Any:
        return self.text("mn", f"{float(number):.4g}".replace("-", "−"))

    def _print_Add(self, total: sp.Expr, order: Any = None) -> Any:
        terms = sorted(_terms(total), key=lambda term: term.could_extract_minus_sign())
        parts = [self._print(terms[0] if terms else sp.S.Zero)]
        for term in terms[1:]:
            is_negative = term.could_extract_minus_sign()
            shown = -term if is_negative else term
            parts += [self.sign("−" if is_negative else "+"), self._enclosed(shown)]
        return self.row(*parts)

    def _print_MatAdd(self, total: sp.MatAdd) -> Any:
        first, *rest = total.args
        signs = ([] if term.is_MatMul and term.args[0] == -1 else [self.sign("+")] for term in rest)
        return self.row(
            first, *(p for s, term in zip(signs, rest, strict=True) for p in (*s, term))
        )

    def _print_MatMul(self, product: sp.MatMul) -> Any:
        return self.row(*(self.sign("−") if f == -1 else self._enclosed(f) for f in product.args))

    def _enclosed(self, expr: sp.Expr) -> Any:
        return self.row(self.sign("("), expr, self.sign(")")) if expr.is_Add else expr

    def _print_Sum(self, fold: Any) -> Any:
        sign = "∑" if isinstance(fold, sp.Sum) else "∏"
        signs = (
            self.element(
                "munderover", self.sign(sign), self.row(index, self.sign("="), first), last
            )
            for index, first, last in fold.limits[::-1]
        )
        return self.row(*signs, self._enclosed(fold.function))

    _print_Product = _print_Sum

    def _print_Indexed(self, read: sp.Indexed) -> Any:
        indexes = [part for index in read.indices for part in (self.sign(","), index)][1:]
        return self.element("msub", read.base, self.row(*indexes))

    def _print_Relational(self, relation: Any) -> Any:
        return self.row(relation.lhs, self.sign(_RELATIONS[relation.rel_op]), relation.rhs)

    def _print_FunctionMatrix(self, matrix: Any) -> Any:
        (row, column), entry = matrix.lamda.args
        if isinstance(entry, sp.Indexed) and entry.indices in ((row,), (row, column)):
            return self._print(entry.base)
        whole = self.row(self.sign("["), entry, self.sign("]"))
        return self.element("msub", whole, self.row(row, self.sign(","), column))

    def _print_Piecewise(self, expr: sp.Piecewise) -> Any:
        return self._pieces([pair.args for pair in expr.args])

    def _print_cases(self, expr: cases) -> Any:
        condition, then, otherwise = expr.args
        return self._pieces([(then, condition), (otherwise, sp.true)])

    def _pieces(self, pairs: Sequence[Sequence[sp.Basic]]) -> Any:
        def line(value: sp.Basic, condition: sp.Basic) -> Any:
            when = self.text("mtext", "otherwise") if condition is sp.true else condition
            return self.element("mtr", self.element("mtd", value), self.element("mtd", when))

        return self.row(self.sign("{"), self.element("mtable", *(line(*pair) for pair in pairs)))
