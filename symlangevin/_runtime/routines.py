"""The special functions as machine code: each is written once in a kernel, and called.

A routine is marked as pure, so the optimiser merges the calls for derivatives of one batch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from . import formulas
from .jets import Key, Step
from .lanes import lanewise
from .simd import Mask, Real
from .special import SPECIALS, Special


@dataclass(frozen=True)
class _Instructions:
    """The `Arithmetic` that writes code, on values of the type of `model`."""

    model: Real

    def constant(self, number: float) -> Real:
        return Real(self.model.builder, self.model.raw(number))

    def call(self, name: str, x: Real) -> Real:
        """A formula has dozens of these, and inlined they would slow its compilation."""
        return _call(name, lambda arg: [getattr(formulas, name)(arg)], x)[0]

    def where(self, mask: Mask, then: Real, otherwise: Real) -> Real:
        return mask.where(then, otherwise)

    def repeat(self, step: Step, mask: Mask, state: list[Real]) -> tuple[Mask, list[Real]]:
        builder = self.model.builder
        before = builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        starts = [mask.value, *(entry.value for entry in state)]
        joins = [builder.phi(start.type) for start in starts]
        current = Mask(self.model, joins[0]), [Real(builder, join) for join in joins[1:]]
        builder.cbranch(current[0].anywhere(), body, after)
        builder.position_at_end(body)
        mask, state = step(*current)
        ends = [mask.value, *(entry.value for entry in state)]
        for join, start, end in zip(joins, starts, ends, strict=True):
            join.add_incoming(start, before)
            join.add_incoming(end, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        return current


def _call(name: str, write: Callable[..., list[Real]], *args: Real, count: int = 1) -> list[Real]:
    """The `count` results of a routine, which `write` defines if the module lacks it."""
    builder, kind = args[0].builder, args[0].value.type
    name = f"symlangevin.{name}.{getattr(kind, 'count', 1)}"
    if name not in builder.module.globals:
        signature = ir.FunctionType(ir.LiteralStructType([kind] * count), [kind] * len(args))
        _define(ir.Function(builder.module, signature, name), write)
    results = builder.call(builder.module.globals[name], [arg.value for arg in args])
    return [Real(builder, builder.extract_value(results, k)) for k in range(count)]


def _define(function: ir.Function, write: Callable[..., list[Real]]) -> None:
    function.linkage = "internal"
    for attribute in ("noinline", "nounwind", "readnone"):
        function.attributes.add(attribute)
    builder = ir.IRBuilder(function.append_basic_block())
    found = ir.Constant(function.ftype.return_type, ir.Undefined)
    for position, result in enumerate(write(*(Real(builder, arg) for arg in function.args))):
        found = builder.insert_value(found, result.value, position)
    builder.ret(found)


def _caller(special: Special, key: Key) -> Any:
    def write(*args: Real) -> list[Real]:
        return special.evaluate(_Instructions(args[0]), key, args)

    def call(*args: Real) -> Real:
        batch = special.batch(key)
        return _call(special.name(batch[0]), write, *args, count=len(batch))[batch.index(key)]

    call.__name__ = special.name(key)
    return lanewise(call, len(special.letters))


ROUTINES = {s.name(key): _caller(s, key) for s in SPECIALS for key in s.derivatives()}
