import numpy as np
from numba import njit
from scipy import stats

from symlangevin._runtime.kernel import rows
from symlangevin._runtime.noise import fill_normals, new_stream

# xoshiro256++ from the state (1, 2, 3, 4), as its authors' reference code gives it.
KNOWN = [
    41943041,
    58720359,
    3588806011781223,
    3591011842654386,
    9228616714210784205,
    9973669472204895162,
    14011001112246962877,
    12406186145184390807,
    15849039046786891736,
    10450023813501588000,
]


@njit
def fill(stream, out):
    fill_normals(stream, out)


def normals(stream, count):
    out = rows(count)
    fill(stream, out)
    return out


def test_variates_are_box_muller_of_the_published_outputs():
    stream = np.tile(np.array([[1], [2], [3], [4]], np.uint64), 16)
    expected = []
    for word in KNOWN:
        uniform = float(np.float32(1 - (word >> 24) / 2**40))
        radius = np.sqrt(-2 * np.log(uniform)) * (-1) ** (word >> 23 & 1)
        angle = np.pi * ((word % 2**23 + 0.5) / 2**23 - 0.5)
        expected += [radius * np.cos(angle), radius * np.sin(angle)]
    found = normals(stream, 20)
    np.testing.assert_allclose(found[:, 0], expected, rtol=0, atol=5e-7)
    assert (found == found[:, :1]).all()


def test_variates_are_standard_normal_into_the_tails():
    sample = normals(new_stream(1), 250_000).ravel()
    assert stats.kstest(sample[:200_000], "norm").pvalue > 1e-3
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs((sample**power).mean() - mean) < 4 * np.sqrt(variance / sample.size)
    expected = sample.size * 2 * stats.norm.sf(4)
    assert abs((np.abs(sample) > 4).sum() - expected) < 4 * np.sqrt(expected)


def test_lanes_pairs_and_streams_are_uncorrelated():
    a, b = normals(new_stream(1, 0), 40_000), normals(new_stream(1, 1), 40_000)
    columns = np.hstack([a[0::2], a[1::2], b[0::2]])
    for values in (columns, columns**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(48)).max() < 4.5 / np.sqrt(len(columns))
