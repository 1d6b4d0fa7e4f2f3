"""What is taken from a PyMC model, once: its graphs, its names and a copy of its data.

The graphs are on plain tensors. A placeholder stands in them for each free variable.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace
from pytensor.sparse import as_sparse_variable
from scipy import sparse

from .._compiler.lower.declare import by_name
from .._fit.labels import Labels
from ..errors import ModelError
from .domains import Domain
from .graphs import PARAMETER_CHECK, has_dims, is_random, name_of, replaced, without, without_dims
from .labels import ModelLabels
from .numbers import Watcher, evaluate

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Free:
    """A free variable. `value` stands for it in the graphs, and `raw` for what PyMC would sample.

    `backward` gives the first from the second, and `forward` the reverse. Those, `log_jacobian` and
    the bounds of `domain` may read the values of earlier variables. `totals` has what it must add
    up to along some axes. It `is_plain` if PyMC maps it by an exponential or a sigmoid at most.
    """

    name: str
    value: Any
    raw: Any
    backward: Any
    forward: Any
    log_jacobian: Any
    shape: Any
    domain: Domain | None
    totals: Mapping[int, float]
    is_plain: bool


@dataclass(frozen=True, eq=False)
class View:
    """How a library reports its model: the arrays that are `shown`, if not all; the new name of
    each free variable that has given its own to a deterministic; and attributes for each group."""

    shown: tuple[str, ...] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)
    attrs: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Source:
    """`stand_ins` has the graph that stands for each random variable, with the free ones first.
    `shared` has the value of each shared variable, by its storage, which a clone keeps.
    `lengths` has the variables that hold the dimensions' lengths. `frozen_data` are the `pm.Data`
    that were made constants, and `term_dims` the axes of each term that has named ones."""

    free: tuple[Free, ...]
    terms: Mapping[str, Any]
    observed: Mapping[str, Any]
    deterministics: Mapping[str, Any]
    stand_ins: Mapping[Any, Any]
    data: Mapping[str, Any]
    frozen_data: Mapping[str, Any]
    term_dims: Mapping[str, tuple[str, ...]]
    lengths: Mapping[str, Any]
    shared: Mapping[Any, Any]
    dims: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, Any]
    start: Mapping[str, Any]
    checks_bounds: bool
    view: View = View()

    @property
    def named(self) -> dict[str, Any]:
        """What a result's draws hold."""
        return {free.name: free.value for free in self.free} | {**self.deterministics}

    @cached_property
    def labels(self) -> Labels:
        return ModelLabels.of(self.dims, self.coords)

    @cached_property
    def shapes(self) -> dict[Any, Shape]:
        """Of each `value` and each `raw`."""
        zeros: dict[Any, Any] = {}
        for free in self.free:
            (lengths,) = self.evaluate([free.shape], zeros)
            zeros[free.value] = np.zeros(tuple(map(int, lengths)), free.value.dtype)
            (zeros[free.raw],) = self.evaluate([free.forward], zeros)
        return {variable: np.shape(array) for variable, array in zeros.items()}

    def value_of(self, variable: Any) -> Any:
        """Of a shared variable, and else `None`. One that only a later observable reads has its
        value of now."""
        if not isinstance(variable, SharedVariable):
            return None
        found = self.shared.get(variable.container)
        return variable.get_value() if found is None else found

    def evaluate(
        self, graphs: Sequence[Any], given: Mapping[Any, Any], watcher: Watcher | None = None
    ) -> list[Any]:
        return evaluate(graphs, given, self.value_of, watcher)

    def fixed(self, graphs: Sequence[Any]) -> list[Any]:
        """The values of graphs that depend on no unknown, but perhaps on one's shape."""
        return self.evaluate(graphs, {v: np.zeros(n, v.dtype) for v, n in self.shapes.items()})

    def lowered(self, graphs: Sequence[Variable]) -> list[Any]:
        """Graphs on the model's own variables, as graphs on the placeholders."""
        return lowered(graphs, self.stand_ins, checks_bounds=self.checks_bounds)

    def frozen(self, graphs: Sequence[Any], raw: Collection[str]) -> list[Any]:
        """A copy with the data as constants, and the variables named in `raw` transformed."""
        backward = {free.value: free.backward for free in self.free if free.name in raw}

        def stand_in(variable: Any) -> Any:
            if name_of(variable.owner) == "TensorFromXTensor":
                return pt.constant(self.evaluate([variable], {})[0])
            if (value := self.value_of(variable)) is None:
                return backward.get(variable)
            return as_sparse_variable(value) if sparse.issparse(value) else pt.constant(value)

        return clone_replace(replaced(graphs, stand_in))

    def with_names(self, names: Mapping[str, str]) -> "Source":
        """With some free variables renamed. Their placeholders are too, so this one is spent."""
        for free in (free for free in self.free if free.name in names):
            free.value.name = names[free.name]
            free.raw.name = names[free.name] + free.raw.name.removeprefix(free.name)
        return replace(
            self,
            free=tuple(replace(free, name=free.value.name) for free in self.free),
            dims={names.get(name, name): dims for name, dims in self.dims.items()},
            start={names.get(name, name): value for name, value in self.start.items()},
        )

    def with_data(self, mapping: Any, coords: Any) -> "Source":
        """As `pm.set_data` does it: a dimension takes the length of the data on it."""
        shared, labels = dict(self.shared), {**self.coords, **by_name(coords, "coords")}
        lengths = {dim: len(labels[dim]) for dim in by_name(coords, "coords")}
        for name, value in _by_name(mapping).items():
            if name not in self.data:
                raise ModelError(
                    f"with_data was given {name}, which is no pm.Data of this model. "
                    f"Those are: {', '.join(self.data) or 'none'}."
                )
            shared[self.data[name].container] = array = _as_data(self.data[name], value)
            lengths |= dict(zip(self.dims.get(name, ()), array.shape, strict=False))
        for dim, length in lengths.items():
            if isinstance(self.lengths.get(dim), SharedVariable):
                shared[self.lengths[dim].container] = np.array(length)
        return replace(self, shared=shared, coords=labels)


def lowered(
    graphs: Sequence[Any], stand_ins: Mapping[Any, Any], *, checks_bounds: bool
) -> list[Any]:
    """A pickled copy knows the model's random variables by their names."""
    by_own_name = {random.name: graph for random, graph in stand_ins.items() if random.owner}

    def stand_in(variable: Any) -> Any:
        found = stand_ins.get(variable)
        if found is None and is_random(variable.owner):
            found = by_own_name.get(variable.name)
        return found if found is not None and has_dims(found) == has_dims(variable) else None

    plain = replaced(without_dims(replaced(graphs, stand_in)), _unsummed)
    return plain if checks_bounds else without(plain, [PARAMETER_CHECK])


def _unsummed(variable: Any) -> Any:
    """`pm.CAR` sums one number along an axis that it lacks, on which PyTensor's Python fails."""
    is_void = name_of(node := variable.owner) == "Sum" and not node.inputs[0].ndim and node.op.axis
    return node.inputs[0].astype(variable.dtype) if is_void else None


def _by_name(mapping: Any) -> dict[str, Any]:
    if isinstance(mapping, Mapping):
        mapping = {k.name if isinstance(k, SharedVariable) else k: v for k, v in mapping.items()}
    return by_name(mapping, "data")


def _as_data(variable: Any, value: Any) -> Any:
    try:
        given = np.asarray(value, float)
    except (TypeError, ValueError):
        raise ModelError(f"The new {variable.name} is not an array of numbers. Give one.") from None
    with np.errstate(invalid="ignore"):
        array = given.astype(variable.dtype)
    is_cut = array.dtype.kind != "f" and (array != given).any()
    if is_cut or array.ndim != variable.ndim or np.ma.is_masked(value):
        raise ModelError(
            f"The pm.Data {variable.name} holds {variable.dtype} on {variable.ndim} axes, with "
            f"none missing, and the new values, of shape {given.shape}, do not. Convert them."
        )
    return array
