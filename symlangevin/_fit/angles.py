"""Centre the turn over which each angle is sampled, so that its ends lie where the mass is least.

Any centre gives the same law. But a mode at the ends would be cut in two.
"""

from functools import partial

import numpy as np

from .._arrays import Floats
from .._blas import one_blas_thread
from .._compiler.ir.program import Centres
from .._compiler.model import Model
from .._compiler.pipeline import gradient_kernel
from .._compiler.scales import to_values
from .._engine.adapt.descent import spot_at
from .._engine.adapt.start import heaviest, slide
from .._engine.execution.meter import Meter
from .._runtime.lanes import WIDTH
from ..errors import ModelError

_ROUNDS = 5
_GRAIN = np.pi / 8
"""Centres are rounded to this, so that they are the same on any machine that resumes a run."""


@one_blas_thread()
@np.errstate(all="ignore")
def centred(model: Model) -> Model:
    """Descend, move the centres to where the angles end up, and repeat until they stay."""
    slots = [slot.variable for slot in model.program.slots if isinstance(slot, Centres)]
    if not slots:
        return model
    rng, starts = np.random.default_rng(0), model.given.starts
    points = rng.uniform(-1, 1, (WIDTH, model.binding.dim))
    centres = {slot: np.zeros(model.shapes[slot]) for slot in slots}
    _require_periodic(model, centres, points, rng)
    for _ in range(_ROUNDS):
        evaluate = partial(Meter().evaluate, gradient_kernel(model.potential, model.binding))
        start = spot_at(evaluate, points[np.argmin(evaluate(points)[0])])
        if not np.isfinite(start.value):
            break
        stop = heaviest(slide(evaluate, start, np.ones(model.binding.dim), rng)).spot.x
        values = np.nan_to_num(to_values(model, stop[None])[0])
        rounded = _GRAIN * np.rint(values / _GRAIN)
        moved = {k: rounded[starts[k] : starts[k + 1]].reshape(model.shapes[k]) for k in slots}
        if all((np.cos(moved[k] - centres[k]) > np.cos(1.5 * _GRAIN)).all() for k in slots):
            break
        model, centres = model.with_choices(centres=moved), moved
    return model


def _require_periodic(
    model: Model, centres: dict[int, Floats], points: Floats, rng: np.random.Generator
) -> None:
    values = gradient_kernel(model.potential, model.binding)(points)[0]
    for slot, centre in centres.items():
        turns = rng.choice([-1, 1, 2], centre.shape) if centre.size > 1 else 1
        other = model.with_choices(centres=centres | {slot: np.array(centre + 2 * np.pi * turns)})
        gaps = np.abs(gradient_kernel(other.potential, other.binding)(points)[0] - values)
        if (gaps > 1e-9 * (1 + np.abs(values))).any():
            name = model.program.variables[slot].name
            raise ModelError(
                f"{name} is circular, but U changes when it gains a whole turn, so U would jump at "
                f"pi. Write U with sin({name}) and cos({name}), or give {name} bounds instead."
            )
