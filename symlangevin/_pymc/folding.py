"""Compute an operation whose inputs are all data: once, or once for each step of a scan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor.elemwise import Elemwise

from .graphs import name_of
from .ledger import Ledger
from .numbers import evaluate, perform
from .tensors import Data, Known, PerStep, for_each_step


def folded(ledger: Ledger, node: Any, inputs: Sequence[Data]) -> list[Data]:
    name = next((part.name for part in inputs if part.name), "")
    is_data = any(part.is_data for part in inputs)
    changing = [part for part in inputs if isinstance(part, PerStep)]
    if not changing:
        values = perform(node, [part.value for part in inputs])
        return [Known(value, ledger, name, is_data) for value in values]
    is_even = not any(part.is_ragged for part in changing)
    if name_of(node) in ("ScalarFromTensor", "TensorFromScalar"):
        tables = [inputs[0].value]
    elif is_even and _is_quick_on_a_batch(node, inputs):
        tables = _on_all_steps(node, inputs)
    else:
        steps = for_each_step(lambda *values: perform(node, values), inputs)
        tables = [list(own) for own in zip(*steps, strict=True)]
    return [
        Known(table[0], ledger, name, is_data)
        if node.outputs[0].dtype.startswith(("int", "bool")) and _is_steady(table)
        else PerStep(table, changing[0].lead[0], ledger, name, is_data)
        for table in tables
    ]


def _is_quick_on_a_batch(node: Any, inputs: Sequence[Data]) -> bool:
    has_one_table = not any(isinstance(part, PerStep) for part in inputs[1:])
    is_picking = name_of(node) in ("DimShuffle", "Subtensor", "Sum") and has_one_table
    return is_picking or isinstance(node.op, Elemwise) or name_of(node) == "Dot"


def _on_all_steps(node: Any, inputs: Sequence[Data]) -> list[Any]:
    given = [part.type() for part in node.inputs]
    own = node.op.make_node(*given).outputs
    stacked = {
        variable: variable.type.clone(shape=(None, *variable.type.shape))()
        for variable, part in zip(given, inputs, strict=True)
        if isinstance(part, PerStep)
    }
    values = {stacked.get(v, v): part.array for v, part in zip(given, inputs, strict=True)}
    return evaluate(vectorize_graph(own, stacked), values)


def _is_steady(table: Sequence[Any]) -> bool:
    """As a shape usually is."""
    return all(np.array_equal(value, table[0]) for value in table)
