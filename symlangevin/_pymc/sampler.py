"""One call of `sample`: from a PyMC or Bambi model and PyMC's options, to PyMC's kind of result."""

import time
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import pymc as pm

from .._compiler.lower.declare import by_name
from .._fit.labels import Labels
from .._fit.settings import read_var_names
from .._results.compat import group, group_names
from .._warnings import warn
from ..errors import ModelError
from . import formulas
from .backend import potential_for, source_of
from .options import Options
from .results import LogDensities
from .source import Source


def run(model: Any, options: Options) -> Any:
    began, fit = time.perf_counter(), dict(options.fit)
    if model is None and (model := pm.Model.get_context(error_if_none=False)) is None:
        raise ModelError(
            "There is no model to sample. Call this inside `with model:`, or give model."
        )
    source = _relabelled(source_of(model), options.result)
    if (caller := formulas.calling_backend(model)) is not None:
        source = _as_caller_reports(source, *caller)
    fit["var_names"] = _kept(source, options, is_for_bambi=caller is not None)
    potential = potential_for(source, options.translate)
    result = potential._sampled(fit.pop("eps", None), fit, _log_densities(source, options.result))
    if caller is not None:
        formulas.as_bambi_expects(result, source.view)
    _stamp(result, time.perf_counter() - began)
    return result


def _relabelled(source: Source, given: Mapping[str, Any]) -> Source:
    dims, coords = Labels.read(given.get("dims"), None).dims, by_name(given.get("coords"), "coords")
    return replace(source, dims={**source.dims, **dims}, coords={**source.coords, **coords})


def _as_caller_reports(source: Source, backend: Any, omit_offsets: bool) -> Source:
    """Bambi converts the draws in any case."""
    try:
        return formulas.as_bambi_reports(source, backend, omit_offsets=omit_offsets)
    except ModelError as error:
        warn(
            f"{str(error).rpartition('. ')[0]}. The draws are as Bambi reports them, but the "
            "estimates are those of its PyMC model, whose intercept is for centred predictors.",
            RuntimeWarning,
        )
        return source


def _kept(source: Source, options: Options, *, is_for_bambi: bool) -> list[str]:
    observables = by_name(options.fit.get("observables"), "observables")
    names = read_var_names(options.fit.get("var_names")) or source.view.shown or source.named
    extra = list(observables) if is_for_bambi or "var_names" not in options.fit else []
    if options.result.get("include_transformed"):
        extra += [free.raw.name for free in source.free if free.backward is not free.raw]
    return [*names, *extra, *(source.view.renamed.values() if is_for_bambi else ())]


def _log_densities(source: Source, given: Mapping[str, Any]) -> LogDensities:
    free = [name for name in source.terms if name in source.named]
    found = {}
    for kind, known in (("log_likelihood", list(source.observed)), ("log_prior", free)):
        if kind in given:
            found[kind] = known if given[kind] is True else read_var_names(given[kind]) or ()
            for name in (name for name in found[kind] if name not in known):
                raise ModelError(
                    f"idata_kwargs asks for the {kind} of {name!r}. Give any of {', '.join(known)}."
                )
    return found


def _stamp(result: Any, seconds: float) -> None:
    """Our warm-up has no iterations for each chain, so its gradients are shared out among them."""
    if (posterior := group(result, "posterior")) is not None:
        steps = result["estimates"].attrs["warmup_gradients"] // posterior.sizes["chain"]
        for name in ("posterior", "sample_stats"):
            result[name].attrs.update(sampling_time=seconds, tuning_steps=steps)
    for name in group_names(result):
        result[name].attrs["created_at"] = datetime.now(UTC).isoformat()
