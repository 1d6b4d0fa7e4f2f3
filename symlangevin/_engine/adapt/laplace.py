"""Gaussian approximations of a potential about a low point."""

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..metrics.spectral import Spectral
from .descent import Evaluate, Spot

FLAT = 1e9
"""A direction in which the potential has not risen after this many scales is flat."""
_HESSIAN_STEP = 0.01
_MOST_TRIALS, _CLOSE, _BRACKET = 24, 0.7, 1.3
"""A length is settled with a rise within this logarithm of 1/2, or within this factor."""
_SECANT_STEP, _SECANT_ROUNDS = 0.5, 4
"""Half a standard deviation stays within a basin, and still averages over a kink."""
_MOST_CHANGE = 1e4
"""Of a curvature, in one round."""
_STILL = 0.005
"""A round that changes no curvature by this logarithm is the last."""
LARGEST_SHAPED = 200
"""Past this many unknowns, a secant fit has a scale for each and no correlations."""


def principal_axes(evaluate: Evaluate, spot: Spot, scale: Floats) -> tuple[Floats, Floats] | None:
    """The Hessian's axes (columns, in scaled coordinates) and the `reach` along each."""
    moves = np.diag(_HESSIAN_STEP * scale)
    values, forces = evaluate(np.vstack([spot.x + moves, spot.x - moves]))
    hessian = np.subtract(*np.split(forces, 2)) * scale / (2 * _HESSIAN_STEP)
    if not (np.isfinite(values).all() and np.isfinite(hessian + hessian.T).all()):
        return None
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    guess = np.clip(np.abs(curvatures) / 2, 1e-12, None) ** -0.5
    return axes, reach(evaluate, spot, axes.T * scale, guess)


def reach(evaluate: Evaluate, spot: Spot, directions: Floats, guess: Floats) -> Floats:
    """How many of each direction it takes, on the easier side, for the potential to rise by 1/2."""
    lengths = guess.copy()
    low, high = np.zeros_like(guess), np.full_like(guess, np.inf)
    active = np.arange(len(guess))
    for _ in range(_MOST_TRIALS):
        moves = lengths[active, None] * directions[active]
        values, _ = evaluate(np.vstack([spot.x + moves, spot.x - moves]))
        rise = np.minimum(*np.split(values, 2)) - spot.value
        low[active] = np.where(rise < 0.5, lengths[active], low[active])
        high[active] = np.where(rise < 0.5, high[active], lengths[active])
        still = (np.abs(np.log(np.maximum(2 * rise, 1e-9))) > _CLOSE) & (low[active] <= FLAT)
        still &= high[active] > _BRACKET * low[active]
        active, rise = active[still], rise[still]
        if not len(active):
            break
        scaled = lengths[active] * np.clip(np.maximum(2 * rise, 1e-9) ** -0.5, 0.01, 100)
        bracketed = (low[active] > 0) & np.isfinite(high[active])
        lengths[active] = np.where(bracketed, np.sqrt(low[active] * high[active]), scaled)
    return lengths


def secant_fit(evaluate: Evaluate, x: Floats, frame: Spectral, size: float) -> Spectral | None:
    """The Gaussian about `x` whose force changes as the potential's does over its own width.

    It starts as `size` times `frame`, and moves along the frame's axes. Two basins that are alike
    in some directions therefore get the same fit in those, however far from Gaussian they are.
    """
    if len(x) > LARGEST_SHAPED:
        return _diagonal_fit(evaluate, x, size * frame.scale)
    root = size * np.eye(len(x))
    for _ in range(_SECANT_ROUNDS):
        change = _force_change(evaluate, x, frame.scale * frame.mix(root))
        if change is None:
            root = root / 4
            continue
        hessian = frame.pull_back(change) @ root
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        curvatures = np.clip(np.abs(curvatures), 1 / _MOST_CHANGE, _MOST_CHANGE)
        turn, widths, _ = np.linalg.svd(root @ axes / np.sqrt(curvatures))
        root = (turn * widths) @ turn.T
        if np.abs(np.log(curvatures)).max() < _STILL:
            break
    return (
        None if change is None else Spectral.of_factor(x, (frame.scale * frame.mix(root)).T, np.inf)
    )


def _diagonal_fit(evaluate: Evaluate, x: Floats, scale: Floats) -> Spectral | None:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2 * WIDTH, len(x)))  # The same for all.
    for _ in range(_SECANT_ROUNDS):
        change = _force_change(evaluate, x, signs * scale)
        if change is None:
            return None
        curvatures = np.abs((change * signs).mean(axis=0)) * scale
        scale = scale / np.sqrt(np.clip(curvatures, 1 / _MOST_CHANGE, _MOST_CHANGE))
    return Spectral.diagonal(x, scale)


def _force_change(evaluate: Evaluate, x: Floats, moves: Floats) -> Floats | None:
    values, forces = evaluate(x + _SECANT_STEP * np.vstack([moves, -moves]))
    return (
        np.subtract(*np.split(forces, 2)) / (2 * _SECANT_STEP)
        if np.isfinite(values).all()
        else None
    )
