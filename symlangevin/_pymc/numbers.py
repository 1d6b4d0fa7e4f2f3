"""Run PyTensor's operations in NumPy. Its own `eval` would take seconds to compile them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from itertools import zip_longest
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort

from .graphs import CHECKS, is_random, name_of

Watcher = Callable[[Any, Sequence[Any], list[Any]], list[Any]]
"""Sees a node with its inputs and outputs, and gives the outputs to go on with."""
Thunk = Callable[[Sequence[Any]], list[Any]]
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "Alloc": lambda value, *shape: np.broadcast_to(value, tuple(map(int, shape))),
    "AllocEmpty": lambda *shape: np.zeros(tuple(map(int, shape))),
    "Second": lambda like, value: np.broadcast_arrays(like, value)[1],
    "Cast": lambda value: value,
    "TensorFromXTensor": lambda value: value,
    "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    "Dot": np.matmul,
    "Softplus": lambda x: np.logaddexp(0, _real(x)),
    "Log1mexp": lambda x: np.where(
        x < -np.log(2), np.log1p(-np.exp(_real(x))), np.log(-np.expm1(_real(x)))
    ),
}
"""Those that PyTensor would run entry by entry, or for which it would copy."""
_CHAINS = {"Add": np.add, "Mul": np.multiply}


class Unsupported(Exception):
    """Its text completes "... uses"."""


def _real(value: Any) -> Any:
    return np.asarray(value, float)


def perform(
    node: Any,
    inputs: Sequence[Any],
    watcher: Watcher | None = None,
    thunk_of: Callable[[Any], Thunk] | None = None,
) -> list[Any]:
    """A check gives its value, whether or not it holds."""
    op, name = node.op, name_of(node)
    if is_random(node):
        raise Unsupported("random numbers")
    if name in CHECKS:
        return [inputs[0]]
    with np.errstate(all="ignore"):
        if name in _CHAINS:
            parts = (np.asarray(part, node.outputs[0].dtype) for part in inputs)
            return [np.asarray(reduce(_CHAINS[name], parts))]
        if hasattr(op, "core_op") and name != "Dot":
            return _batched(node, inputs, watcher)
        if name in _ON_ARRAYS:
            found = np.asarray(_ON_ARRAYS[name](*inputs))
            return [found.astype(node.outputs[0].dtype, copy=False)]
        if name == "IfElse":
            return list(inputs[1 : 1 + op.n_outs] if inputs[0] else inputs[1 + op.n_outs :])
        if isinstance(op, OpFromGraph):
            return _inner(op, inputs, watcher)
        if name == "Scan" and not op.info.mit_mot_in_slices and not op.info.n_untraced_sit_sot:
            return _scan(op, inputs, watcher)
        try:
            return (thunk_of or _thunk)(node)(inputs)
        except NotImplementedError:
            raise Unsupported(f"{name}, which has no Python version") from None


def _thunk(node: Any) -> Thunk:
    """As a compiled function runs it. `perform` alone depends on what the same operation last ran
    on: it may keep a loop for whole numbers, or for half precision."""
    own = Apply(node.op, [part.type() for part in node.inputs], [v.type() for v in node.outputs])
    storage: dict[Any, list[Any]] = {part: [None] for part in (*own.inputs, *own.outputs)}
    run = own.op.make_thunk(own, storage, {part: [True] for part in storage}, [], impl="py")

    def thunk(inputs: Sequence[Any]) -> list[Any]:
        for cell, value in zip_longest(storage.values(), inputs):
            cell[0] = value
        run()
        return [storage[output][0] for output in own.outputs]

    return thunk


def _batched(node: Any, inputs: Sequence[Any], watcher: Watcher | None) -> list[Any]:
    count = node.op.batch_ndim(node)
    batch = np.broadcast_shapes(*(np.shape(value)[:count] for value in inputs))
    kinds = (part.type.clone(shape=part.type.shape[count:]) for part in node.inputs)
    core = node.op.core_op.make_node(*(kind() for kind in kinds))
    whole = [np.broadcast_to(value, batch + np.shape(value)[count:]) for value in inputs]
    once = cache(_thunk)
    rows = [
        perform(core, [np.array(v[at]) for v in whole], watcher, once) for at in np.ndindex(batch)
    ]
    return [np.reshape(part, batch + np.shape(part[0])) for part in zip(*rows, strict=True)]


def evaluate(
    outputs: Sequence[Any],
    given: Mapping[Any, Any],
    shared: Callable[[Any], Any] | None = None,
    watcher: Watcher | None = None,
) -> list[Any]:
    """`shared` gives the value of an input that is neither a constant nor `given`."""
    known = dict(given)

    def value(variable: Any) -> Any:
        if variable in known:
            return known[variable]
        if isinstance(variable, Constant):
            return variable.data
        if shared is None or (found := shared(variable)) is None:
            raise Unsupported(f"{variable}, which is no variable or data of this model")
        return found

    for node in toposort(outputs, blockers=given):
        inputs = [*map(value, node.inputs)]
        found = perform(node, inputs, watcher)
        found = found if watcher is None else watcher(node, inputs, found)
        known.update(zip(node.outputs, found, strict=True))
    return [*map(value, outputs)]


def _inner(op: Any, inputs: Sequence[Any], watcher: Watcher | None) -> list[Any]:
    given = dict(zip(op.inner_inputs, inputs, strict=True))
    return evaluate(op.inner_outputs, given, watcher=watcher)


def scan_taps(op: Any) -> list[tuple[int, ...]]:
    """The lags of each state."""
    return [*op.info.mit_sot_in_slices, *op.info.sit_sot_in_slices]


def _scan(op: Any, inputs: Sequence[Any], watcher: Watcher | None) -> list[Any]:
    taps, steps = scan_taps(op), int(inputs[0])
    states = [np.array(buffer) for buffer in (*op.outer_mitsot(inputs), *op.outer_sitsot(inputs))]
    others = []
    for t in range(steps):
        rows = [np.asarray(sequence[t]) for sequence in op.outer_seqs(inputs)]
        for state, own in zip(states, taps, strict=True):
            rows += [np.asarray(state[t + lag - min(own)]) for lag in own]
        found = _inner(op, [*rows, *op.outer_non_seqs(inputs)], watcher)
        is_last = op.info.as_while and found.pop()
        for state, own, value in zip(states, taps, found, strict=False):
            state[t - min(own)] = value
        others.append(found[len(states) :])
        if is_last:
            states = [state[: t + 1 - min(own)] for state, own in zip(states, taps, strict=True)]
            break
    return [*states, *map(np.array, zip(*others, strict=True))]
