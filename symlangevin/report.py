"""What the assumption check found: bounds, conditions and a verdict."""

import html
import json
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, Literal

from ._arrays import Floats

__all__ = ["Bound", "Condition", "Report"]

_BOUNDS = ("lambda_min", "lambda_max", "hessian_norm", "laplacian_gradient_norm")
_LABELS = {
    "potential": {
        "lambda_min": "smallest curvature",
        "lambda_max": "largest curvature",
        "hessian_norm": "sup |Hessian|_F",
        "laplacian_gradient_norm": "sup |Laplacian of grad U|",
        "strong_convexity": "strong convexity",
        "smoothness": "smoothness",
        "third_derivatives": "third derivatives",
        "laplacian": "Laplacian",
        "start": "start",
        "conditional_convexity": "conditional convexity",
    },
    "diffusion": {
        "lambda_min": "contraction constant",
        "lambda_max": "Lipschitz constant",
        "hessian_norm": "sup |Jacobian|_F",
        "laplacian_gradient_norm": "sup |Laplacian of drift|",
        "strong_convexity": "contraction",
        "smoothness": "Lipschitz coefficients",
        "third_derivatives": "second derivatives",
        "laplacian": "Laplacian",
        "start": "start",
    },
}
_STATUS = {True: "proved", False: "refuted", None: "unknown"}
_SHOWN_ENTRIES = 6
_STORED_ENTRIES = 32
_WIDTH = 100


@dataclass(frozen=True)
class Bound:
    """A global bound if `proved` (it may be infinite), else an estimate (NaN if there is none)."""

    value: float
    proved: bool
    reason: str = ""


@dataclass(frozen=True)
class Condition:
    """One hypothesis: `holds` is True (proved), False (refuted) or None (unknown).

    `ratio` is the left side over the right side of a condition that the paper states up to a
    constant; it holds at 1 or below. `witness` is a flat unconstrained vector where it fails.
    """

    holds: bool | None
    ratio: float | None = None
    witness: Floats | None = field(default=None, compare=False)
    reason: str = ""


@dataclass(frozen=True, repr=False)
class Report:
    """The result of `check()`. It prints as a table.

    `corollary` is the best corollary ("2.2", "2.1") whose conditions are all proved, and
    `theorem` the best general theorem ("2.3", "2.2", or "2.1" for state-dependent noise).
    A potential's condition `conditional_convexity` says whether it is convex in all variables but
    those named in `given`, for every value of those.

    For a diffusion the four bounds are the contraction constant, the Lipschitz constant, and the
    norms of the drift's Jacobian and Laplacian.
    """

    lambda_min: Bound
    lambda_max: Bound
    hessian_norm: Bound
    laplacian_gradient_norm: Bound
    conditions: Mapping[str, Condition]
    corollary: str | None
    theorem: str | None
    subject: Literal["potential", "diffusion"] = "potential"
    given: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        """The outcome in one line."""
        conditional = self.conditions.get("conditional_convexity")
        if self.given and conditional is not None and conditional.holds:
            return f"{conditional.reason} No theorem covers that, so the error is measured."
        if self.theorem is None:
            name = self._obstacle()
            condition = self.conditions[name]
            status = "refuted" if condition.holds is False else "not proved"
            return f"No theorem is proved to apply ({self._label(name)} {status}). " + (
                condition.reason
            )
        low, high = _outward(self.lambda_min.value, -1), _outward(self.lambda_max.value, 1)
        constants = (
            f"strongly convex and smooth, with curvature in [{low}, {high}]"
            if self.subject == "potential"
            else f"contraction constant {low}, Lipschitz constant {high}"
        )
        result = f"Corollary {self.corollary}" if self.corollary else f"Theorem {self.theorem}"
        return f"{result} applies: {constants}."

    def to_json(self) -> str:
        """Strict JSON. Infinities are "inf" and "-inf", and a missing number is null.

        A witness is stored as its length and its first 32 entries.
        """
        record = {
            "subject": self.subject,
            "verdict": self.verdict,
            "corollary": self.corollary,
            "theorem": self.theorem,
            "given": list(self.given),
            "bounds": {name: _bound_record(getattr(self, name)) for name in _BOUNDS},
            "conditions": {name: _condition_record(c) for name, c in self.conditions.items()},
        }
        return json.dumps(record, allow_nan=False)

    def __str__(self) -> str:
        rows = self._rows()
        widths = [max(len(row[column]) for row in rows) + 2 for column in range(3)]
        lines = [*textwrap.wrap(self.verdict, _WIDTH), ""]
        for *cells, note in rows:
            head = "".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True))
            first, *rest = textwrap.wrap(note, _WIDTH - len(head), break_on_hyphens=False) or [""]
            lines += [(head + first).rstrip(), *(" " * len(head) + line for line in rest)]
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        rows = "".join(_html_row("td", row) for row in self._rows())
        head = _html_row("th", ("", "status", "value", "reason"))
        return (
            f"<div><p><strong>{html.escape(self.verdict)}</strong></p>"
            f"<table><thead>{head}</thead><tbody>{rows}</tbody></table></div>"
        )

    def _label(self, name: str) -> str:
        return _LABELS[self.subject][name]

    def _obstacle(self) -> str:
        """The condition that best explains why no theorem applies."""
        rank = {False: 0, None: 1, True: 2}
        return min(("strong_convexity", "smoothness"), key=lambda n: rank[self.conditions[n].holds])

    def _rows(self) -> list[tuple[str, ...]]:
        bounds = [self._bound_row(name) for name in _BOUNDS]
        return bounds + [self._condition_row(name) for name in self.conditions]

    def _bound_row(self, name: str) -> tuple[str, ...]:
        bound: Bound = getattr(self, name)
        if bound.proved:
            side, relation = (-1, ">=") if name == "lambda_min" else (1, "<=")
            return self._label(name), "proved", f"{relation} {_outward(bound.value, side)}", ""
        if math.isnan(bound.value):
            return self._label(name), "unknown", "", ""
        return self._label(name), "estimate", f"~ {bound.value:.3g}", ""

    def _condition_row(self, name: str) -> tuple[str, ...]:
        condition = self.conditions[name]
        ratio = "" if condition.ratio is None else f"ratio {condition.ratio:.2g}"
        note = condition.reason
        if condition.witness is not None:
            entries = [f"{x:.4g}" for x in condition.witness[:_SHOWN_ENTRIES]]
            more = ", ..." * (len(condition.witness) > _SHOWN_ENTRIES)
            note += f" Witness: [{', '.join(entries)}{more}]."
        return self._label(name), _STATUS[condition.holds], ratio, note


def _outward(value: float, side: int) -> str:
    """Four digits, rounded up (`side` 1) or down (-1). A mere rounding margin is not shown."""
    if not math.isfinite(value):
        return str(value)
    context = Context(prec=4, rounding=ROUND_CEILING if side > 0 else ROUND_FLOOR)
    return f"{float(context.plus(Decimal(f'{value:.9g}'))) + 0.0:.4g}"


def _html_row(tag: str, cells: tuple[str, ...]) -> str:
    inner = "".join(f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells)
    return f"<tr>{inner}</tr>"


def _number(value: float | None) -> float | str | None:
    if value is None or math.isnan(value):
        return None
    return float(value) if math.isfinite(value) else str(float(value))


def _bound_record(bound: Bound) -> dict[str, Any]:
    return {"value": _number(bound.value), "proved": bound.proved, "reason": bound.reason}


def _condition_record(condition: Condition) -> dict[str, Any]:
    witness = None
    if condition.witness is not None:
        entries = [_number(x) for x in condition.witness[:_STORED_ENTRIES]]
        witness = {"size": len(condition.witness), "entries": entries}
    return {
        "holds": condition.holds,
        "ratio": _number(condition.ratio),
        "witness": witness,
        "reason": condition.reason,
    }
