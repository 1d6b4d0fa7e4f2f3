"""The constraints' maps in mpmath, as the manual describes them.

No Jacobian is written out here: each is the determinant of the map's own differences.
"""

import mpmath as mp
import numpy as np

_STEP = mp.mpf(2) ** -90


def within(u, lower, upper):
    """The value, and its slope."""
    if lower is None:
        return (u, 1) if upper is None else (upper - mp.exp(u), mp.exp(u))
    if upper is None:
        return lower + mp.exp(u), mp.exp(u)
    width, share = mp.mpf(upper) - lower, 1 / (1 + mp.exp(-u))
    return lower + width * share, width * share * (1 - share)


def _simplex(free, size, ends):
    shares = []
    for k, u in enumerate(free):
        shares.append((1 - mp.fsum(shares)) / (1 + (size - 1 - k) * mp.exp(-u)))
    return [*shares, 1 - mp.fsum(shares)], shares


def _ordered(free, size, ends):
    (lower, upper), entries = ends, []
    for k, u in enumerate(free):
        shift = 0 if None in (lower, upper) else mp.log(size - k)
        entries.append(lower := within(u - shift, lower, upper)[0])
    return entries, entries


def _sum_to_zero(free, size, ends):
    """The reflection that takes the last axis to the diagonal. Its measure is that of the plane."""
    normal = np.array([1 / mp.sqrt(size)] * size) + np.eye(size, dtype=int)[-1]
    point = np.array([*free, 0])
    return point - 2 * normal * (normal @ point) / (normal @ normal), free


def _covariance(free, size, ends):
    factor = np.zeros((size, size), object)
    factor[np.tril_indices(size)] = free
    np.fill_diagonal(factor, [*map(mp.exp, factor.diagonal())])
    return (matrix := factor @ factor.T), matrix[np.tril_indices(size)]


def _correlation(free, size, ends):
    factor, entries = np.zeros((size, size), object), iter(free)
    for row in range(size):
        for column in range(row + 1):
            share = mp.tanh(next(entries)) if column < row else 1
            factor[row, column] = share * mp.sqrt(1 - factor[row] @ factor[row])
    return (matrix := factor @ factor.T), matrix[np.tril_indices(size, -1)]


def _circular(free, size, ends):
    angles = [within(u, -mp.pi, mp.pi)[0] for u in free]
    return angles, angles


_MAPS = {
    "simplex": (_simplex, lambda size: size - 1),
    "ordered": (_ordered, lambda size: size),
    "sum_to_zero": (_sum_to_zero, lambda size: size - 1),
    "covariance": (_covariance, lambda size: size * (size + 1) // 2),
    "correlation": (_correlation, lambda size: size * (size - 1) // 2),
    "circular": (_circular, lambda size: size),
}


def _blocks(constraint, shape):
    """How many sets of entries are constrained apart, and the size of each."""
    size = shape[-1] if shape else 1
    return 1 if constraint in ("covariance", "correlation") else int(np.prod(shape)) // size, size


def free_count(constraint, shape):
    count, size = _blocks(constraint, shape)
    return count * _MAPS[constraint][1](size)


def constrain(constraint, shape, ends, free):
    """The variable, and the logarithm of the Jacobian."""
    (count, size), values, log_jacobian = _blocks(constraint, shape), [], 0
    with mp.workdps(mp.mp.dps + 30):
        for part in np.reshape(free, (count, -1)):
            steps = np.eye(len(part), dtype=object) * _STEP
            (value, here), *moved = (
                _MAPS[constraint][0](part + s, size, ends) for s in (0, *steps)
            )
            slopes = [((np.array(there) - here) / _STEP).tolist() for _, there in moved]
            values.append(value)
            log_jacobian += mp.log(abs(mp.det(mp.matrix(slopes))))
    return np.reshape(np.array(values, object), shape), log_jacobian
