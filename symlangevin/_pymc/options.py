"""Read the arguments of `pm.sample` as those of a fit."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..potential import Potential

_OF_A_FIT = {*inspect.signature(Potential.fit_mlpa).parameters, "translate"} - {"self"}
_RENAMED = {"random_seed": "seed", "initvals": "x0"}
_NO_EFFECT = {
    *("tune", "init", "n_init", "jitter_max_retries", "target_accept", "max_treedepth", "nuts"),
    *("early_max_treedepth", "step_scale", "adapt_step_size", "Emax", "gamma", "k", "t0"),
    *("scaling", "is_cov", "potential", "nuts_sampler", "nuts_sampler_kwargs", "chain_method"),
    *("backend", "compile_kwargs", "mp_ctx", "blas_cores", "progressbar_theme"),
    *("compute_convergence_checks", "keep_warning_stat"),
}
"""They tune NUTS, or say how PyMC is to compile it, run it and report on it."""
_NOT_HONOURED = {
    "step": (None, "symlangevin chooses its own sampler"),
    "trace": (None, "draws go to no other store. To save progress, give checkpoint"),
    "callback": (None, "nothing is called after each draw"),
    "return_inferencedata": (True, "the result is always ArviZ data"),
    "discard_tuned_samples": (True, "the warm-up's states are not kept"),
}
"""With the one value that is accepted, and the reason."""
_OF_THE_RESULT = ("log_likelihood", "log_prior", "coords", "dims", "include_transformed")


@dataclass(frozen=True)
class Options:
    """`fit` are those of `fit_mlpa`, and `result` those of `idata_kwargs`."""

    fit: dict[str, Any]
    translate: Any
    result: dict[str, Any]


def read_options(given: Mapping[str, Any]) -> Options:
    """An option that is `None` has its default."""
    left = {name: value for name, value in given.items() if value is not None}
    result, is_quiet = _of_the_result(left.pop("idata_kwargs", {})), left.pop("quiet", False)
    fit: dict[str, Any] = {"relative": True}
    for name, value in left.items():
        if name in _RENAMED and _RENAMED[name] in left:
            raise ModelError(f"{name} and {_RENAMED[name]} are the same option. Give one of them.")
        if name in _NOT_HONOURED:
            _refuse_unless_default(name, value)
        elif name == "random_seed":
            fit["seed"] = _seed(value)
        elif name == "initvals":
            fit["x0"] = _first_start(value)
        elif name in _OF_A_FIT:
            fit[name] = value
        elif name not in _NO_EFFECT:
            raise ModelError(
                f"{name} is no option of pm.sample or of fit_mlpa. Correct it, or remove it."
            )
    if is_quiet or isinstance(fit.get("progressbar"), str):  # PyMC names a style of bar so.
        fit["progressbar"] = not is_quiet
    return Options(fit, fit.pop("translate", "auto"), result)


def merged(options: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A call's own arguments go before the options, under either name, unless they are `None`."""
    own = {name: value for name, value in given.items() if value is not None}
    taken = {_RENAMED.get(name, name) for name in own}
    return {k: v for k, v in options.items() if _RENAMED.get(k, k) not in taken} | own


def _refuse_unless_default(name: str, value: Any) -> None:
    default, reason = _NOT_HONOURED[name]
    if default is None or bool(value) != default:
        raise ModelError(
            f"The option {name}={value!r:.60} of pm.sample cannot be honoured: {reason}. Remove it."
        )


def _of_the_result(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"idata_kwargs is a {type(given).__name__}. Give a dict.")
    found = {
        name: value for name, value in given.items() if value is not None and value is not False
    }
    for name in (name for name in found if name not in _OF_THE_RESULT):
        raise ModelError(
            f"idata_kwargs has {name!r}, which cannot be honoured. It may have: "
            f"{', '.join(_OF_THE_RESULT)}."
        )
    return found


def _seed(given: Any) -> Any:
    """PyMC also takes one for each chain."""
    if isinstance(given, np.random.RandomState):
        return int(given.randint(2**31))
    if isinstance(given, list | tuple | np.ndarray | range):
        try:
            return np.random.default_rng(np.ravel(given))
        except (TypeError, ValueError):
            raise ModelError(
                f"random_seed is {given!r:.60}. Give whole numbers, 0 or more."
            ) from None
    return given


def _first_start(given: Any) -> Any:
    """PyMC also takes one for each chain. Ours is only where the search for modes begins."""
    if isinstance(given, Sequence) and all(s is None or isinstance(s, Mapping) for s in given):
        given = next(filter(None, given), {})
    if not isinstance(given, Mapping):
        raise ModelError(f"initvals is a {type(given).__name__}. Give {{variable: value}}.")
    return {key: value for key, value in given.items() if not isinstance(value, str)}
