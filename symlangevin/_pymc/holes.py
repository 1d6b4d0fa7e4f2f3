"""Follow data that are not finite, entry by entry, to prove that they do not count.

A formula holds finite numbers only, so 0 stands in for NaN, and a huge number for infinity. That is
exact where a switch on data leaves the entry out, or where a function has reached its limit. A
tensor's `holes` is 0 at an entry that is exact, infinite at one that stands for that infinity, and
NaN at any other. Inside a scan it may have the steps as its first axis.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.tensor.elemwise import Elemwise

from .._arrays import Array
from .graphs import name_of
from .numbers import perform
from .spans import FALSE, TRUE, truth
from .tensors import Data, PerStep, Tensor

_KEEP_LIMITS = {
    *("Add", "Sub", "Neg", "Abs", "Sum", "Maximum", "Minimum", "Max", "Min", "Cast"),
    *("Exp", "Expm1", "Sigmoid", "Softplus", "Log1mexp", "Tanh", "Erf", "Erfc"),
    *("LogAddExp", "LogSumExp", "Softmax", "LogSoftmax"),
}
"""These treat a huge number as they treat infinity, whatever their finite arguments are."""
_COMPARISONS = {"LT", "GT", "LE", "GE", "EQ", "NEQ"}
_MIXING = ("Cholesky", "Solve", "Det", "SLogDet", "MatrixInverse", "Scan", "sparse")


def holes_after(
    node: Any, inputs: Sequence[Tensor], outputs: Sequence[Tensor], *, only_moves: bool
) -> list[Array | None]:
    """With `only_moves`, the operation does no arithmetic on the entries."""
    if all(part.holes is None for part in inputs):
        return [None] * len(outputs)
    counts = [len(part.value) for part in inputs if isinstance(part, PerStep)]
    counts += [len(p.holes) for p in inputs if p.holes is not None and p.holes.ndim > len(p.shape)]
    done: dict[object, list[Array]] = {}
    rows = []
    for step in range(counts[0]) if counts else [0]:
        samples = [_sample(node, k, part, step) for k, part in enumerate(inputs)]
        key = tuple(sample.tobytes() for sample in samples) if counts else None
        if key not in done:
            found = _propagated(node, inputs, samples, only_moves)
            done[key] = [*map(np.broadcast_to, cycle(found), (own.shape for own in outputs))]
        rows.append(done[key])
    whole = [np.array(own) if counts else own[0] for own in zip(*rows, strict=True)]
    return [holes if holes.any() else None for holes in whole]


def _sample(node: Any, position: int, part: Tensor, step: int) -> Array:
    """Values that stand for the input's: its holes, and elsewhere a number of the right sign. Whole
    numbers that are data stay as they are, since they may be indexes."""
    is_real = node.inputs[position].dtype.startswith("float")
    if isinstance(part, Data):
        value = np.asarray(part.value[step] if isinstance(part, PerStep) else part.array)
        return np.where(np.isfinite(value), np.sign(value), value) if is_real else value
    sample = np.full(part.shape, -1.0 if part.span.high <= (0.0, 0) else 1.0)
    if part.holes is None:
        return sample
    holes = part.holes[step] if part.holes.ndim > len(part.shape) else part.holes
    return np.where(holes == 0, sample, holes)


@np.errstate(all="ignore")
def _propagated(
    node: Any, inputs: Sequence[Tensor], samples: list[Array], only_moves: bool
) -> list[Array]:
    name, holes = name_of(node), [_holes(sample) for sample in samples]
    if name == "Switch":
        return [_switched(inputs[0], samples[0], holes)]
    if name in _COMPARISONS:  # An infinity that meets a finite number compares as its stand-in.
        is_void = np.isnan(holes[0] + holes[1]) | ((holes[0] != 0) & (holes[1] != 0))
        return [np.where(is_void, np.nan, 0.0)]
    is_real = all(output.dtype.startswith("float") for output in node.outputs)
    keeps = is_real and (only_moves or name in _KEEP_LIMITS or _scales(name, inputs, holes))
    if isinstance(node.op, Elemwise):
        found = _holes(perform(node, samples)[0]) if keeps else np.nan
        return [np.where(np.any(np.broadcast_arrays(*holes), axis=0), found, 0.0)]
    if not is_real or name.startswith(_MIXING) or (isinstance(node.op, OpFromGraph) and not keeps):
        return [np.array(np.nan)]
    if not keeps:
        samples = [np.where(np.isinf(s), np.nan, s) if s.dtype.kind == "f" else s for s in samples]
    return [*map(_holes, perform(node, samples))]


def _scales(name: str, inputs: Sequence[Tensor], holes: Sequence[Array]) -> bool:
    """Whether it multiplies or divides the holes by numbers whose signs are known."""
    has_signs = all(
        isinstance(part, Data) or not part.span.has_zero or own.all()
        for part, own in zip(inputs, holes, strict=True)
    )
    return has_signs and (name == "Mul" or (name == "TrueDiv" and not holes[1].any()))


def _holes(sample: Any) -> Array:
    return np.where(np.isfinite(sample), 0.0, sample)


def _switched(condition: Tensor, sample: Array, holes: Sequence[Array]) -> Array:
    then, otherwise = holes[1:]
    if isinstance(condition, Data):
        found = np.where(sample != 0, then, otherwise)
    elif (settled := truth(condition.span)) in (TRUE, FALSE):
        return then if settled == TRUE else otherwise
    else:  # An entry that is infinite on one side may be infinite.
        found = np.where(then == 0, otherwise, np.where(otherwise == 0, then, then + otherwise))
    return np.where(holes[0] == 0, found, np.nan)
