"""Report a Bambi model as its own `fit` does.

Bambi samples the intercept for centred predictors, and converts it afterwards. It also drops some
arrays, and turns the axes of others. Its own conversion is run on trial points, to learn all that
and to check our intercept.
"""

import inspect
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._results.compat import add_group, assemble, group
from .._results.groups import labelled
from ..errors import ModelError
from .source import Source, View
from .space import Space

_TRIAL_SCALES = (0.3, 0.3)


def is_formula(model: Any) -> bool:
    return _is_of_bambi(model, "Model")


def backend_of(model: Any) -> Any:
    if not model.built:
        model.build()
    return model.backend


def calling_backend(model: Any) -> tuple[Any, bool] | None:
    """The one that is sampling this PyMC model, if any, and whether it will drop the offsets."""
    frame = inspect.currentframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith("bambi."):
            backend: Any = frame.f_locals.get("self")
            if _is_of_bambi(backend, "PyMCModel") and backend.model is model:
                return backend, bool(frame.f_locals.get("omit_offsets", True))
        frame = frame.f_back
    return None


def _is_of_bambi(thing: Any, name: str) -> bool:
    kinds = type(thing).__mro__
    return any(k.__name__ == name and k.__module__.startswith("bambi.") for k in kinds)


def as_bambi_reports(source: Source, backend: Any, *, omit_offsets: bool = True) -> Source:
    """A free variable that is reported otherwise takes another name, and gives its own to a
    deterministic."""
    try:
        graphs = source.named | dict(_intercepts(source, backend))
        points, theirs = _reported(source, backend, omit_offsets)
        shown, dims = {}, dict(source.dims)
        for name, array in theirs.data_vars.items():
            own = dims.get(name, ())
            order = [own.index(dim) for dim in array.dims[2:]]
            shown[name] = graphs[name] if order == sorted(order) else graphs[name].transpose(order)
            dims[name] = array.dims[2:]
        for k, point in enumerate(points):
            for name, ours in zip(shown, source.evaluate([*shown.values()], point), strict=True):
                if not np.allclose(ours, theirs[name].values[0, k], 1e-6, 1e-9, equal_nan=True):
                    raise ValueError(f"it reports another {name} than we would")
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(
            f"This version of Bambi converts its draws in a way that symlangevin does not know "
            f"({type(error).__name__}: {error!s:.200}). Call model.fit() inside sl.as_sampler(), "
            "and read the draws."
        ) from error
    changed = [f.name for f in source.free if shown.get(f.name, f.value) is not f.value]
    renamed = {name: f"{name}_as_sampled" for name in changed}
    attrs = {k: v for k, v in theirs.attrs.items() if k.startswith("modeling_interface")}
    source = source.with_names(renamed)
    free = {free.name for free in source.free}
    return replace(
        source,
        deterministics={**source.deterministics, **{k: shown[k] for k in shown if k not in free}},
        dims={**dims, **{new: source.dims[new] for new in renamed.values() if new in source.dims}},
        view=View(tuple(shown), renamed, attrs),
    )


def _intercepts(source: Source, backend: Any) -> Iterator[tuple[str, Any]]:
    """For the predictors as the user gave them."""
    for part in backend.distributional_components.values():
        if (design := part.design_matrix_without_intercept) is None:
            continue
        name, means = _name(part.component.intercept_term), np.mean(design, axis=0, dtype=float)
        intercept = source.named[name]
        for term in part.component.common_terms.values():
            slopes, width = source.named[_name(term)], np.size(term.data[0])
            own, means = means[:width], means[width:]
            if slopes.ndim == intercept.ndim:
                intercept = intercept - own[0] * slopes
            else:
                intercept = intercept - (own.reshape(-1, *[1] * intercept.ndim) * slopes).sum(
                    axis=0
                )
        yield name, intercept


def _name(term: Any) -> str:
    return str(term.alias or term.name)


def _reported(source: Source, backend: Any, omit_offsets: bool) -> tuple[list[Any], Any]:
    """Some trial points, and the posterior that Bambi makes of them."""
    space, unkept = Space(source), set(backend.spec.family.likelihood.params)
    named = {k: v for k, v in source.named.items() if k not in unkept & {*source.deterministics}}
    points = [*map(space.point, space.around(space.centre, _TRIAL_SCALES))]
    columns = zip(*(source.evaluate([*named.values()], point) for point in points), strict=True)
    arrays = {name: np.array([column]) for name, column in zip(named, columns, strict=True)}
    labels = source.labels.that_fit({name: array.shape[2:] for name, array in arrays.items()})
    entries = {labels.entry(name, array.shape[2:]): array for name, array in arrays.items()}
    lead = {"chain": [0], "draw": np.arange(len(points))}
    draws = assemble({"posterior": labelled(entries, lead, labels.coordinates(list(entries)))})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return points, group(backend._clean_results(draws, omit_offsets, False), "posterior")


def as_bambi_expects(result: Any, view: View) -> None:
    """Its `fit` converts the draws itself, so they go back to what was sampled."""
    if (posterior := group(result, "posterior")) is not None:
        sampled = {name: posterior[new] for name, new in view.renamed.items() if name in posterior}
        add_group(result, "posterior", posterior.assign(sampled).drop_vars(view.renamed.values()))
