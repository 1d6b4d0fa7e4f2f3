"""Write LLVM instructions with Python operators, for a double or a vector of doubles alike."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)
SINGLE, HALF_WORD = ir.FloatType(), ir.IntType(32)
_FLAGS = ("contract",)


def _like(model: ir.Value, element: ir.Type) -> ir.Type:
    is_vector = isinstance(model.type, ir.VectorType)
    return ir.VectorType(element, model.type.count) if is_vector else element


def _is_wide(value: ir.Value) -> bool:
    return getattr(value.type, "element", value.type) in (DOUBLE, WORD)


def _constant(model: ir.Value, number: float) -> ir.Constant:
    kind = model.type
    return ir.Constant(kind, [number] * kind.count if isinstance(kind, ir.VectorType) else number)


def broadcast(builder: ir.IRBuilder, value: ir.Value, count: int) -> ir.Value:
    kind, lane = ir.VectorType(value.type, count), ir.IntType(32)
    first = builder.insert_element(ir.Constant(kind, ir.Undefined), value, lane(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(lane, count), None))


def prefetch(builder: ir.IRBuilder, pointer: ir.Value) -> None:
    """Ask for data to be cached for reading. The address need not be valid."""
    args = [builder.bitcast(pointer, cgutils.voidptr_t), *map(HALF_WORD, (0, 3, 1))]
    kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), args)


@dataclass(frozen=True, eq=False)
class Real:
    """Doubles or, after `narrow`, singles. Comparisons give masks, for `where`."""

    builder: ir.IRBuilder
    value: ir.Value

    @property
    def is_vector(self) -> bool:
        return isinstance(self.value.type, ir.VectorType)

    def raw(self, other: "Real | float") -> ir.Value:
        if isinstance(other, Real):
            return other.value
        return _constant(self.value, float(other))

    def _binary(self, name: str, a: "Real | float", b: "Real | float") -> "Real":
        made = getattr(self.builder, name)(self.raw(a), self.raw(b), flags=_FLAGS)
        return Real(self.builder, made)

    def __add__(self, other: "Real | float") -> "Real":
        return self._binary("fadd", self, other)

    def __sub__(self, other: "Real | float") -> "Real":
        return self._binary("fsub", self, other)

    def __rsub__(self, other: float) -> "Real":
        return self._binary("fsub", other, self)

    def __mul__(self, other: "Real | float") -> "Real":
        return self._binary("fmul", self, other)

    def __truediv__(self, other: "Real | float") -> "Real":
        return self._binary("fdiv", self, other)

    def __rtruediv__(self, other: float) -> "Real":
        return self._binary("fdiv", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Real":
        return Real(self.builder, self.builder.fneg(self.value, flags=_FLAGS))

    def __abs__(self) -> "Real":
        return self.llvm("fabs")

    def __lt__(self, other: "Real | float") -> "Mask":
        return Mask(self, self.builder.fcmp_ordered("<", self.value, self.raw(other)))

    def __gt__(self, other: "Real | float") -> "Mask":
        return Mask(self, self.builder.fcmp_ordered(">", self.value, self.raw(other)))

    def equals(self, other: "Real | float") -> "Mask":
        return Mask(self, self.builder.fcmp_ordered("==", self.value, self.raw(other)))

    def bits(self) -> "Bits":
        kind = _like(self.value, WORD if _is_wide(self.value) else HALF_WORD)
        return Bits(self.builder, self.builder.bitcast(self.value, kind))

    def narrow(self) -> "Real":
        return Real(self.builder, self.builder.fptrunc(self.value, _like(self.value, SINGLE)))

    def widen(self) -> "Real":
        return Real(self.builder, self.builder.fpext(self.value, _like(self.value, DOUBLE)))

    def polynomial(self, coefficients: Sequence[float]) -> "Real":
        """Lowest degree first. Even and odd terms go apart, which halves the chain of waits."""
        square = self * self
        halves = []
        for half in (coefficients[0::2], coefficients[1::2]):
            total = Real(self.builder, self.raw(half[-1]))
            for coefficient in reversed(half[:-1]):
                total = total * square + coefficient
            halves.append(total)
        return halves[1] * self + halves[0]

    def llvm(self, name: str, *others: "Real") -> "Real":
        """Apply one of LLVM's intrinsics."""
        kind = self.value.type
        suffix = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
        suffix += "f64" if _is_wide(self.value) else "f32"
        args = [self.value, *(other.value for other in others)]
        return Real(self.builder, self._call(f"llvm.{name}.{suffix}", args))

    def fused(self, factor: "Real | float", term: "Real | float") -> "Real":
        """self * factor + term, rounded once on any processor."""
        return self.llvm("fma", *(Real(self.builder, self.raw(x)) for x in (factor, term)))

    def libm(self, name: str, *others: "Real") -> "Real":
        """Apply a function of the C library, one lane at a time."""
        args = [self.value, *(other.value for other in others)]
        if not self.is_vector:
            return Real(self.builder, self._call(name, args))
        result = self.value
        for lane in map(ir.IntType(32), range(self.value.type.count)):
            one = self._call(name, [self.builder.extract_element(arg, lane) for arg in args])
            result = self.builder.insert_element(result, one, lane)
        return Real(self.builder, result)

    def _call(self, name: str, args: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, args)


@dataclass(frozen=True, eq=False)
class Mask:
    origin: Real
    value: ir.Value

    def where(self, then: Real | float, otherwise: Real | float) -> Real:
        builder, raw = self.origin.builder, self.origin.raw
        return Real(builder, builder.select(self.value, raw(then), raw(otherwise)))

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.origin, self.origin.builder.and_(self.value, other.value))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.origin, self.origin.builder.or_(self.value, other.value))

    def __invert__(self) -> "Mask":
        return Mask(self.origin, self.origin.builder.not_(self.value))

    def anywhere(self) -> ir.Value:
        """Whether it holds in any lane, as a condition for a branch."""
        builder, lanes = self.origin.builder, getattr(self.value.type, "count", 1)
        return cgutils.is_not_null(builder, builder.bitcast(self.value, ir.IntType(lanes)))

    def seldom(self, then: Callable[[], Real], otherwise: Real) -> Real:
        """Like `where`, but the code of `then` is skipped unless some lane needs it."""
        builder = self.origin.builder
        before = builder.block
        with builder.if_then(self.anywhere(), likely=False):
            mixed, inside = self.where(then(), otherwise), builder.block
        joined = builder.phi(otherwise.value.type)
        joined.add_incoming(otherwise.value, before)
        joined.add_incoming(mixed.value, inside)
        return Real(builder, joined)


@dataclass(frozen=True, eq=False)
class Bits:
    """Unsigned words of 64 bits or, after `narrow`, 32."""

    builder: ir.IRBuilder
    value: ir.Value

    def _binary(self, name: str, other: Any) -> "Bits":
        raw = other.value if isinstance(other, Bits) else _constant(self.value, other)
        return Bits(self.builder, getattr(self.builder, name)(self.value, raw))

    def __add__(self, other: "Bits | int") -> "Bits":
        return self._binary("add", other)

    def __and__(self, other: "Bits | int") -> "Bits":
        return self._binary("and_", other)

    def __or__(self, other: "Bits | int") -> "Bits":
        return self._binary("or_", other)

    def __xor__(self, other: "Bits | int") -> "Bits":
        return self._binary("xor", other)

    def __lshift__(self, count: int) -> "Bits":
        return self._binary("shl", count)

    def __rshift__(self, count: int) -> "Bits":
        return self._binary("lshr", count)

    def rotate_left(self, count: int) -> "Bits":
        return (self << count) | (self >> (64 - count))

    def real(self) -> Real:
        kind = _like(self.value, DOUBLE if _is_wide(self.value) else SINGLE)
        return Real(self.builder, self.builder.bitcast(self.value, kind))

    def narrow(self) -> "Bits":
        return Bits(self.builder, self.builder.trunc(self.value, _like(self.value, HALF_WORD)))


def bits_of(number: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", number))[0])
