"""Make a `Source` of a PyMC model, or refuse it for a discrete unknown or for randomness."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc import pytensorf
from pymc.logprob.basic import transformed_conditional_logp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors

from ..errors import ModelError
from .domains import domain_of, is_plain, totals_of
from .graphs import all_nodes, has_dims, is_random, lenient_rewrites, without_dims
from .source import Free, Source, lowered

_OF_A_VARIABLE = ("backward", "forward", "log_jacobian", "shape")


def read_model(model: Any) -> Source:
    _refuse_unfit(model)
    values = {rv: _placeholder(rv, rv.name) for rv in model.free_RVs}
    given = {rv: rv.type(rv.name) for rv in values}
    observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    stand_ins = {rv: _typed_like(rv, value) for rv, value in values.items()} | observed
    stand_ins |= {given[rv]: stand_ins[rv] for rv in values}
    terms = _log_densities(given | observed) | {term.name: term for term in model.potentials}
    term_dims = {name: tuple(term.dims) for name, term in terms.items() if has_dims(term)}
    free = [
        _free(rv, values[rv], model.rvs_to_transforms[rv], shape)
        for rv, shape in zip(values, _shapes(list(values)), strict=True)
    ]
    named = [
        terms,
        {rv.name: value for rv, value in observed.items()},
        {variable.name: variable for variable in model.deterministics},
    ]
    graphs = [graph for group in named for graph in group.values()]
    graphs += [graph for one in free for graph in _graphs_of(one)]
    plain = lowered(graphs, stand_ins, checks_bounds=model.check_bounds)
    done = dict(zip(graphs, plain, strict=True))
    terms, seen, deterministics = ({k: done[v] for k, v in group.items()} for group in named)
    _refuse_randomness(terms)
    roots = [*graphs, *model.basic_RVs, *model.data_vars, *model.dim_lengths.values()]
    return Source(
        free=tuple(_with_graphs(one, done) for one in free),
        terms=terms,
        observed=seen,
        deterministics=deterministics,
        stand_ins=stand_ins,
        data={v.name: v for v in model.data_vars if isinstance(v, SharedVariable)},
        frozen_data={v.name: v.data for v in model.data_vars if isinstance(v, Constant)},
        term_dims=term_dims,
        lengths=dict(model.dim_lengths),
        shared={
            v.container: v.get_value() for v in ancestors(roots) if isinstance(v, SharedVariable)
        },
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
        checks_bounds=model.check_bounds,
    )


def _refuse_unfit(model: Any) -> None:
    if not isinstance(model, pm.Model):
        raise ModelError(
            f"The model is a {type(model).__name__}, not a pymc.Model or a bambi.Model. If it is "
            "another library's, call its own fit inside sl.as_sampler()."
        )
    if not model.free_RVs:
        raise ModelError("The PyMC model has no free variable, so there is nothing to sample.")
    for random in (rv for rv in model.free_RVs if not rv.dtype.startswith("float")):
        raise ModelError(
            f"The PyMC variable {random.name} is discrete, but a gradient can only move continuous "
            "ones. Sum it out, with pm.Mixture or pymc_extras.marginalize. If it stands for "
            "missing data, drop those rows."
        )


def _refuse_randomness(terms: Mapping[str, Any]) -> None:
    for name, term in terms.items():
        if any(map(is_random, all_nodes([term]))):
            raise ModelError(
                f"The log density of the PyMC variable {name} uses random numbers, so it has no "
                "one value. Give all the data in place of a pm.Minibatch, and a likelihood in "
                "place of a pm.Simulator. A .dist() in a formula needs a name, as a variable."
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


def _placeholder(like: Any, name: str) -> Any:
    return pt.TensorType(like.dtype, shape=like.type.shape)(name)


def _typed_like(like: Any, tensor: Any) -> Any:
    if not has_dims(like):
        return tensor
    from pytensor.xtensor.basic import xtensor_from_tensor  # Its import registers rewrites.

    return xtensor_from_tensor(tensor, like.dims)


def _free(random: Any, value: Any, transform: Any, shape: Any) -> Free:
    domain, totals = domain_of(transform, random), totals_of(transform, random)
    kind = domain, totals, is_plain(transform)
    if transform is None:
        raw = value.type(value.name)
        return Free(random.name, value, raw, raw, value, pt.constant(0.0), shape, *kind)
    inputs = random.owner.inputs
    forward = transform.forward(_typed_like(random, value), *inputs)
    raw = _placeholder(forward, f"{random.name}_{transform.name}__")
    backward = transform.backward(_typed_like(forward, raw), *inputs)
    backward = backward.transpose(*random.dims) if has_dims(random) else backward
    jacobian = transform.log_jac_det(_typed_like(forward, raw), *inputs)
    jacobian = jacobian if isinstance(jacobian, Variable) else pt.as_tensor(jacobian)
    return Free(random.name, value, raw, backward, forward, jacobian, shape, *kind)


def _graphs_of(free: Free) -> Iterator[Any]:
    yield from (getattr(free, field) for field in _OF_A_VARIABLE)
    if free.domain is not None:
        yield from (end for end in (free.domain.lower, free.domain.upper) if end is not None)


def _with_graphs(free: Free, done: Mapping[Any, Any]) -> Free:
    old = free.domain
    domain = old and replace(old, lower=done.get(old.lower), upper=done.get(old.upper))
    return replace(free, domain=domain, **{k: done[getattr(free, k)] for k in _OF_A_VARIABLE})


def _shapes(variables: list[Any]) -> list[Any]:
    """Graphs that draw nothing."""
    open_ones = [v.values if has_dims(v) else v for v in variables if None in v.type.shape]
    infer = getattr(pytensorf, "get_symbolic_rv_shapes", _shapes_in_pymc_5)
    found = iter(infer(open_ones) if open_ones else ())
    return [
        next(found) if None in v.type.shape else pt.constant(v.type.shape, dtype="int64")
        for v in variables
    ]


def _shapes_in_pymc_5(variables: list[Any]) -> list[Any]:
    with lenient_rewrites():
        shapes = without_dims([variable.shape for variable in variables])
        found = pytensorf.constant_fold(shapes, raise_not_constant=False)
    return [*map(pt.as_tensor, found)]
