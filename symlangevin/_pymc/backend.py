"""Choose how a PyMC model is run: on its translation, or on PyTensor's compiled density."""

from functools import partial
from typing import Any, Literal

from .._compiler.lower.declare import check_result_name
from ..errors import ModelError
from . import formulas
from .base import FromPyMC, Rebuild
from .compiled.potential import Compiled
from .reading import read_model
from .source import Source
from .space import Space
from .survey import require_allowed
from .symbolic import Translated, untranslatable
from .translation import Untranslatable
from .versions import why_untested

Translate = Literal["auto", True, False]


def source_of(model: Any) -> Source:
    """Of a PyMC or a Bambi model."""
    if not formulas.is_formula(model):
        return read_model(model)
    backend = formulas.backend_of(model)
    return formulas.as_bambi_reports(read_model(backend.model), backend)


def potential_for(source: Source, translate: Translate) -> FromPyMC:
    if not (isinstance(translate, bool) or (isinstance(translate, str) and translate == "auto")):
        raise ModelError(f'translate is {translate!r:.60}. Give "auto", True or False.')
    source.labels.coordinates([])  # No backend mends a name that a result cannot hold.
    for free in source.free:
        check_result_name(free.name, "variable")
    space, rebuild = Space(source), partial(potential_for, translate=translate)

    def fall_back(why: str) -> FromPyMC:
        return Compiled(space, rebuild, f"PyTensor's compiled density was used, since {why}")

    found: FromPyMC
    try:
        if (why := "translate=False" if translate is False else why_untested()) is not None:
            raise Untranslatable(why)
        found = Translated(space, rebuild, fall_back if translate == "auto" else None)
    except Untranslatable as error:
        if translate is True:
            require_allowed(space)
            raise untranslatable(str(error)) from None
        found = fall_back(str(error))
    if translate is not False:
        vars(found)["_trusting"] = partial(_trusting, space, rebuild)
    return found


def _trusting(space: Space, rebuild: Rebuild) -> FromPyMC | None:
    try:
        return Translated(space, rebuild, None, is_trusting=True)
    except Untranslatable:
        return None
