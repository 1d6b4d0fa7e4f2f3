"""Normal variates, a lane's worth at a time: xoshiro256++ (Blackman and Vigna) and Box-Muller."""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from ..._arrays import Array
from ..._codegen.formulas import log_of_normal
from ..._codegen.lanes import LANES, WIDTH, row_pointer, store
from ..._codegen.products import HELPER
from ..._codegen.simd import Bits, Real, bits_of

_SINE = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(10)]
_COSINE = [(-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(11)]


def new_stream(seed: int, *key: int) -> Array:
    """A generator state for each lane. Streams with different keys are independent."""
    sequence = np.random.SeedSequence(seed, spawn_key=key)
    return sequence.generate_state(4 * WIDTH, np.uint64).reshape(4, WIDTH)


def next_word(state: list[Bits]) -> Bits:
    """One step of xoshiro256++, which updates `state` in place."""
    a, b, c, d = state
    word = (a + d).rotate_left(23) + a
    c, d = c ^ a, d ^ b
    state[:] = a ^ d, b ^ c, c ^ (b << 17), d.rotate_left(45)
    return word


def _from_one_to_two(word: Bits) -> Real:
    return ((word >> 12) | bits_of(1.0)).real()


def _box_muller(first: Bits, second: Bits) -> tuple[Real, Real]:
    """The angle covers a half turn; a spare bit, as the sign of the radius, gives the rest."""
    radius = abs(2 * log_of_normal(2 - _from_one_to_two(first))).llvm("sqrt")
    radius = (radius.bits() ^ ((second >> 11) << 63)).real()
    angle = _from_one_to_two(second) - 1.5
    square = angle * angle
    return radius * square.polynomial(_COSINE), radius * angle * square.polynomial(_SINE)


@intrinsic
def _normal_pair(typing: Any, stream: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [context.get_constant(types.intp, k) for k in range(4)]
        pointers = [row_pointer(context, builder, stream, args[0], row) for row in rows]
        state = [Bits(builder, builder.load(pointer, align=8)) for pointer in pointers]
        words = next_word(state), next_word(state)
        for word, pointer in zip(state, pointers, strict=True):
            builder.store(word.value, pointer, align=8)
        pair = [normal.value for normal in _box_muller(*words)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(LANES, 2)(stream), lower


@njit(**HELPER)
def fill_normals(stream: Any, out: Any) -> None:
    """Fill an even number of rows."""
    row = 0
    while row < out.shape[0]:
        first, second = _normal_pair(stream)
        store(out, row, first)
        store(out, row + 1, second)
        row += 2
