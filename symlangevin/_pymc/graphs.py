"""Read and rebuild PyTensor graphs. A user's own graph is never changed."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.type import RandomType
from scipy import sparse

from .._fit.identity import digest

PARAMETER_CHECK = "CheckParameterValue"
CHECKS = (PARAMETER_CHECK, "CheckAndRaise", "Assert")
"""PyMC's own makes a log density minus infinity where it fails. The others raise an exception."""
GRADIENT_TWEAKS = ("ZeroGrad", "DisconnectedGrad", "UndefinedGrad", "GradClip", "GradScale")
"""Each is the identity, with a gradient that is not the true one."""
_LIBRARIES = ("pytensor.", "pymc.")
_ADDRESS = re.compile(r"0x[0-9a-f]+")


def lenient_rewrites() -> Any:
    """A context in which PyTensor calls no C compiler, and skips a rewrite that fails."""
    return pytensor.config.change_flags(cxx="", on_opt_error="ignore")


def core_of(node: Any) -> Any:
    """The operation, or the one that it applies to each entry or each matrix."""
    inner = {"Elemwise": "scalar_op", "Blockwise": "core_op"}.get(type(node.op).__name__)
    return getattr(node.op, inner) if inner else node.op


def name_of(node: Any) -> str:
    """Of `core_of`. A user's own operation never has the name of one of PyTensor's."""
    return "" if node is None else class_name(core_of(node))


def class_name(thing: Any) -> str:
    kind = type(thing)
    if kind.__module__.startswith("pytensor.sparse"):
        return f"sparse.{kind.__name__}"
    return kind.__name__ if kind.__module__.startswith(_LIBRARIES) else f"custom {kind.__name__}"


def has_dims(variable: Any) -> bool:
    """Whether it is a tensor with named axes, as `pymc.dims` makes."""
    return hasattr(variable.type, "dims")


def is_random(node: Any) -> bool:
    return node is not None and any(isinstance(part.type, RandomType) for part in node.inputs)


def all_nodes(outputs: Sequence[Any]) -> Iterator[Any]:
    """With those inside scans and compound operations."""
    for node in toposort(outputs):
        yield node
        yield from all_nodes(getattr(core_of(node), "inner_outputs", ()))


def replaced(outputs: Sequence[Any], stand_in: Callable[[Any], Any]) -> list[Any]:
    """`stand_in` gives another graph for a variable, or `None`. It is applied to that graph too."""
    done: dict[Any, Any] = {}
    others: dict[Any, Any] = {}
    nodes: dict[Any, Any] = {}
    stack = list(outputs)
    while stack:
        if (top := stack[-1]) in done:
            stack.pop()
            continue
        if top not in others:
            others[top] = stand_in(top)
        other, node = others[top], top.owner
        needed = [other] if other is not None else [] if node is None else node.inputs
        if waiting := [part for part in needed if part not in done]:
            stack += waiting
        elif other is not None:
            done[top] = done[other]
        elif all(done[part] is part for part in needed):
            done[top] = top
        else:
            if node not in nodes:
                nodes[node] = node.clone_with_new_inputs([done[part] for part in needed])
            done[top] = nodes[node].outputs[top.index]
    return [done[output] for output in outputs]


def without(outputs: Sequence[Any], names: Sequence[str]) -> list[Any]:
    """With each operation of these names replaced by its first input."""
    return replaced(outputs, lambda v: v.owner.inputs[0] if name_of(v.owner) in names else None)


def without_dims(outputs: Sequence[Any]) -> list[Any]:
    """As operations on plain tensors. Only data may still have named axes."""
    if not any(map(has_dims, ancestors(outputs))):  # The rewrites may not even be registered.
        return list(outputs)
    plain = [output.values if has_dims(output) else output for output in outputs]
    return replaced(rewrite_graph(clone_replace(plain), include=("lower_xtensor",)), _uncast)


def _uncast(variable: Any) -> Any:
    """A deterministic's name keeps PyTensor from cancelling the casts about it."""
    if name_of(node := variable.owner) != "TensorFromXTensor":
        return None
    while name_of(node := node.inputs[0].owner) == "ViewOp":
        pass
    return node.inputs[0] if name_of(node) == "XTensorFromTensor" else None


def graph_digest(outputs: Sequence[Any], value_of: Callable[[Any], Any]) -> str:
    """Of the operations, the names of the inputs, and the values that `value_of` gives."""
    found: dict[Any, str] = {}

    def of(variable: Any) -> str:
        if variable not in found:
            value = variable.data if isinstance(variable, Constant) else value_of(variable)
            found[variable] = digest([variable.name if value is None else _plain(value)])
        return found[variable]

    for node in toposort(outputs):
        inner = getattr(core_of(node), "inner_outputs", ())
        parts = [_ADDRESS.sub("", str(node.op)), graph_digest(inner, value_of) if inner else ""]
        own = digest([*parts, *map(of, node.inputs)])
        found |= {output: f"{own}{output.index}" for output in node.outputs}
    return digest([*map(of, outputs)])


def _plain(value: Any) -> Any:
    if sparse.issparse(value):
        return [value.data, *value.nonzero()]
    array = np.asarray(value)
    return array if array.dtype.kind in "biuf" else str(value)
