"""The one rule that composes the blocks' local facts into global constants."""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from .spectrum import Outer, ceilings, floors
from .summands import Block, Structure

ROUND_UP = 1 + 1e-9
"""Covers the rounding of a sum of a million positive numbers, and far more in practice."""


@dataclass(frozen=True)
class Constants:
    """Proved bounds on the extreme curvatures, and on the norms of the Hessian and Laplacian."""

    lowest: float
    highest: float
    frobenius: float
    laplacian: float


def constants_of(structure: Structure) -> Constants:
    """With L <= Hessian <= H everywhere, each eigenvalue lies between those of L and H."""
    constant = [outer for _, outer in structure.constant]
    low = floors(constant + [Outer(b.rows, b.lower) for b in structure.blocks], structure.dim)
    high = ceilings(constant + [Outer(b.rows, b.upper) for b in structure.blocks], structure.dim)
    frobenius = float(np.linalg.norm(np.maximum(abs(low), abs(high)))) * ROUND_UP
    return Constants(float(low[0]), float(high[-1]), frobenius, _laplacian(structure))


def _laplacian(structure: Structure) -> float:
    if any(block.facts.steepness == inf for block in structure.blocks):
        return inf
    ridges = [block for block in structure.blocks if block.term.kind == "ridge"]
    others = [block for block in structure.blocks if block.term.kind != "ridge"]
    return (_of_ridges(ridges, structure.dim) + sum(map(_of_groups, others))) * ROUND_UP


def _of_ridges(blocks: list[Block], dim: int) -> float:
    """Bound the sum of f''' |a|^2 a entry by entry, and by Cauchy and Schwarz; keep the better."""
    entries, total, parts = np.zeros(dim), 0.0, []
    for block in blocks:
        third, lengths = abs(block.weights) * block.facts.steepness, np.sqrt(block.squared_norms)
        entries += abs(block.rows).T @ (third * block.squared_norms)
        total += float(third @ lengths**3)
        parts.append(Outer(block.rows, third * lengths))
    return min(float(np.linalg.norm(entries)), sqrt(total * max(ceilings(parts, dim)[-1], 0)))


def _of_groups(block: Block) -> float:
    """For F(Ax), the Laplacian of the gradient is A' times the third derivative of F against AA'.

    - A radial F = g(|z|) has a third derivative made of g''' and (g'' - g'/r)/r, and the second
      is at most half of sup |g'''|.
    - For a log-sum-exp it is a third central moment of the rows: at most 2 max |a|^3.
    - Otherwise `steepness` bounds its Frobenius norm.
    """
    weights, traces, tops = block.group_norms()
    if block.term.kind == "radial":
        sizes = np.sqrt(tops) * (tops + traces / 2)
    elif block.term.kind == "logsumexp":
        sizes = np.zeros(len(weights))
        np.maximum.at(sizes, block.groups, block.squared_norms**1.5)
    else:
        sizes = tops * np.sqrt(traces)
    return block.facts.steepness * float(weights @ sizes)
