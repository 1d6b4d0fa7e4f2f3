"""Random PyTensor graphs, each a term of a small PyMC model. `Graph(seed).model` is one."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
from pytensor.ifelse import ifelse
from pytensor.tensor.signal import convolve1d
from scipy import sparse

from symlangevin._pymc.numbers import evaluate

SHAPES = [(), (), (3,), (3,), (5,), (1,), (2, 3), (3, 3), (2, 1), (5, 3)]
TOTAL = [
    pt.sin,
    pt.cos,
    pt.tanh,
    pt.sigmoid,
    pt.softplus,
    pt.arctan,
    pt.erf,
    pt.neg,
    pt.sqr,
    pt.abs,
]
TOTAL += [pt.arcsinh, pt.erfc, lambda x: pt.exp(pt.tanh(x)), lambda x: pt.expm1(pt.sin(x))]
PARTIAL = [pt.log, pt.sqrt, pt.log1p, pt.gammaln, pt.reciprocal, pt.arcsin, pt.gamma, pt.psi]
PARTIAL += [lambda x: pt.sqrt(x) ** 2, lambda x: pt.exp(pt.log(x)), lambda x: x**1.5, pt.log1mexp]
BINARY = [pt.add, pt.sub, pt.mul, pt.add, pt.mul, pt.maximum, pt.minimum, pt.logaddexp, pt.arctan2]
COMPARISONS = [pt.lt, pt.le, pt.gt, pt.ge]
KINDS = {
    "unary": 5,
    "partial": 2,
    "binary": 7,
    "with_data": 5,
    "quotient": 1,
    "kink": 2,
    "masked": 2,
    "missing": 2,
    "indexed": 4,
    "updated": 2,
    "joined": 2,
    "reduced": 4,
    "running": 1,
    "product": 2,
    "convolved": 1,
    "scanned": 2,
    "factored": 2,
    "solved": 2,
    "chosen": 1,
}


class Graph:
    """`points` are values of the model's variables, by name. Some straddle each of its limits."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.count = 0
        with pm.Model() as self.model:
            self.x, self.v = pm.Normal("x"), pm.Normal("v", shape=3)
            self.s = pm.HalfNormal("s")
            self.points = [self._point() for _ in range(3)]
            shape = self.pick(SHAPES)
            term = self.real(shape, self.rng.integers(2, 5))
            if self.rng.random() < 0.4:
                term = self.limited(term)
            pm.Potential("term", term)

    def _point(self):
        x, s, *v = self.rng.normal(size=5)
        return {"x": x, "v": np.array(v), "s": abs(s)}

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def data(self, shape, kind=None):
        kind = kind or self.pick(["float64"] * 3 + ["float32", "int64", "int8", "bool", "uint8"])
        values = 2 * self.rng.normal(size=shape)
        if kind == "bool":
            values = values > 0
        return self.given(np.asarray(np.abs(values) if kind == "uint8" else values).astype(kind))

    def given(self, values):
        """As a constant, or as data that could be changed."""
        self.count += 1
        if self.rng.random() < 0.3:
            return pytensor.shared(values, f"data{self.count}", shape=values.shape)
        return pt.constant(values)

    def folded(self, shape):
        """A function of data alone, where their types matter."""
        data = self.data(shape, self.pick(["float64", "float32", "int64", "int8"]))
        if self.rng.random() < 0.6:
            return self.data(shape)
        function = self.pick([pt.log, pt.reciprocal, pt.sqrt, pt.exp, pt.sigmoid, pt.gammaln])
        return function(abs(data) + 1)

    def leaf(self, shape):
        if shape == (3,) and self.rng.random() < 0.6:
            return self.v
        if not shape:
            return self.pick([self.x, self.s, self.v[self.rng.integers(-3, 3)]])
        entries = self.v[self.rng.integers(0, 3, shape)]
        return entries + self.pick([self.x, self.s]) * self.data(shape, "float64")

    def real(self, shape, depth):
        """Doubles of this shape, which depend on an unknown."""
        if not depth:
            return self.leaf(shape)
        weights = np.array([*KINDS.values()])
        kind = self.rng.choice([*KINDS], p=weights / weights.sum())
        return self.fitted(getattr(self, kind)(shape, depth - 1), shape)

    def fitted(self, found, shape):
        own = found.type.shape
        if None in own:
            given = {self.model[name]: value for name, value in self.points[0].items()}
            own = evaluate([found], given, lambda shared: shared.get_value())[0].shape
        if tuple(own) != shape:
            found = found.ravel()[self.rng.integers(0, np.prod(own, dtype=int), shape)[()]]
        return pt.specify_shape(found, shape) if None in found.type.shape else found

    def narrower(self, shape):
        """A shape that broadcasts to it."""
        own = shape[self.rng.integers(len(shape) + 1) :]
        return tuple(1 if self.rng.random() < 0.2 else length for length in own)

    def unary(self, shape, depth):
        return self.pick(TOTAL)(self.real(shape, depth))

    def partial(self, shape, depth):
        argument = self.real(shape, depth)
        return self.pick(PARTIAL)(self.pick([argument, argument + 2, pt.sigmoid(argument)]))

    def binary(self, shape, depth):
        return self.pick(BINARY)(self.real(shape, depth), self.real(self.narrower(shape), depth))

    def with_data(self, shape, depth):
        parts = self.real(shape, depth), self.folded(self.narrower(shape))
        return self.pick([pt.add, pt.sub, pt.mul, pt.maximum])(*parts[:: self.pick([1, -1])])

    def quotient(self, shape, depth):
        below = pt.softplus(self.real(self.narrower(shape), depth)) + 0.1
        return self.pick([pt.true_div, lambda a, b: b ** pt.tanh(a)])(
            self.real(shape, depth), below
        )

    def kink(self, shape, depth):
        """Switches on an unknown, whose sides meet."""
        x, limit = self.real(shape, depth), self.pick([0.0, 0.5, -1.0])
        return self.pick(
            [
                lambda: pt.switch(self.pick(COMPARISONS)(x, limit), (x - limit) ** 2, limit - x),
                lambda: pt.clip(x, limit, limit + self.rng.exponential()),
                lambda: (x > limit) * (x - limit),
                lambda: ((x > limit) + (x > limit + 1)) * (x - limit),
                lambda: pt.switch(pt.eq(pt.maximum(x, limit), limit), 0, x - limit),
                lambda: pt.switch(pt.isnan(root := pt.sqrt(x**2 - 0.3)), 0, root**2),
                lambda: pm.logcdf(pm.Normal.dist(limit, self.s + 0.5), x),
            ]
        )()

    def masked(self, shape, depth):
        mask = self.data(self.narrower(shape), self.pick(["bool", "int8"]))
        return pt.switch(mask, self.real(shape, depth), self.real(self.narrower(shape), depth))

    def missing(self, shape, depth):
        """Data that are not finite, and a way to leave them out."""
        values, x = self.rng.normal(size=shape), self.real(self.narrower(shape), depth)
        is_gap, gap = self.rng.random(shape) < 0.4, self.pick([np.nan, np.nan, np.inf, -np.inf])
        data = self.given(np.where(is_gap, gap, values))
        return self.pick(
            [
                lambda: pt.switch(is_gap, 0.5 * x, data - x),
                lambda: pt.switch(pt.isnan(data) | pt.isinf(data), x, pt.sin(data) + x),
                lambda: pt.switch(pt.isnan(data - x) | pt.isinf(data), 0.0, data - x),
                lambda: pt.nan_to_num(data, posinf=3, neginf=-3) * x,
                lambda: pt.sigmoid(data + x),
                lambda: pt.logaddexp(data + x, x),
            ]
        )()

    def indexed(self, shape, depth):
        whole, rng = self.real((5, 3), depth), self.rng
        return self.pick(
            [
                lambda: whole[rng.integers(-5, 5)],
                lambda: whole[::-1, rng.integers(3)],
                lambda: whole[1:-1:2],
                lambda: whole[self.given(rng.integers(-5, 5, 4)), rng.integers(0, 3, 4)],
                lambda: whole[np.r_[True, rng.random(4) < 0.5]],
                lambda: whole.T.reshape((5, 3)),
                lambda: pt.diagonal(whole, rng.integers(-1, 2)),
                lambda: pt.repeat(whole, 2, axis=1),
                lambda: pt.roll(whole, 2, axis=0),
                lambda: pt.take_along_axis(whole, pt.constant(rng.integers(0, 3, (5, 1))), 1),
                lambda: pt.vectorize(lambda a, k: a[k], "(n),()->()")(
                    whole, pt.constant(rng.integers(0, 3, 5))
                ),
                lambda: pt.tril(whole),
            ]
        )()

    def updated(self, shape, depth):
        whole, new, places = (
            self.real((5,), depth),
            self.real((3,), depth),
            self.rng.integers(0, 5, 3),
        )
        return self.pick(
            [
                lambda: whole[1:4].set(new),
                lambda: whole[places].inc(new),
                lambda: whole[self.rng.permutation(5)[:3]].set(new),
                lambda: pt.zeros(5)[places].inc(new) * whole,
                lambda: pt.fill_diagonal(pt.outer(new, new), whole[0]),
            ]
        )()

    def joined(self, shape, depth):
        one, other = self.real((3,), depth), self.real((2, 3), depth)
        return self.pick(
            [
                lambda: pt.concatenate([self.data((2,)), one, other[1]]),
                lambda: pt.stack([one, other[0], self.data((3,))], axis=self.rng.integers(2)),
                lambda: pt.concatenate([other, one[None]]),
                lambda: pt.linalg.block_diag(other, pt.diag(one)),
            ]
        )()

    def reduced(self, shape, depth):
        whole, axis = self.real(self.pick([(3,), (2, 3), (5, 3)]), depth), self.pick([0, -1, None])
        functions = [pt.sum, pt.sum, pt.mean, pt.prod, pt.max, pt.min, pt.logsumexp]
        functions += [pt.special.softmax, pt.special.log_softmax]
        functions += [lambda x, axis: pt.linalg.norm(x + 0.1, ord=2, axis=axis or 0)]
        return self.pick(functions)(whole, axis=axis)

    def running(self, shape, depth):
        whole = self.real(self.pick([(5,), (2, 3), (70,)]), min(depth, 1))
        return self.pick([pt.cumsum, lambda x, axis: pt.cumprod(pt.cos(x / 4), axis)])(whole, -1)

    def product(self, shape, depth):
        matrix, vector = self.real((2, 3), depth), self.real((3,), depth)
        design = sparse.csr_matrix(self.rng.normal(size=(5, 3)) * (self.rng.random((5, 3)) < 0.5))
        return self.pick(
            [
                lambda: matrix @ vector,
                lambda: self.data((5, 3)) @ vector,
                lambda: matrix.T @ matrix,
                lambda: pt.einsum("ij,j->ji", matrix, vector),
                lambda: pytensor.sparse.structured_dot(design, matrix.T),
                lambda: pytensor.sparse.dot(matrix, design.T),
                lambda: pt.linalg.kron(matrix, self.data((2, 2), "float64")),
            ]
        )()

    def convolved(self, shape, depth):
        parts = (
            self.real((2, 3), depth),
            self.pick([self.real((5,), depth), self.data((6,), "float64")]),
        )
        return convolve1d(*parts[:: self.pick([1, -1])], self.pick(["full", "valid", "same"]))

    def scanned(self, shape, depth):
        first, rate, rng = self.real((3,), depth), pt.sigmoid(self.real((), depth)), self.rng
        seen, picks = rng.normal(size=6), self.given(rng.integers(0, 3, 6))
        gaps = self.given(np.where(rng.random(6) < 0.3, np.nan, seen))
        step, sequences, start = self.pick(
            [
                (lambda y, q, r: r * q + pt.tanh(y * q[::-1]), [seen], first),
                (lambda k, y, q, r: q[k].set(q[k] + r * (y - q[k])), [picks, seen], first),
                (lambda y, q, r: q + r * pt.switch(pt.isnan(y), 0, y - q), [gaps], first),
                (lambda y, q, r: pt.sqrt(r + y**2 + r * q**2), [seen], pt.exp(pt.sin(first))),
                (
                    lambda k, a, b, r: r * a - b / (2 + k),
                    [picks],
                    {"initial": first[:2], "taps": [-2, -1]},
                ),
                (lambda y, r: pm.logp(pm.Normal.dist(r, r + 1), y), [seen], None),
            ]
        )
        return pytensor.scan(
            step,
            [*map(pt.as_tensor, sequences)],
            [start],
            [rate],
            return_updates=False,
            go_backwards=rng.random() < 0.2,
        )

    def square(self, depth):
        """Often positive definite, at least in one triangle. Rounding in tanh cannot spoil it."""
        size = self.pick([1, 2, 2, 3, 5])
        root = pt.tanh(self.real((size, size), min(depth, 1)))
        return size, self.pick(
            [
                root @ root.T + np.eye(size),
                root + (size + 0.1) * np.eye(size),
                root + root.T + self.pick([-2.1, 1.1, 2 * size + 0.1]) * np.eye(size),
            ]
        )

    def factored(self, shape, depth):
        size, matrix = self.square(depth)
        lower, right = self.rng.random() < 0.7, self.real((size,), min(depth, 1))
        factor = pt.linalg.cholesky(matrix, lower=lower)
        return self.pick(
            [
                lambda: factor @ right,
                lambda: pm.logp(pm.MvNormal.dist(right, matrix), self.data((size,), "float64")),
                lambda: pt.linalg.solve_triangular(factor, right, lower=lower),
                lambda: pt.linalg.cho_solve((factor, lower), right),
                lambda: pt.log(pt.diagonal(factor)).sum(),
            ]
        )()

    def solved(self, shape, depth):
        size, matrix = self.square(depth)
        lower, right = self.rng.random() < 0.5, self.real((size,), min(depth, 1))
        kind, is_unit = self.pick(["gen", "sym", "pos"]), self.rng.random() < 0.3
        return self.pick(
            [
                lambda: pt.linalg.solve(matrix, right, assume_a=kind, lower=lower),
                lambda: pt.linalg.solve_triangular(
                    matrix, right, lower=lower, unit_diagonal=is_unit
                ),
                lambda: pt.linalg.inv(matrix),
                lambda: pt.linalg.det(matrix) / 4**size,
                lambda: pt.linalg.slogdet(matrix)[1],
            ]
        )()

    def chosen(self, shape, depth):
        return ifelse(self.data((), "bool"), self.real(shape, depth), self.real(shape, depth))

    def limited(self, term):
        """A limit of any size, with a point on each side of it."""
        limit = self.pick([-1, 1]) * 10.0 ** self.rng.uniform(-9, 9)
        self.points += [self._point() | {"x": limit * share} for share in (0.999, 1.001)]
        compare, x, v = self.pick(COMPARISONS), self.x, self.v
        condition = self.pick(
            [
                lambda: compare(x, limit),
                lambda: compare(x / 2 + 0 * self.s, limit / 2),
                lambda: compare(pt.maximum(x, limit), limit),
                lambda: compare(x, limit) | (v[0] > 0),
                lambda: compare(x, limit) & ~(v.sum() > 1),
                lambda: pt.all(compare(v, 0)) | pt.all(compare(0, v)),
                lambda: pt.any(compare(v + x, limit)),
                lambda: compare(pt.log(x), np.log(abs(limit))),
                lambda: compare(pt.exp(v[1]), abs(limit)),
            ]
        )()
        return self.pick(
            [
                lambda: pt.switch(condition, term, -np.inf),
                lambda: pt.switch(condition, -np.inf, term),
                lambda: term + pt.log(pt.switch(condition, 1, 0)),
                lambda: pm.distributions.dist_math.check_parameters(term, condition),
            ]
        )()
