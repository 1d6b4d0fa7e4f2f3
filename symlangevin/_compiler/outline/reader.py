"""A model's outlines, made when they are asked for."""

from functools import cached_property

import numpy as np

from ..._arrays import Ints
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

    def hierarchy(self, also: Ints | None = None) -> Outline | None:
        if not self.roles.is_hierarchy:
            return None
        hyper = self.roles.hyper | np.isin(
            np.arange(self._binding.dim), () if also is None else also
        )
        return outline_of(self._potential, self._binding, hyper)

    def flat(self) -> Outline | None:
        return outline_of(self._potential, self._binding, np.zeros(self._binding.dim, bool))
