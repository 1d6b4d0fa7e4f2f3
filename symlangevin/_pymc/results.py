"""Complete a result as `pm.sample` would: with the model's data, and its deterministics."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._fit.labels import Labels
from .._fit.pointwise import beside_draws
from .._fit.settings import refuse_unknown_names
from .._results.compat import add_group, drop_group, group, group_names
from .._results.groups import keep_draws_of, keep_estimates_of, labelled
from .._warnings import warn
from .derived import Derived, Key
from .source import Free, Source
from .space import Space
from .survey import moving
from .tables import Tabulator

LogDensities = Mapping[str, Collection[str]]
"""For `log_likelihood` and `log_prior`, the variables whose terms are wanted at each draw."""


class Contents:
    """What one fit's result is to hold. It is refused at once if memory cannot hold that.

    `estimated` names what a library's model reports, in place of the free variables.
    """

    def __init__(
        self,
        space: Space,
        var_names: tuple[str, ...] | None,
        observables: Collection[str],
        shape: tuple[int, int],
        log_densities: LogDensities,
    ) -> None:
        source = self._source = space.source
        named = {free.raw.name: free.forward for free in source.free} | source.named
        view, free = source.view, {free.name for free in source.free}
        known = dict.fromkeys([*view.shown, *source.named, *observables, *named])
        refuse_unknown_names(var_names or (), known)
        wanted = var_names or (view.shown and (*view.shown, *observables))
        self._kept = [name for name in known if name in wanted]
        sampled = free | view.renamed.keys()
        self.estimated = [name for name in view.shown if name in sampled or name in self._kept]
        self._observables, done = observables, {*free, *observables, *self.estimated}
        graphs = {
            Key("posterior", k): named[k] for k in self._kept or source.named if k not in done
        }
        for kind, names in log_densities.items():
            graphs |= {Key(kind, name): source.terms[name] for name in names}
        self.derived = Derived(space, graphs if shape[1] else {}, shape)
        self.derived.require_room()
        self._data = _data_groups(source)

    def complete(self, result: Any, seconds_left: float) -> None:
        source = self._source
        drop_group(result, "constant_data")
        for name, dataset in self._data.items():
            add_group(result, name, dataset)
        if group(result, "posterior") is not None:
            self._add_derived(result, seconds_left)
        if self._kept:
            keep_draws_of(result, self._kept)
        if self.estimated:
            keep_estimates_of(result, [*self.estimated, *self._observables])
        for name in group_names(result):
            result[name].attrs.update(source.view.attrs)

    def _add_derived(self, result: Any, seconds_left: float) -> None:
        source, posterior = self._source, group(result, "posterior")
        draws, found = self._variables(result), dict[str, dict[str, Array]]()
        for key, values in self.derived.at(draws, seconds_left).items():
            found.setdefault(key.group, {})[key.name] = values
        found["posterior"] = {
            **{f.name: draws[f.value] for f in source.free if f.name not in posterior},
            **found.get("posterior", {}),
        }
        for kind, arrays in found.items():
            shapes = {name: array.shape[2:] for name, array in arrays.items()}
            labels = source.labels if kind == "posterior" else _labels_of_terms(source, shapes)
            own = beside_draws(result, arrays, labels.that_fit(shapes))
            add_group(result, kind, posterior.assign(own) if kind == "posterior" else own)
        for key, why in self.derived.left_out.items():
            note, attrs = f"the {key} is left out of the result: {why}", result["estimates"].attrs
            attrs["note"] = "; ".join(filter(None, [attrs["note"], note]))
            warn(f"T{note[1:]}.", RuntimeWarning)

    def _variables(self, result: Any) -> dict[Any, Array]:
        """The draws of each, whether or not the engine had it only as PyMC transforms it."""
        posterior, draws = group(result, "posterior"), {}
        for free in self._source.free:
            if free.name in posterior:
                draws[free.value] = posterior[free.name].values
            else:
                draws[free.value] = self._untransformed(
                    free, posterior[free.raw.name].values, draws
                )
        return draws

    def _untransformed(self, free: Free, raw: Array, earlier: Mapping[Any, Array]) -> Array:
        rows = {v: a.reshape(-1, *a.shape[2:]) for v, a in {**earlier, free.raw: raw}.items()}
        graphs = self._source.frozen([free.backward], ())
        tabulator = Tabulator(graphs, {variable: array[0] for variable, array in rows.items()})
        (table,) = tabulator.tables(rows, np.inf)
        return table.reshape(*raw.shape[:2], *table.shape[1:])


def _labels_of_terms(source: Source, shapes: Mapping[str, tuple[int, ...]]) -> Labels:
    """A multivariate variable's term lacks its last axes."""
    dims = {
        name: source.dims.get(source.view.renamed.get(name, name), ())[: len(shape)]
        for name, shape in shapes.items()
    }
    return replace(source.labels, dims=dims | dict(source.term_dims))


def _data_groups(source: Source) -> dict[str, Any]:
    """The model's own data take the place of the arrays that were folded from them."""
    labels, unsettled = source.labels, moving(source, list(source.observed.values()))
    seen = {name: graph for name, graph in source.observed.items() if graph not in unsettled}
    constants = {k: source.value_of(v) for k, v in source.data.items()} | {**source.frozen_data}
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
