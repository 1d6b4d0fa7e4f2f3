"""What is taken from a PyMC model, once: its graphs, its names and a copy of its data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.basic import transformed_conditional_logp
from pymc.pytensorf import get_symbolic_rv_shapes
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from .._compiler.lower.declare import by_name
from ..errors import ModelError


@dataclass(frozen=True, eq=False)
class Free:
    """A free variable. `value` stands for it in the log density, and `shape` is a graph on data."""

    random: Any
    value: Any
    transform: Any
    shape: Any


@dataclass(frozen=True, eq=False)
class Source:
    """`shared` has the value of each shared variable, by its storage, which a clone keeps.
    `lengths` has the variables that hold the dimensions' lengths."""

    free: tuple[Free, ...]
    terms: Mapping[str, Any]
    observed: Mapping[Any, Any]
    deterministics: Mapping[str, Any]
    data: Mapping[str, Any]
    lengths: Mapping[str, Any]
    shared: Mapping[Any, Any]
    dims: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, Any]
    start: Mapping[str, Any]

    @property
    def named(self) -> dict[str, Any]:
        """What a result's draws hold."""
        return {free.random.name: free.random for free in self.free} | {**self.deterministics}

    def value_of(self, variable: Any) -> Any:
        """One that only a later observable reads has its value of now."""
        found = self.shared.get(variable.container)
        return variable.get_value() if found is None else found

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


def read_model(model: Any) -> Source:
    if not isinstance(model, pm.Model):
        raise ModelError(
            f"from_pymc was given a {type(model).__name__}, not a pymc.Model. For a Bambi model, "
            "call its build() and give its backend.model."
        )
    if not model.free_RVs:
        raise ModelError("The PyMC model has no free variable, so there is nothing to sample.")
    for random in (rv for rv in model.free_RVs if not rv.dtype.startswith("float")):
        raise ModelError(
            f"The PyMC variable {random.name} is discrete, but a Langevin path moves through real "
            "numbers. Sum it out, with pm.Mixture or pymc_extras.marginalize."
        )
    values = {rv: rv.type(rv.name) for rv in model.free_RVs}
    observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    terms = _log_densities(values | observed)
    terms |= {potential.name: potential for potential in model.potentials}
    graphs = [*terms.values(), *model.deterministics, *model.basic_RVs, *model.data_vars]
    shared = (
        v
        for v in ancestors([*graphs, *model.dim_lengths.values()])
        if isinstance(v, SharedVariable)
    )
    return Source(
        free=tuple(
            Free(rv, values[rv], model.rvs_to_transforms[rv], shape)
            for rv, shape in zip(values, _shapes(list(values)), strict=True)
        ),
        terms=terms,
        observed=observed,
        deterministics={variable.name: variable for variable in model.deterministics},
        data={v.name: v for v in model.data_vars if isinstance(v, SharedVariable)},
        lengths=dict(model.dim_lengths),
        shared={variable.container: variable.get_value() for variable in shared},
        dims={
            name: tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(dims))
            for name, dims in model.named_vars_to_dims.items()
        },
        coords={dim: labels for dim, labels in model.coords.items() if labels is not None},
        start={
            rv.name: value
            for rv, value in model.rvs_to_initial_values.items()
            if value is not None and not isinstance(value, str) and rv in values
        },
    )


def _log_densities(values: Mapping[Any, Any]) -> dict[str, Any]:
    """In the variables themselves, with no transform."""
    try:
        terms = transformed_conditional_logp(
            list(values), rvs_to_values=dict(values), rvs_to_transforms={}, jacobian=False
        )
    except (NotImplementedError, RuntimeError, ValueError) as error:
        raise ModelError(
            f"PyMC cannot give this model's log density ({error}). Mend it so that model.logp() "
            "works."
        ) from error
    return {rv.name: term for rv, term in zip(values, terms, strict=True)}


def _shapes(variables: list[Any]) -> list[Any]:
    """Numbers where the type has them, and else graphs that draw nothing."""
    open_ones = [variable for variable in variables if None in variable.type.shape]
    found = iter(get_symbolic_rv_shapes(open_ones) if open_ones else ())
    return [next(found) if None in v.type.shape else v.type.shape for v in variables]
