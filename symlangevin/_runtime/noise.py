"""Normal variates, a lane's worth at a time: xoshiro256++ (Blackman and Vigna) and Box-Muller.

The transform runs in single precision, which takes far less time. A variate is then good to about
1e-7 and at most 7.4 in size: some 1e14 independent draws would be needed to tell.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from .._arrays import Array
from .lanes import LANES, WIDTH, row_pointer, store
from .products import HELPER
from .simd import Bits, Real, bits_of

_SINE = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(7)]
_COSINE = [(-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(7)]
_ONE, _ROOT_HALF, _TWO_TO_23, _MANTISSA = 0x3F800000, 0x3F3504F3, 0x4B000000, 0x7FFFFF
"""The bits of some singles."""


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


def _minus_two_log(u: Real) -> Real:
    """Of a single in (0, 1], by the series of atanh."""
    moved = u.bits() + (_ONE - _ROOT_HALF)
    k = ((moved >> 23) | _TWO_TO_23).real() - (2.0**23 + 127)
    mantissa = ((moved & _MANTISSA) + _ROOT_HALF).real()
    s = (mantissa - 1) / (mantissa + 1)
    return k * (-2 * math.log(2)) + s * (s * s).polynomial([-4 / (2 * n + 1) for n in range(5)])


def _box_muller(word: Bits) -> tuple[Real, Real]:
    """40 bits give the radius and 23 an angle in a half turn; the last is the radius's sign."""
    uniform = 2 - ((word >> 12) & (2**52 - 2**12) | bits_of(1.0)).real()
    low = word.narrow()
    radius = abs(_minus_two_log(uniform.narrow())).llvm("sqrt")
    radius = (radius.bits() ^ ((low >> 23) << 31)).real()
    angle = (((low & _MANTISSA) | _ONE).real() - 1.5) + 2.0**-24
    square = angle * angle
    cosine, sine = square.polynomial(_COSINE), angle * square.polynomial(_SINE)
    return (radius * cosine).widen(), (radius * sine).widen()


@intrinsic
def normal_pair(typing: Any, stream: Any) -> Any:
    """`normal_pair(stream)`: two independent variates in each lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [context.get_constant(types.intp, k) for k in range(4)]
        pointers = [row_pointer(context, builder, stream, args[0], row) for row in rows]
        state = [Bits(builder, builder.load(pointer, align=8)) for pointer in pointers]
        word = next_word(state)
        for part, pointer in zip(state, pointers, strict=True):
            builder.store(part.value, pointer, align=8)
        pair = [normal.value for normal in _box_muller(word)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(LANES, 2)(stream), lower


@njit(**HELPER)
def fill_normals(stream: Any, out: Any) -> None:
    """Fill an even number of rows."""
    row = 0
    while row < out.shape[0]:
        first, second = normal_pair(stream)
        store(out, row, first)
        store(out, row + 1, second)
        row += 2
