"""A kernel of our own around a generated one, which it calls by address.

To its caller it is a kernel like any other. So all its arrays travel in the three that a kernel
takes, and the head of `sizes` says where each begins. The inner kernel's are number 0.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from .._arrays import Floats, Ints
from .kernel import Kernel, rows, run_kernel
from .lanes import WIDTH, row_pointer, slice_of
from .products import HELPER

_ADDRESS, MODE = 0, 1
_MOST_ARRAYS = 16
_INTEGERS, _REALS, _SPACES, _HEAD = (2 + k * _MOST_ARRAYS for k in range(4))


class _Scratch(threading.local):
    """Each thread's work buffer. It can take hundreds of MB, too many to make for each call."""

    rows: Floats | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Scratch, ()


@dataclass(frozen=True, eq=False)
class Wrapper(Kernel):
    inner: Kernel
    _scratch: _Scratch = field(default_factory=_Scratch, repr=False)

    @classmethod
    def of(
        cls,
        function: Callable[..., None],
        inner: Kernel,
        arrays: tuple[Sequence[Ints], Sequence[Floats], Sequence[int]],
        cost: float,
    ) -> "Wrapper":
        """`arrays` are its own integers, reals and numbers of work rows, each counted from 1."""
        integers = [inner.sizes, *map(np.ravel, arrays[0])]
        reals, spaces = [inner.reals, *map(np.ravel, arrays[1])], [inner.work_rows, *arrays[2]]
        head = np.zeros(_HEAD, np.int64)
        for table, first, lengths in (
            (_INTEGERS, _HEAD, [*map(len, integers)]),
            (_REALS, 0, [*map(len, reals)]),
            (_SPACES, 0, spaces),
        ):
            head[table : table + len(lengths) + 1] = np.cumsum([first, *lengths])
        source = f"from {function.__module__} import {function.__name__} as kernel\n"
        sizes = np.concatenate([head, *integers], dtype=np.int64)
        return cls(
            source, np.concatenate(reals), sizes, sum(spaces), inner.size, inner.cost + cost, inner
        )

    def in_mode(self, mode: int, size: int) -> "Wrapper":
        """The same kernel, asked for `size` other outputs."""
        sizes = self.sizes.copy()
        sizes[MODE] = mode
        return replace(self, sizes=sizes, size=size)

    def space(self, number: int) -> slice:
        """The rows of the work buffer that one of its arrays takes."""
        return slice(*self.sizes[_SPACES + number : _SPACES + number + 2])

    def linked_sizes(self, width: int) -> Ints:
        assert width == WIDTH, "single paths run on the generated kernel itself"
        self.sizes[_ADDRESS] = self._inner_address
        self.sizes[_HEAD : _HEAD + len(self.inner.sizes)] = self.inner.linked_sizes(WIDTH)
        return self.sizes

    def scratch(self) -> Floats:
        if self._scratch.rows is None:
            self._scratch.rows = rows(self.work_rows)
        return self._scratch.rows

    @cached_property
    def _inner_address(self) -> int:
        return self.inner.address(WIDTH)

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name != "_inner_address"}


def _part(table: int) -> Any:
    """`part(array, sizes, number)`, written in place: as a call, each would be compiled apart."""

    def typer(typing: Any, array: Any, sizes: Any, number: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first, stop = (
                builder.load(
                    row_pointer(
                        context, builder, sizes, args[1], builder.add(args[2], args[2].type(at))
                    )
                )
                for at in (table, table + 1)
            )
            return slice_of(context, builder, array, args[0], first, builder.sub(stop, first))

        return array(array, sizes, types.intp), lower

    return intrinsic(typer)


integers, numbers, space = map(_part, (_INTEGERS, _REALS, _SPACES))


@njit(**HELPER)
def run_inner(x: Any, out: Any, value: Any, want: bool, reals: Any, sizes: Any, work: Any) -> None:
    call = sizes[_ADDRESS], numbers(reals, sizes, 0), integers(sizes, sizes, 0)
    run_kernel((*call, space(work, sizes, 0)), x, x, out, value, want)
