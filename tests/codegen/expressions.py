"""Random expressions, valid and invalid, on one shared set of data."""

import random

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

n, d, i, j, k = sp.symbols("n d i j k", integer=True)
c = sp.Symbol("c")
X = sp.IndexedBase("X", shape=(n, d))
y, w, group = (sp.IndexedBase(name, shape=(n,)) for name in ("y", "w", "group"))
first, last = sp.IndexedBase("first", shape=(n,)), sp.IndexedBase("last", shape=(n,))
parent = sp.IndexedBase("parent", shape=(n,))
A, S = sp.MatrixSymbol("A", n, d), sp.MatrixSymbol("S", d, d)
LONG = 67
"""More rows than a tile, even once the repeated ones are merged."""
_REPEATS = np.random.default_rng(3).permutation(LONG) % 63
L = sp.IndexedBase("L", shape=(LONG, d))
level, label = (sp.IndexedBase(name, shape=(LONG,)) for name in ("level", "label"))
DATA = {
    L: np.random.default_rng(4).normal(size=(LONG, 3))[_REPEATS],
    level: np.sin(_REPEATS % 7),
    label: _REPEATS % 3,
    X: np.random.default_rng(1).normal(size=(4, 3)),
    A: np.random.default_rng(2).normal(size=(4, 3)),
    S: [[2.0, 0.3, -0.4], [0.1, 1.5, 0.2], [0.5, -0.3, 1.1]],
    y: [0.4, -1.3, 0.9, 2.1],
    w: [1.0, 0.0, 0.25, 2.0],
    group: [2, 0, 2, 1],
    first: [0, 1, 2, 1],
    last: [2, 0, 2, 2],
    parent: [0, 0, 0, 2],
    c: 0.7,
}
KINDS = ("scalar", "sums", "piecewise", "matrix", "unrolled", "extreme", "rows")
_BOUNDS = [(0, None), (None, 1.5), (-1, 2), (0, 1), (0.25, None)]
_ANYWHERE = [
    *(sp.sin, sp.cos, sp.atan, sp.tanh, sp.asinh, sp.erf, sp.erfc, sp.sech, sp.Abs),
    lambda u: u**2,
    lambda u: u**3,
    lambda u: sp.log(1 + sp.exp(u)),
    lambda u: 1 / (1 + sp.exp(-u)),
    lambda u: sp.exp(-(u**2) / 2),
]
_MODERATE = [sp.exp, expm1, sp.sinh, sp.cosh, lambda u: 2**u, lambda u: 0.3 * sp.exp(u - 1.5)]
_POSITIVE = [
    *(sp.log, sp.log, log1p, sp.sqrt, sp.loggamma, sp.digamma),
    lambda u: 1 / u,
    lambda u: u**-2,
    lambda u: u**0.37,
    lambda u: u ** sp.Rational(-3, 2),
    lambda u: sp.log(sp.gamma(u)),
    lambda u: sp.acosh(1 + u),
]
_UNIT = [sp.asin, sp.acos, sp.atanh, sp.tan]
_TAILS = [
    lambda u, v: sp.log(1 + sp.exp(u)),
    lambda u, v: -sp.log(1 - 1 / (1 + sp.exp(-u))),
    lambda u, v: sp.log(sp.exp(u) / (1 + sp.exp(u))),
    lambda u, v: sp.log(sp.cosh(u)),
    lambda u, v: sp.log(1 - sp.tanh(u / 2)),
    lambda u, v: sp.log((1 + sp.erf(u / 25)) / 2),
    lambda u, v: sp.log(sp.erfc(u / 25)),
    lambda u, v: sp.log(sp.exp(u) + 3 * sp.exp(v)),
    lambda u, v: sp.log(c * sp.exp(u) + (1 - c) * sp.exp(v) + 2),
    lambda u, v: sp.exp(u) / (sp.exp(u) + sp.exp(v)),
    lambda u, v: sp.log(sp.exp(-(u**2) / 2) / sp.sqrt(2 * sp.pi)) / 100,
    lambda u, v: sp.log(sp.gamma(1 + u**2)) / 1000,
    lambda u, v: sp.log(sp.Sum(w[k] * sp.exp(u * y[k] + v), (k, 0, n - 1))),
    lambda u, v: sp.log(sp.Product(1 / (1 + sp.exp(u * y[k])), (k, 0, n - 1))),
    lambda u, v: sp.log(sp.exp(1 + u**2 / 500) - 1),
    lambda u, v: sp.Min(sp.exp(u), 5) + sp.tanh(v),
]


class Writer:
    """Writes one expression, on variables of its own. `scope` maps each index to its axis.

    A `small` expression is about one level shallower, and compiles in half the time.
    """

    def __init__(self, seed, small=False):
        self.cut = int(small)
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.x, self.z = sp.Symbol(f"x{seed}"), sp.Symbol(f"z{seed}", real=True)
        self.s = sp.Symbol(f"s{seed}", positive=True)
        self.b, self.v = sp.IndexedBase(f"b{seed}", shape=(d,)), sp.MatrixSymbol(f"v{seed}", d, 1)
        self.kind = self.label = self.pick(KINDS)
        self.where, self.constraints = {}, {}
        self.bounds = {v: self.pick(_BOUNDS) for v in (self.x, self.b, self.v) if self.chance(0.2)}
        if self.chance(0.05):
            self.bounds[self.b] = (np.array([-1.0, 0.0, 0.5]), 2)

    def chance(self, probability):
        return self.random.random() < probability

    def variables(self, expr):
        return [v for v in (self.x, self.z, self.s, self.b, self.v) if expr.has(v)]

    def valid(self):
        if self.kind == "unrolled":
            return self.unrolled()
        if self.kind == "extreme":
            return self.extreme({})
        if self.kind == "rows":
            return self.around(self.row_sum(), {}) + self.pick([0, self.row_sum()]) / 9
        if self.kind == "matrix":
            return self.matrix_term()
        if self.kind == "sums" or (self.kind == "piecewise" and self.chance(0.6)):
            return self.around(self.fold({}, 3 - self.cut), {})
        return self.term({}, self.pick([2, 3]) - self.cut)

    def around(self, expr, scope):
        forms = [lambda: expr, lambda: sp.atan(expr), lambda: expr * self.leaf(scope)]
        return self.pick(forms)()

    def number(self):
        exact = [1, 2, -3, sp.Rational(2, 3), sp.pi / 2, sp.sqrt(2), 0.5]
        return sp.S(self.pick(exact) if self.chance(0.5) else self.random.uniform(-2, 2))

    def leaf(self, scope):
        rows = [index for index, axis in scope.items() if axis == "row"]
        columns = [index for index, axis in scope.items() if axis != "row"]
        if scope and self.chance(0.8):
            options = [e for r in rows for e in (y[r], w[r], self.b[group[r]], self.b[r % 3])]
            options += [self.b[e] for q in columns for e in (q, q, d - 1 - q)] + [*columns]
            options += [self.b[q - 1] for q in columns if scope[q] == "lagged"] * 2
            options += [X[r, q] * self.b[q] for r in rows for q in columns] * 3
            return self.pick(options)
        return self.pick([self.x, self.x, self.z, self.s, self.b[1], c, self.number()])

    def positive(self, scope, depth):
        u = self.term(scope, depth)
        return self.pick([u**2 + 0.3, sp.exp(sp.sin(u)), self.s + sp.Abs(u), 2 + sp.cos(u)])

    def term(self, scope, depth):
        if depth <= 0:
            return self.leaf(scope)
        if self.kind == "sums" and len(scope) < 3 and self.chance(0.3):
            return self.fold(scope, depth)
        if self.kind == "piecewise" and self.chance(0.45):
            return self.choice(scope, depth - 1)

        def part():
            return self.term(scope, depth - self.pick([1, 1, 2]))

        forms = [
            *[lambda: part() + self.number() * part(), lambda: part() * part()] * 3,
            *[lambda: self.pick(_ANYWHERE)(part())] * 3,
            *[lambda: self.pick(_POSITIVE)(self.positive(scope, depth - 2))] * 2,
            lambda: self.pick(_MODERATE)(self.leaf(scope)),
            lambda: self.pick(_UNIT)(sp.sin(part()) * 0.9),
            lambda: part() / self.positive(scope, depth - 2),
            lambda: self.positive(scope, 0) ** self.leaf(scope),
            lambda: sp.log(self.positive(scope, 0) * sp.exp(part()) + sp.exp(self.leaf(scope))),
            lambda: sp.atan2(part(), self.positive(scope, 0)),
        ]
        return self.special(scope) if self.chance(0.02) else self.pick(forms)()

    def special(self, scope):
        """Seldom, since they take long to compile."""
        a, b, u = self.positive(scope, 0), self.positive(scope, 0), self.leaf(scope)
        forms = [
            sp.besseli(self.pick([0, 1]), u),
            self.pick([sp.lowergamma, sp.uppergamma])(a, b, evaluate=False),
            sp.betainc(a, b, 0, 1 / (1 + sp.exp(u))),
        ]
        return self.pick(forms)

    def fold(self, scope, depth):
        """An inner index may take an outer one's name, and its limits may depend on another."""
        index = self.pick([i, j, k])
        outer = {other: axis for other, axis in scope.items() if other != index}
        spans = [("row", 0, n - 1), ("row", 1, 2), ("column", 0, d - 1), ("lagged", 1, d - 1)] * 2
        for other, axis in outer.items():
            ragged = [("column", first[other], last[other])] * 2 + [("row", other + 1, n - 1)]
            spans += ragged if axis == "row" else [("column", 0, other), ("lagged", 1, other)]
        axis, *ends = self.pick(spans)
        body = self.term({**outer, index: axis}, depth - 1)
        if self.chance(0.2):
            product = sp.Product(self.pick([sp.sin(body), 1 + body**2 / 9]), (index, *ends))
            return self.pick([product, sp.log(2 + product)])
        if self.chance(0.15):
            return sp.log(sp.Sum(sp.exp(body), (index, *ends)) + self.pick([0, 1]))
        return sp.Sum(body, (index, *ends))

    def choice(self, scope, depth):
        """Continuous in the variables, though a side that is not taken may be NaN."""
        u, v = self.term(scope, depth), self.term(scope, depth - 1)
        if u.has(sp.Piecewise) and "column" in scope.values():
            u = self.leaf(scope)  # SymPy would mix a guard on an index into the condition on u.
        forms = [
            lambda: sp.Piecewise((u**2 / 2, sp.Abs(u) <= c), (c * (sp.Abs(u) - c / 2), True)),
            lambda: sp.Piecewise((v * sp.log(u), u > 1), (u - 1, True)),
            lambda: sp.Piecewise((u**1.5, u > 0), (u * v, u > -1), (-v, True)),
            lambda: sp.sign(u) * u**2,
            lambda: sp.Heaviside(u - v) * (u - v),
            lambda: sp.Max(u, v, 0.1),
            lambda: sp.Min(u, 1) + sp.sqrt(sp.Max(v, 0) + sp.Max(u, 0)),
            lambda: (sp.Mod(u, 1) - 0.5) ** 2,
        ]
        for index, axis in scope.items():
            if axis == "row":
                forms += [lambda r=index: sp.Piecewise((u * sp.log(y[r]), y[r] > 0), (v, True))] * 3
            else:
                forms += [lambda q=index: sp.Piecewise((u, q < 1), (v * self.b[q - 1], True))] * 3
        return self.pick(forms)()

    def extreme(self, scope):
        if not scope and self.chance(0.3):
            return sp.Sum(self.extreme({i: "row"}), (i, 0, n - 1))
        u, v = (self.pick([40, -300, 710.0]) * sp.sin(self.term(scope, 1 - self.cut)) for _ in "uv")
        return self.pick(_TAILS)(u, v)

    def row_sum(self):
        """Over many rows: quadratic in their data, nearly so, or not at all."""
        lag, b = self.pick([0, 0, 1]), self.b

        def linear():
            weight = self.pick([b[j], b[j], b[d - 1 - j], sp.sin(b[j] * self.x)])
            eta = sp.Sum(L[i - self.pick([0, lag]), j] * weight, (j, 0, d - 1))
            others = [level[i], self.x * level[i - lag], b[label[i]], self.z * i / 50, L[i, 1] ** 2]
            return self.pick([eta, eta, self.leaf({})]) + self.pick(others)

        u, v = linear(), linear()
        forms = [
            *[lambda: u**2 * self.positive({}, 0) + self.leaf({})] * 2,
            lambda: u * v - self.x * u,
            lambda: self.pick([level[i], v, sp.cos(v)]) * u**2,
            *[lambda: self.pick(_ANYWHERE)(u) - level[i] * v] * 2,
            lambda: sp.Piecewise((u * sp.log(level[i]), level[i] > 0), (v**2, True)),
            lambda: sp.Max(u, v),
            lambda: sp.Sum((L[i, k] - b[k] * self.pick([1, u])) ** 2, (k, 0, d - 1)),
            lambda: sp.log(sp.Sum(sp.exp(u.xreplace({self.x: b[k]})), (k, 0, d - 1))),
            lambda: sp.Product(u + b[k], (k, 0, d - 1)),
        ]
        return sp.Sum(self.pick(forms)(), (i, lag, LONG - 1)) / LONG

    def unrolled(self):
        holes = sp.symbols("p q", real=True)
        shape = self.pick(_ANYWHERE)(holes[0] * self.pick([self.x, self.b[0]]) + holes[1])
        shape *= self.pick([1, self.z, holes[1], sp.exp(holes[0] - self.x)])
        terms, scalars = [], [self.x] if self.x in self.bounds else [self.x, self.z]
        for _ in range(self.pick([10] if self.cut else [10, 16, 24])):
            fill = {hole: sp.Float(self.random.uniform(-2, 2)) for hole in holes}
            fill |= {self.x: self.pick(scalars), self.b[0]: self.b[self.pick([0, 1, 2])]}
            terms.append(shape.xreplace(fill))
        if self.chance(0.2):
            return sp.log(sp.Mul(*(1 + term**2 for term in terms)))
        return self.around(sp.Add(*terms), {})

    def vector(self, depth):
        if depth <= 0 or (self.cut and self.chance(0.3)):
            return self.v
        u = self.vector(depth - 1)
        forms = [
            lambda: self.square() * u,
            lambda: self.square() * u,
            lambda: A.T * (A * u).applyfunc(self.pick([sp.tanh, sp.sin])),
            lambda: u + self.leaf({}) * self.vector(depth - 2),
            lambda: sp.HadamardProduct(u, self.v),
            lambda: u - A[1, :].T,
        ]
        return self.pick(forms)()

    def square(self):
        scaled = sp.Inverse(self.s * S)
        return self.pick([S, S.T, S.I, S**2, S + sp.Identity(d), sp.DiagMatrix(self.v), scaled])

    def matrix_term(self):
        small = sp.ImmutableMatrix([[2 + self.x**2, sp.sin(self.z)], [c, 1 + self.s]])
        forms = [
            lambda: (self.vector(1).T * self.vector(1))[0, 0],
            lambda: sp.Trace(self.vector(2 - self.cut).T * self.v),
            lambda: sp.Trace(self.square() * self.vector(1) * self.v.T),
            lambda: sp.Sum(sp.cos((A * self.vector(1))[i, 0]) * y[i], (i, 0, n - 1)),
            lambda: sp.log(sp.Determinant(small)) + sp.Trace(sp.Inverse(small)),
            lambda: sp.log(sp.Determinant(self.s * S)) * self.vector(1)[1, 0],
        ]
        return self.around(self.pick(forms)(), {})

    def invalid(self):
        """A sound expression with one fault added."""
        x, b, u = self.x, self.b, self.x + sp.sin(self.term({}, 1)) / 9
        self.bounds.pop(x, None)
        faults = [
            lambda: sp.Sum(b[j] * u, (j, 0, d)),
            lambda: sp.Sum(sp.cos(b[j - 1] + u), (j, 0, d - 1)),
            lambda: sp.Sum(b[group[i] + self.pick([1, -1])] * u, (i, 0, n - 1)),
            lambda: sp.Sum(b[j] * u, (j, 2, 0)),
            lambda: sp.Sum(b[j] * u, (j, 0, d / 2)),
            lambda: sp.Sum(b[y[i]] * u, (i, 0, n - 1)),
            lambda: sp.Sum(b[i] * u, (i, 0, n - 1)),
            lambda: sp.Sum(sp.Piecewise((u, y[i] > 0)), (i, 0, n - 1)),
            lambda: sp.Sum(u * sp.log(y[i]), (i, 0, n - 1)),
            lambda: sp.Sum(sp.sin(u * i * j), (i, 0, 10**6), (j, 0, 10**6)),
            lambda: b[j] * u,
            lambda: u * sp.Symbol("stray"),
            lambda: x * sp.Symbol(x.name, positive=True),
            lambda: self.pick([sp.I, sp.zoo, sp.nan, sp.oo, sp.S(10) ** 400]) * x,
            lambda: self.pick([sp.Function("f"), sp.zeta, sp.LambertW])(u),
            lambda: self.pick([sp.sign, sp.floor, sp.Heaviside, sp.ceiling])(u),
            lambda: sp.Piecewise((u, u > 0.3), (self.pick([0, sp.oo]), True)),
            lambda: sp.Sum(sp.Mod(u + y[i], 2), (i, 0, n - 1)),
        ]
        return self.pick(faults)() + sp.atan(self.term({}, 2))
