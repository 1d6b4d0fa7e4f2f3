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
        function: Callable[[Real], Real] = getattr(formulas, name)
        return function(x)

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


def _routine(module: ir.Module, special: Special, key: Key, kind: ir.Type) -> ir.Function:
    batch = special.batch(key)
    name = f"symlangevin.{special.name(batch[0])}.{getattr(kind, 'count', 1)}"
    if name in module.globals:
        return module.globals[name]
    results = ir.LiteralStructType([kind] * len(batch))
    function = ir.Function(module, ir.FunctionType(results, [kind] * len(special.letters)), name)
    function.linkage = "internal"
    for attribute in ("noinline", "nounwind", "readnone"):
        function.attributes.add(attribute)
    builder = ir.IRBuilder(function.append_basic_block())
    args = [Real(builder, arg) for arg in function.args]
    found = ir.Constant(results, ir.Undefined)
    for position, result in enumerate(special.evaluate(_Instructions(args[0]), key, args)):
        found = builder.insert_value(found, result.value, position)
    builder.ret(found)
    return function


def _caller(special: Special, key: Key) -> Any:
    def call(*args: Real) -> Real:
        builder = args[0].builder
        routine = _routine(builder.module, special, key, args[0].value.type)
        results = builder.call(routine, [arg.value for arg in args])
        return Real(builder, builder.extract_value(results, special.batch(key).index(key)))

    call.__name__ = special.name(key)
    return lanewise(call, len(special.letters))


ROUTINES = {s.name(key): _caller(s, key) for s in SPECIALS for key in s.derivatives()}
