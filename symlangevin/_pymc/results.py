"""Complete a result as `pm.sample` would: with the model's data, and its deterministics."""

from collections.abc import Collection, Mapping
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from scipy import sparse

from .._arrays import Array
from .._fit.pointwise import beside_draws
from .._results.compat import add_group, drop_group, group
from .._results.groups import labelled
from .._warnings import warn
from .compiled.function import Function
from .graphs import all_nodes, is_random, lenient_rewrites, name_of
from .numbers import evaluate
from .source import Source
from .survey import moving

_ENTRIES_AT_ONCE = 1 << 20


def data_groups(source: Source) -> dict[str, Any]:
    """The model's own data take the place of the arrays that were folded from them."""
    graphs, labels = list(source.observed.values()), source.labels
    observed, unsettled = set(ancestors(graphs)), moving(source, graphs)
    seen = {name: graph for name, graph in source.observed.items() if graph not in unsettled}
    constants = {k: source.value_of(v) for k, v in source.data.items() if v not in observed}
    arrays = {
        "observed_data": dict(zip(seen, source.fixed(list(seen.values())), strict=True)),
        "constant_data": {k: value for k, value in constants.items() if not sparse.issparse(value)},
    }
    entries = {
        kind: {labels.entry(name, np.shape(a)): np.array(a) for name, a in own.items()}
        for kind, own in arrays.items()
    }
    return {
        k: labelled(own, {}, labels.coordinates(list(own))) for k, own in entries.items() if own
    }


def complete(result: Any, source: Source, data: Mapping[str, Any]) -> None:
    drop_group(result, "constant_data")
    for name, dataset in data.items():
        add_group(result, name, dataset)
    if (posterior := group(result, "posterior")) is None:
        return
    raw = {free.name for free in source.free if free.name not in posterior}
    inputs = (free.raw if free.name in raw else free.value for free in source.free)
    draws = {variable: posterior[variable.name].values for variable in inputs}
    wanted = {name: graph for name, graph in source.named.items() if name not in posterior}
    if values := _at_draws(source, wanted, raw, draws):
        labels = source.labels.that_fit({name: a.shape[2:] for name, a in values.items()})
        add_group(result, "posterior", posterior.assign(beside_draws(result, values, labels)))


def _at_draws(
    source: Source, wanted: Mapping[str, Any], raw: Collection[str], draws: Mapping[Any, Array]
) -> dict[str, Array]:
    """By PyTensor's own operations, so no translation can be at fault. One that fails is left out,
    so that the fit is not lost."""
    lead = next(iter(draws.values())).shape[:2]
    rows = {
        v: a.reshape(prod(lead), *a.shape[2:]).astype(v.dtype, copy=False) for v, a in draws.items()
    }

    def computed(names: list[str]) -> dict[str, Array]:
        graphs = source.frozen([wanted[name] for name in names], raw)
        arrays = zip(names, _over_rows(graphs, rows), strict=True)
        return {name: array.reshape(*lead, *array.shape[1:]) for name, array in arrays}

    def leave_out(name: str, why: str) -> dict[str, Array]:
        warn(f"The deterministic {name} is left out of the result: {why}.", RuntimeWarning)
        return {}

    names = [name for name, graph in wanted.items() if not any(map(is_random, all_nodes([graph])))]
    for name in (name for name in wanted if name not in names):
        leave_out(name, "it uses random numbers")
    try:
        return computed(names) if names else {}
    except Exception:  # Find the culprits.
        found: dict[str, Array] = {}
        for name in names:
            try:
                found |= computed([name])
            except Exception as error:
                leave_out(name, f"it cannot be computed ({type(error).__name__}: {error!s:.200})")
        return found


def _over_rows(graphs: list[Any], rows: Mapping[Any, Array]) -> list[Array]:
    """As they are written; and if that overflows anywhere, in stable forms."""
    firsts = evaluate(graphs, {variable: array[0] for variable, array in rows.items()})
    count = len(next(iter(rows.values())))
    tables = [np.empty((count, *np.shape(x)), g.dtype) for g, x in zip(graphs, firsts, strict=True)]
    if any(name_of(node) == "Scan" for node in all_nodes(graphs)):
        _fill_compiled(tables, graphs, rows)
    elif not _fill_at_once(tables, graphs, rows):
        with lenient_rewrites():
            _fill_at_once(tables, rewrite_pregrad(graphs), rows)
    return tables


def _fill_at_once(tables: list[Array], graphs: list[Any], rows: Mapping[Any, Array]) -> bool:
    """Many draws at a time. True if every value is finite."""
    given = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in rows}
    batched, is_finite = vectorize_graph(graphs, given), True
    widths = [table[0].size for table in tables]
    widths += [np.size(getattr(variable, "data", 0)) for variable in ancestors(graphs)]
    most = max(1, _ENTRIES_AT_ONCE // max(*widths, 1))
    for first in range(0, len(tables[0]), most):
        part = slice(first, first + most)
        found = evaluate(batched, {given[v]: array[part] for v, array in rows.items()})
        for table, values in zip(tables, found, strict=True):
            table[part] = values
            is_finite = is_finite and bool(np.isfinite(values).all())
    return is_finite


def _fill_compiled(tables: list[Array], graphs: list[Any], rows: Mapping[Any, Array]) -> None:
    """Python would take too long over each step of a scan, for each draw."""
    ends = np.cumsum([table[0].size for table in tables])
    shapes = {variable: array.shape[1:] for variable, array in rows.items()}
    function = Function(shapes, graphs, int(ends[-1]), in_python=False)
    points = np.hstack([a.reshape(len(a), a[0].size) for a in rows.values()], dtype=float)
    for k, point in enumerate(points):
        for table, values in zip(tables, np.split(function(point), ends), strict=False):
            table[k] = values.reshape(table.shape[1:])
