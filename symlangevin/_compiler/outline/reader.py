"""A model's outlines, each made when it is first asked for."""

from functools import cached_property

import numpy as np

from ..._outline import Outline
from ..model import Model
from .numbers import outline_of
from .roles import Roles, find_roles


class OutlineReader:
    """An outline can be several times as large as the data, so none is kept."""

    def __init__(self, model: Model) -> None:
        self._potential, self._binding = model.potential, model.binding

    @cached_property
    def roles(self) -> Roles:
        return find_roles(self._potential, self._binding)

    def hierarchy(self) -> Outline | None:
        if not self.roles.is_hierarchy:
            return None
        return outline_of(self._potential, self._binding, self.roles.hyper)

    def flat(self) -> Outline | None:
        return outline_of(self._potential, self._binding, np.zeros(self._binding.dim, bool))
