"""Other sets of seeds, which show the tests that pass only by luck.

    SEED_SET=1 make test

Every seed then starts other random streams, for the pilot, the levels and the draws. A fit still
reports the seed that it was given, and one seed still gives the same bits. A stored checkpoint goes
on with the streams that it holds. Simulated data and random models stay as they are.
"""

import os

import numpy as np

SEED_SET = int(os.environ.get("SEED_SET") or 0)


class _Shifted(np.random.SeedSequence):
    """A fit's streams are those with a key."""

    def __init__(self, entropy=None, *, spawn_key=(), **options):
        if spawn_key and isinstance(entropy, int):
            entropy += SEED_SET << 128
        super().__init__(entropy, spawn_key=spawn_key, **options)


def shift_seeds():
    if SEED_SET:
        np.random.SeedSequence = _Shifted
