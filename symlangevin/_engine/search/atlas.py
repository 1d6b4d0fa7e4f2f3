"""The known components of a law, and the leaps that join them to the heaviest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..adapt.laplace import LARGEST_SHAPED
from ..chains.leaps import Leap, fold
from ..metrics.base import Metric
from ..metrics.spectral import Spectral

_APART = 4.0
"""Two Gaussians need a leap past this divergence, taken both ways. For equal widths it is where
their sum gets two modes."""
_SAME_WIDTH = 0.02
"""In logarithms. Leaving out a difference this small costs a leap little, in hundreds of axes."""
_TIE = 0.1
"""Masses whose logarithms differ by less count as equal."""
_MOST_LEAPS = 24
"""Each has a turn, so the chains slow down with their number."""


@dataclass(frozen=True, eq=False)
class Component:
    """A Gaussian that stands for part of the law: the `shape` whitens it."""

    shape: Spectral
    log_mass: float


@dataclass(frozen=True, eq=False)
class Atlas:
    """`leaps` are in the coordinates that whiten the `hub`, and lead to the `joined` components.

    Those `left_out` are too light to matter, or if `is_full` too many.
    """

    hub: Component
    leaps: tuple[Leap, ...] = ()
    joined: tuple[Component, ...] = ()
    left_out: tuple[Component, ...] = ()
    is_full: bool = False

    @classmethod
    def of(cls, components: Sequence[Component], negligible: float) -> "Atlas":
        """A component is left out if its share times its distance is below `negligible`."""
        heaviest = max(component.log_mass for component in components)
        hub = next(component for component in components if component.log_mass > heaviest - _TIE)

        def rank(other: Component) -> tuple[int, float]:
            """Heavy ones first, and of equals the near ones: the rest may be made of those."""
            distance = np.linalg.norm(hub.shape.to_z(other.shape.centre))
            return round((hub.log_mass - other.log_mass) / _TIE), float(distance)

        others = sorted((other for other in components if other is not hub), key=rank)
        leaps, joined, left_out, is_full = list[Leap](), [], [], False
        for other in others:
            if _is_reached(other, hub, leaps):
                continue
            leap = _leap(hub, other)
            distance = (
                1 + np.abs(leap.target).max() + (leap.scale.max() * leap.stretch.max(initial=1))
            )
            matters = np.exp(other.log_mass - hub.log_mass) * distance > negligible
            if matters and len(leaps) < _MOST_LEAPS:
                leaps.append(leap)
                joined.append(other)
            else:
                left_out.append(other)
                is_full |= bool(matters)
        return cls(hub, tuple(leaps), tuple(joined), tuple(left_out), is_full)

    def leaps_in(self, metric: Metric) -> tuple[Leap, ...]:
        return tuple(leap.moved(self.hub.shape, metric) for leap in self.leaps)


def _outline(component: Component, hub: Component) -> Floats:
    """The centre, and the ends of the axes (or of their sum, if many), as the hub sees them."""
    dim = len(hub.shape.centre)
    ends = np.eye(dim) if dim <= LARGEST_SHAPED else np.ones((1, dim))
    return hub.shape.to_z(component.shape.to_x(np.vstack([np.zeros(dim), ends])))


def _widths(outline: Floats) -> tuple[Floats | None, Floats]:
    """The principal axes, unless they are the coordinates' own, and the width along each."""
    sides = outline[1:] - outline[0]
    if sides.shape[0] < sides.shape[1]:
        return None, np.abs(sides[0])
    axes, widths, _ = np.linalg.svd(sides.T)
    return axes, widths


def _is_reached(component: Component, hub: Component, leaps: Sequence[Leap]) -> bool:
    """Whether it is much like the hub, or like where some chain of the leaps takes that."""
    outline = _outline(component, hub)
    for leap, times in zip(leaps, fold(leaps, outline[:1])[2][0], strict=True):
        for _ in range(times):
            outline = leap.back(outline)
    axes, widths = _widths(outline)
    offset = outline[0] if axes is None else outline[0] @ axes
    divergence = (widths - 1 / widths) ** 2 + offset**2 * (1 + widths**-2.0)
    return bool(divergence.sum() / 2 < _APART)


def _leap(hub: Component, other: Component) -> Leap:
    """The symmetric map between the two, which moves points least."""
    outline = _outline(other, hub)
    (axes, widths), dim = _widths(outline), outline.shape[1]
    usual = float(np.median(widths)) if dim > 2 else 1.0
    differs = np.abs(np.log(widths / usual)) > _SAME_WIDTH
    if axes is None:
        scale, axes, stretch = np.where(differs, widths, usual), np.zeros((dim, 0)), np.zeros(0)
    else:
        scale, axes, stretch = np.full(dim, usual), axes[:, differs], widths[differs] / usual
    odds = other.log_mass - hub.log_mass
    return Leap(np.zeros(dim), outline[0], scale, axes, axes.T.copy(), stretch, odds)
