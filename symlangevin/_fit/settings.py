"""The options that every fit shares, checked before any work is done."""

import os
import secrets
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import sympy as sp

from .._arrays import Floats
from .._compiler.bind.data import as_floats
from .._compiler.lower.declare import by_name, check_result_name
from .._compiler.model import Model
from .._compiler.scales import to_unknowns, to_values
from .._compiler.transforms.vector import Ranges
from .._engine.target import Goal
from .._options import flag, positive, whole
from ..errors import ModelError

CHAINS, DRAWS = 4, 1000
"""The default shape of the draws."""
_LISTED = 30


@dataclass(frozen=True, eq=False)
class Settings:
    goal: Goal
    observables: dict[str, Any]
    x0: Floats | None
    shape: tuple[int, int]
    var_names: tuple[str, ...] | None
    seed: int | None
    cores: int
    max_seconds: float | None
    progressbar: bool
    executor: Executor | None = None
    checkpoint: Path | None = None


class Reader(Protocol):
    """Checks the options that speak of a model's own variables."""

    def _read_observables(self, given: Any) -> dict[str, Any]: ...

    def _read_start(self, x0: Any) -> Floats | None: ...


def read_settings(
    reader: Reader,
    *,
    eps: Any,
    observables: Any,
    relative: Any,
    x0: Any,
    draws: Any,
    chains: Any,
    var_names: Any,
    seed: Any,
    cores: Any,
    max_seconds: Any,
    progressbar: Any,
    executor: Any = None,
    checkpoint: Any = None,
) -> Settings:
    if executor is not None and not isinstance(executor, Executor):
        hint = "client.get_executor()" if hasattr(executor, "get_executor") else "an Executor"
        raise ModelError(
            f"executor is a {type(executor).__name__}, not a concurrent.futures.Executor. "
            f"Give {hint}."
        )
    if not (checkpoint is None or isinstance(checkpoint, str | os.PathLike)):
        raise ModelError(f"checkpoint is {checkpoint!r:.60}. Give the path of a file.")
    return Settings(
        goal=Goal(positive("eps", eps), flag("relative", relative)),
        observables=reader._read_observables(observables),
        x0=reader._read_start(x0),
        shape=read_shape(chains, draws),
        var_names=read_var_names(var_names),
        seed=read_seed(seed),
        cores=_all_cores() if cores is None else whole("cores", cores, 1),
        max_seconds=read_seconds(max_seconds),
        progressbar=flag("progressbar", progressbar),
        executor=executor,
        checkpoint=None if checkpoint is None else Path(checkpoint).expanduser().resolve(),
    )


def read_shape(chains: Any, draws: Any) -> tuple[int, int]:
    return whole("chains", chains, 1), whole("draws", draws, 0)


def read_var_names(given: Any) -> tuple[str, ...] | None:
    """Names, or the variables that bear them."""
    if given is None:
        return None
    is_one = isinstance(given, str) or not isinstance(given, Collection | Iterator)
    names = [getattr(item, "name", item) for item in ([given] if is_one else given)]
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(
            f"var_names is {given!r:.60}. Give one or more names, or set draws=0 to keep no draws."
        )
    return tuple(dict.fromkeys(map(str, names)))


def refuse_unknown_names(var_names: Iterable[str], known: Collection[str]) -> None:
    for name in (name for name in var_names if name not in known):
        raise ModelError(
            f"var_names has {name!r}, which is no array of the result. Choose from: "
            f"{', '.join(list(known)[:_LISTED])}{', ...' * (len(known) > _LISTED)}."
        )


def fresh_seed() -> int:
    return secrets.randbits(63)


def read_point(x: Any, dim: int, name: str) -> Floats:
    """A flat, unconstrained vector."""
    point = np.atleast_1d(as_floats(x, name))
    if point.shape != (dim,):
        raise ModelError(
            f"{name} has the shape {point.shape}, but the model has {dim} unknowns. "
            "Give a flat vector: the variables in order, each in C order."
        )
    return point.copy()


def read_start(x0: Any, model: Model) -> Floats | None:
    """A flat, unconstrained vector, or {variable: value} on the user's scale."""
    if not isinstance(x0, Mapping):
        return None if x0 is None else read_point(x0, model.binding.dim, "x0")
    given, binding, ranges = by_name(x0, "x0"), model.binding, model.ranges
    start = np.zeros(binding.dim)
    for slot, variable in enumerate(model.program.variables):
        if variable.name in given:
            part = slice(*binding.starts[slot : slot + 2])
            values = spread_over(given.pop(variable.name), variable.name, model.shapes[slot])
            if variable.is_coupled:
                start[part] = _coupled_start(model, slot, values, start)
            else:
                start[part] = Ranges(ranges.lower[part], ranges.upper[part]).unconstrain(values)
            if not np.isfinite(start[part]).all():
                where = (
                    f'the set that "{variable.constraint}" allows'
                    if variable.constraint
                    else "its bounds"
                )
                raise start_outside(variable.name, where)
    refuse_strangers(given)
    return start


def start_outside(name: str, where: str) -> ModelError:
    return ModelError(f"x0 puts {name} on or outside {where}. Start strictly inside.")


def refuse_strangers(names: Iterable[str]) -> None:
    for name in names:
        raise ModelError(f"x0 names {name}, which is not a variable. Remove it.")


def _coupled_start(model: Model, slot: int, values: Floats, start: Floats) -> Floats:
    """The unknowns of a variable, given those before it. NaN unless they lead back to `values`."""
    own, free = (
        slice(*binding.starts[slot : slot + 2]) for binding in (model.given, model.binding)
    )
    whole, point = to_values(model, start[None]), start.copy()
    whole[0, own] = values
    point[free] = to_unknowns(model, whole)[0, free]
    is_angle = model.program.variables[slot].constraint == "circular"
    is_same = np.allclose(
        to_values(model, point[None])[0, own], values, 1e-6, 1e-6 * np.abs(values).max()
    )
    return point[free] if is_angle or is_same else np.nan * point[free]


def spread_over(value: Any, name: str, shape: tuple[int, ...]) -> Floats:
    array = as_floats(value, f"x0 for {name}")
    if array.ndim and array.squeeze().shape != tuple(n for n in shape if n > 1):
        raise ModelError(
            f"x0 gives {name} the shape {array.shape}, but it has the shape {shape}. "
            "Give one number, or one for each entry."
        )
    return np.broadcast_to(array.ravel(), int(np.prod(shape)))


def named_observables(given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"observables is a {type(given).__name__}. Give {{name: expression}}.")
    found = by_name(given, "observables")
    for name in found:
        check_result_name(name, "observable")
    return found


def read_observables(given: Any, model: Model) -> dict[str, Any]:
    found = named_observables(given)
    variables = {variable.name: variable.symbol for variable in model.program.variables}
    for name, value in found.items():
        if name in variables and not (isinstance(value, sp.Basic) and value == variables[name]):
            raise name_of_a_variable(name)
    return found


def name_of_a_variable(name: str) -> ModelError:
    return ModelError(
        f"The observable {name!r} has the name of a variable, and is something else. "
        "Rename it, or give the whole variable."
    )


def read_seed(seed: Any) -> int | None:
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return None if seed is None else whole("seed", seed, 0)


def read_seconds(value: Any) -> float | None:
    is_open = value is None or (isinstance(value, float) and value == np.inf)
    return value if is_open else positive("max_seconds", value)


def _all_cores() -> int:
    """Those that this process may use: within its affinity, and its container's CPU quota."""
    from joblib import cpu_count  # Slow to import, and not needed if `cores` is given.

    return int(cpu_count())
