"""Run some of a stored run's replicas again, to show that its target is the one at hand."""

import numpy as np

from ..multilevel.allocation import new_block
from ..state import Run
from .worker import Worker

_ROUNDING = 1e-6
"""What the last bits of two kernels for one density may have grown to along a path."""


def replays(run: Run) -> bool:
    """Whether the shortest block of an adaptive run gives the same paths and sums again. Chains
    that magnify rounding may not, even on the same target."""
    blocks = [(t, k, b) for t in run.all_tracks for k, b in enumerate(t.blocks) if b.counts.all()]
    if not blocks or run.tracks and run.tracks[0].level.batch:
        return False
    track, number, stored = min(blocks, key=lambda found: found[2].gradients)
    block, worker = new_block(run, track, number, stored.steps), Worker(run.tuning.sampler)
    while not block.is_done:
        block = worker.run(track.level, block)
    pairs = (block.paths, stored.paths), (block.totals, stored.totals)
    return all(np.allclose(a, b, 0, _ROUNDING * np.abs(b).max()) for a, b in pairs)
