"""A function that another compiler made, as a kernel: it is called for one lane at a time.

Its machine code is called by address, so nothing is compiled a second time. A function that needs
the interpreter is called through Python instead.
"""

import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._arrays import Floats, Ints
from .kernel import Kernel
from .lapack import lane_count

_NATIVE, _PYTHON, _DIM, _SIZE, _HAS_VALUE = range(5)
"""The places in a kernel's `sizes`."""
_VECTOR = types.Array(types.float64, 1, "C")
_SOURCE = f"from {__name__} import lane_by_lane as kernel\n"


class Function(Protocol):
    """From one vector of doubles to another. It must be picklable, and may compile on first use."""

    def entry(self) -> "Native | Callable[[Floats], Floats]": ...


class Native:
    """A Numba function of a vector, which gives a tuple of one vector. It must not use Python."""

    def __init__(self, dispatcher: Any) -> None:
        """It may take the vector as `*args`: machine code passes a tuple's members one by one."""
        takes_tuple = inspect.getfullargspec(dispatcher.py_func).varargs is not None
        arguments = (types.UniTuple(_VECTOR, 1) if takes_tuple else _VECTOR,)
        dispatcher.compile(arguments)
        self._result = result = dispatcher.overloads[arguments]
        (vector,) = result.signature.return_type
        if (vector.dtype, vector.ndim) != (types.float64, 1):
            raise TypeError(f"the function gives {vector}, not a vector of doubles")
        self.address = int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@dataclass(frozen=True, eq=False)
class Foreign(Kernel):
    """`sizes` holds the addresses only once it is linked, since they differ in each process."""

    function: Function

    @classmethod
    def of(
        cls, function: Function, dim: int, size: int, cost: float, *, has_value: bool
    ) -> "Foreign":
        """With `has_value`, the function gives a potential and then its gradient."""
        sizes = np.array([0, 0, dim, size, has_value], np.int64)
        return cls(_SOURCE, np.zeros(0), sizes, dim + size + 1, size, cost, function)

    def linked_sizes(self, width: int) -> Ints:
        if (link := vars(self).get("_link")) is None:
            link = vars(self).setdefault("_link", self._linked())  # Threads must agree on one.
        return link[0]

    def _linked(self) -> tuple[Ints, object]:
        """With the object that the address points into, to keep it alive."""
        entry, sizes = self.function.entry(), self.sizes.copy()
        if isinstance(entry, Native):
            sizes[_NATIVE] = entry.address
            return sizes, entry
        callback = _Callback(entry, int(sizes[_DIM]), int(sizes[_SIZE] + sizes[_HAS_VALUE]))
        sizes[_PYTHON] = id(callback)
        return sizes, callback

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name != "_link"}


class _Callback:
    """Is given the address of a point, which is followed by room for the answer."""

    def __init__(self, function: Callable[[Floats], Floats], dim: int, size: int) -> None:
        self._function, self._dim, self._lock = function, dim, threading.Lock()
        self._buffer = np.ctypeslib.as_ctypes_type(np.float64) * (dim + size)

    def __call__(self, address: int) -> None:
        numbers = np.ctypeslib.as_array(self._buffer.from_address(address))
        with self._lock:
            numbers[self._dim :] = self._function(numbers[: self._dim].copy())


def lane_by_lane(
    x: Any, auxiliary: Any, out: Any, value: Any, want: bool, reals: Any, sizes: Any, work: Any
) -> None:
    """A lane that repeats the one before it, as spare lanes do, is not computed again."""
    dim, size, has_value = sizes[_DIM], sizes[_SIZE], sizes[_HAS_VALUE]
    width, given, results, room = lane_count(x), _doubles(x), _doubles(out), _doubles(work)
    for lane in range(width):
        is_new = lane == 0
        for j in range(dim):
            is_new |= room[j] != given[j * width + lane]
            room[j] = given[j * width + lane]
        if is_new and sizes[_PYTHON]:
            _call_python(sizes[_PYTHON], room)
        elif is_new:
            _call_native(sizes[_NATIVE], room, dim, size + has_value)
        # Where the potential is not finite, the gradient must show it too.
        is_outside = has_value and not abs(room[dim]) < np.inf
        for j in range(size):
            results[j * width + lane] = np.nan if is_outside else room[dim + has_value + j]
        if has_value:
            _doubles(value)[lane] = room[dim] if room[dim] > -np.inf else np.nan  # An overflow.


@intrinsic
def _doubles(typing: Any, array: Any) -> Any:
    """A pointer to the first of its numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(types.float64)(array), lower


@intrinsic
def _call_python(typing: Any, callback: Any, room: Any) -> Any:
    """An exception in it, such as Ctrl-C, ends the kernel and reaches its caller."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        python = context.get_python_api(builder)
        state = python.gil_ensure()
        address = python.long_from_ssize_t(builder.ptrtoint(args[1], cgutils.intp_t))
        answer = python.call_function_objargs(builder.inttoptr(args[0], python.pyobj), [address])
        python.decref(address)
        python.decref(answer)
        python.gil_release(state)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.int64, room), lower


@intrinsic
def _call_native(typing: Any, address: Any, room: Any, dim: Any, size: Any) -> Any:
    """Put the answer after the point. It is NaN if the function raises an exception."""
    gives = types.UniTuple(_VECTOR, 1)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, room, dim, size = args
        point, step = context.make_array(_VECTOR)(context, builder), cgutils.intp_t(8)
        context.populate_array(
            point, data=room, shape=[dim], strides=[step], itemsize=step, meminfo=None
        )
        convention = context.call_conv
        kind = convention.get_function_type(gives, [_VECTOR]).as_pointer()
        status, answer = convention.call_function(
            builder, builder.inttoptr(address, kind), gives, [_VECTOR], [point._getvalue()]
        )
        with builder.if_else(status.is_error) as (failed, succeeded):
            with failed, cgutils.for_range(builder, size) as loop:
                place = builder.gep(room, [builder.add(dim, loop.index)])
                builder.store(ir.DoubleType()(np.nan), place)
            with succeeded:
                vector = builder.extract_value(answer, 0)
                parts = context.make_array(_VECTOR)(context, builder, vector)
                _take(builder, parts, builder.gep(room, [dim]), size)
        return context.get_dummy_value()

    return types.none(types.int64, room, types.int64, types.int64), lower


def _take(builder: Any, vector: Any, target: Any, size: Any) -> None:
    """Copy a vector, and give up our reference to it. Kernels count no references themselves."""
    stride = builder.extract_value(vector.strides, 0)
    with cgutils.for_range(builder, size) as loop:
        source = cgutils.pointer_add(builder, vector.data, builder.mul(loop.index, stride))
        builder.store(builder.load(source), builder.gep(target, [loop.index]))
    with builder.if_then(cgutils.is_not_null(builder, vector.meminfo)):
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        release = cgutils.get_or_insert_function(builder.module, kind, "NRT_MemInfo_release")
        builder.call(release, [builder.bitcast(vector.meminfo, cgutils.voidptr_t)])
