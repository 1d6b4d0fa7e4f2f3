"""Run PyTensor's operations in NumPy. Its own `eval` would take seconds to compile them."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.tensor.random.type import RandomType

from .tensors import Unsupported, name_of

_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(np.add, map(_counted, terms)),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Alloc": lambda value, *shape: np.broadcast_to(value, tuple(map(int, shape))),
    "AllocEmpty": lambda *shape: np.zeros(tuple(map(int, shape))),
    "Second": lambda like, value: np.broadcast_arrays(like, value)[1],
    "Cast": lambda value: value,
    "Clip": np.clip,
    "Dot": np.matmul,
    "Softplus": lambda x: np.logaddexp(0, x),
    "Log1mexp": lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}
"""Those that PyTensor would run entry by entry, or for which it would copy."""
CHECKS = ("CheckParameterValue", "CheckAndRaise", "Assert")


def _counted(value: Any) -> Any:
    return value.astype(np.int64) if value.dtype == bool else value


def perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    op, name = node.op, name_of(node)
    if any(isinstance(variable.type, RandomType) for variable in node.inputs):
        raise Unsupported(f"random numbers ({op}), as a minibatch or a simulator does")
    if name in CHECKS:
        return [inputs[0]]
    with np.errstate(all="ignore"):
        if name in _ON_ARRAYS:
            found = np.asarray(_ON_ARRAYS[name](*inputs))
            return [found.astype(node.outputs[0].dtype, copy=False)]
        if isinstance(op, OpFromGraph):
            return _inner(op, inputs)
        if name == "Scan":
            return _scan(op, inputs)
        return _batched(node, inputs) if hasattr(op, "core_op") else _plain(node, inputs)


def _plain(node: Any, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, list(inputs), storage)
    except NotImplementedError:
        raise Unsupported(f"{node.op}, which has no Python version") from None
    return [cell[0] for cell in storage]


def _batched(node: Any, inputs: Sequence[Any]) -> list[Any]:
    count = node.op.batch_ndim(node)
    batch = np.broadcast_shapes(*(value.shape[:count] for value in inputs))
    core = node.op.core_op.make_node(*(variable[(0,) * count] for variable in node.inputs))
    whole = [np.broadcast_to(value, batch + value.shape[count:]) for value in inputs]
    rows = [perform(core, [np.array(value[at]) for value in whole]) for at in np.ndindex(batch)]
    return [np.reshape(part, batch + np.shape(part[0])) for part in zip(*rows, strict=True)]


def evaluate(variable: Any, known: dict[Any, Any], leaf: Callable[[Any], Any]) -> Any:
    """`leaf` gives a value for a variable that is not to be computed, and else `None`."""
    if variable not in known:
        if (value := leaf(variable)) is not None or variable.owner is None:
            known[variable] = value
        else:
            inputs = [evaluate(part, known, leaf) for part in variable.owner.inputs]
            known.update(zip(variable.owner.outputs, perform(variable.owner, inputs), strict=True))
    return known[variable]


def _inner(op: Any, inputs: Sequence[Any]) -> list[Any]:
    known = dict(zip(op.inner_inputs, inputs, strict=True))
    return [evaluate(output, known, _constant) for output in op.inner_outputs]


def _constant(variable: Any) -> Any:
    return variable.data if isinstance(variable, Constant) else None


def scan_taps(op: Any) -> list[tuple[int, ...]]:
    """The lags of each state, for a scan that is a plain recurrence."""
    info = op.info
    if info.as_while or info.mit_mot_in_slices or info.n_untraced_sit_sot:
        raise Unsupported("a scan with a stopping condition, random numbers or a gradient in it")
    return [*info.mit_sot_in_slices, *info.sit_sot_in_slices]


def _scan(op: Any, inputs: Sequence[Any]) -> list[Any]:
    taps, steps = scan_taps(op), int(inputs[0])
    states = [np.array(buffer) for buffer in (*op.outer_mitsot(inputs), *op.outer_sitsot(inputs))]
    others = []
    for t in range(steps):
        rows = [np.asarray(sequence[t]) for sequence in op.outer_seqs(inputs)]
        for state, own in zip(states, taps, strict=True):
            rows += [np.asarray(state[t + lag - min(own)]) for lag in own]
        found = _inner(op, [*rows, *op.outer_non_seqs(inputs)])
        for state, own, value in zip(states, taps, found, strict=False):
            state[t - min(own)] = value
        others.append(found[len(states) :])
    return [*states, *map(np.array, zip(*others, strict=True))]
