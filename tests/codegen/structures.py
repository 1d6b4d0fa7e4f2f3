"""Random expressions with recurrences, matrix factors and constraints, valid and invalid."""

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

import symlangevin as sl
from tests.codegen.expressions import LONG, A, L, S, Writer, X, d, i, j, k, n, parent, w, y

KINDS = ("recurrence", "factor", "constraint")
t, p, q = sp.symbols("t p q", integer=True)


class StructureWriter(Writer):
    """`reads` are further leaves: entries of named values and of constrained variables."""

    def __init__(self, seed, small=False):
        super().__init__(seed, small)
        self.seed, self.reads, self.extras = seed, [], []
        self.kind, self.label = self.pick(["scalar", "sums", "piecewise"]), self.pick(KINDS)
        self.plain_bounds = self.bounds

    def array(self, name, *shape, **assumptions):
        return sp.IndexedBase(f"{name}{self.seed}", shape=shape, **assumptions)

    def variables(self, expr):
        ends = (end for pair in self.bounds.values() for end in pair if isinstance(end, sp.Basic))
        return [*super().variables(sp.Tuple(expr, *self.where.values(), *ends)), *self.extras]

    def leaf(self, scope):
        return self.pick(self.reads) if self.reads and self.chance(0.5) else super().leaf(scope)

    def using(self, reads, scope):
        """A bounded term that is sure to have the first of these."""
        self.reads = list(reads)
        found = sp.sin(self.term(scope, 2 - self.cut)) + self.pick([sp.atan, sp.tanh])(reads[0])
        self.reads = []
        return found

    def valid(self):
        self.where, self.constraints, self.extras, self.reads = {}, {}, [], []
        self.bounds = dict(self.plain_bounds)
        return self.around(getattr(self, self.label)(), {})

    def recurrence(self):
        h, g, row = self.array("h", n), self.array("g", n), {t: "row"}
        scale = sp.Symbol(f"named{self.seed}")

        def first():
            return self.term({}, 1)

        def step(*reads):
            return self.using(reads, row)

        forms = [
            lambda: {h[0]: first(), h[t]: step(h[t - 1])},
            lambda: {h[0]: first(), h[1]: first() * h[0], h[t]: step(h[t - 2], h[t - 1])},
            lambda: {h[t + 1]: step(h[t], h[0]), h[0]: first()},
            lambda: {h[t]: sp.Piecewise((step(h[t - 1]), t > 0), (first(), True))},
            lambda: {h[t]: step(g[t]), g[0]: first(), g[t]: step(h[t - 1], g[t - 1])},
            lambda: {
                h[0]: first(),
                h[t]: step(g[t - 1], scale) + scale,
                g[t]: step(h[t]),
                scale: first(),
            },
            lambda: {h[t]: step(g[n - 1 - t]), g[0]: first(), g[t]: step(g[t - 1])},
            lambda: {h[0]: first(), h[t]: step(h[parent[t]])},
            lambda: {h[t]: sp.Sum(sp.sin(h[p] * y[t - p]), (p, 0, t - 1)) + self.term(row, 1)},
            *[lambda: self.states(h)] * 5,
        ]
        self.where |= self.pick(forms)()
        along = self.using([h[i], h[n - 1], h[parent[i]]], {i: "row"})
        return self.pick([sp.Sum(along, (i, 0, n - 1)), self.using([h[n - 1], h[1]], {})])

    def states(self, h):
        """With an axis of states, before or after that of time."""
        order = self.pick([1, -1])
        array, both = self.array("f", *(n, d)[::order]), {t: "row", q: "column"}

        def f(time, state):
            return array[(time, state)[::order]]

        def over(term):
            return sp.Sum(term, (p, 0, self.pick([d - 1, 1, 2])))

        move, start = self.positive({p: "column", q: "column"}, 0), self.positive({q: "column"}, 0)
        forms = [
            lambda: self.term(both, 1) + sp.log(over(sp.exp(f(t - 1, p)) * move)),
            lambda: self.positive(both, 0) * over(f(t - 1, p) * move),
            lambda: self.using([f(t - 1, q), f(t - 1, d - 1 - q), f(t - 1, 0)], both),
            lambda: over(S[q, p] * f(t - 1, p)) / 2 + self.term(both, 1),
            lambda: sp.Piecewise((sp.cos(f(t, q - 1) * self.x), q > 0), (f(t - 1, d - 1), True)),
        ]
        read = self.pick([sp.log(over(f(t, p))), over(sp.sin(f(t, p))), f(t, 1)])
        return {f(0, q): start, f(t, q): self.pick(forms)(), h[t]: read}

    def definite(self, scope):
        size = self.pick([LONG if self.chance(0.05) and not scope else n, n, n, 5, 5, 3])
        reach, height, noise = (self.positive(scope, 0) for _ in range(3))
        entry = height * sp.exp(-((L[p, 0] - L[q, 0]) ** 2) * reach) + noise * sp.KroneckerDelta(
            p, q
        )
        loaded = A * self.v * self.v.T * A.T + noise * sp.Identity(n)
        kernel = sp.FunctionMatrix(size, size, sp.Lambda((p, q), entry))
        return self.pick(
            [kernel, kernel, kernel, loaded, height * S * S.T + noise * sp.Identity(d)]
        )

    def factor(self):
        scope = {i: "row"} if self.chance(0.25) else {}
        matrix = self.definite(scope)
        if not scope and self.chance(0.2):
            named = sp.MatrixSymbol(f"K{self.seed}", *matrix.shape)
            self.where[named], matrix = matrix, named
        found = self.use(matrix, scope) + self.pick([0, 1]) * self.use(matrix, scope)
        return sp.Sum(found, (i, 0, n - 1)) if scope else found

    def use(self, matrix, scope):
        size = matrix.rows

        def vector(shift=1):
            entry = L[p, 1] * shift - self.leaf(scope)
            return sp.FunctionMatrix(size, 1, sp.Lambda((p, q), entry))

        scales, root = sp.DiagMatrix(vector()), sl.cholesky(matrix)
        if size != LONG and self.chance(0.3):  # The oracle would take too long.
            matrix = self.pick([scales * matrix * scales, scales * root * root.T * scales])
        lower, inverse = sl.cholesky(matrix), sp.Inverse(matrix)

        def entries(column):
            return sp.Sum(sp.cos(MatrixElement(column, k, 0)), (k, 0, size - 1))

        forms = [
            lambda: sp.log(sp.Determinant(matrix)),
            lambda: sp.Trace(vector().T * inverse * vector()),
            lambda: sp.Sum(sp.Trace(vector().T * inverse * vector(X[0, j])), (j, 0, d - 1)),
            lambda: sp.Trace(inverse) / size,
            lambda: entries(lower * vector()),
            lambda: entries(sp.Inverse(lower) * vector()),
            lambda: entries(sp.Inverse(lower.T) * vector()),
            lambda: sp.Sum(sp.log(lower[k, k]), (k, 0, size - 1)) + lower[2, 1] + lower[0, 2],
        ]
        return self.pick(forms)()

    def constraint(self):
        along = ["simplex", "ordered", "sum_to_zero"]
        kind = self.pick([*along, "correlation", "covariance", "circular", "dependent"])
        if kind in ("correlation", "covariance"):
            variable = sp.MatrixSymbol(f"R{self.seed}", *[self.pick([d, 3, 4])] * 2)
            self.extras, self.constraints = [variable], {variable: kind}
            along = self.using([variable[j, 1], variable[2, 0], variable[j, j]], {j: "column"})
            return self.use(variable, {}) + sp.Sum(along, (j, 0, d - 1))
        batch = self.pick([(), (), (2,)])
        is_positive = {"positive": True} if kind == "ordered" and self.chance(0.3) else {}
        variable, at = self.array("a", *batch, d, **is_positive), [j % 2][: len(batch)]
        self.extras, reads = [variable], [variable[(*at, j)], variable[(*at, d - 1)]]
        if kind == "dependent" or (kind == "ordered" and not is_positive and self.chance(0.5)):
            ends = [(self.x, None), (None, self.s), (self.z - self.s, self.z + 1), (-1, 2)]
            self.bounds[variable] = self.pick(ends)
        if kind != "dependent":
            self.constraints[variable] = kind
        if kind == "circular":
            reads = [sp.cos(read - self.leaf({})) for read in reads]
        logged = w[j] * sp.log(reads[0]) if kind == "simplex" else 0
        return sp.Sum(self.using(reads, {j: "column"}) + logged, (j, 0, d - 1))

    def invalid(self):
        h, g, a, x = self.array("h", n), self.array("g", n), self.array("a", d), self.x
        self.bounds, self.extras, u = {}, [a], x + sp.sin(self.term({t: "row"}, 1)) / 9
        lopsided = sp.FunctionMatrix(n, n, sp.Lambda((p, q), sp.exp(x * y[p] - y[q])))
        wheres = [
            {h[t]: u + h[t - 1]},
            {h[0]: x, h[t]: u * h[t - 2]},
            {h[0]: x, h[t]: u + sp.cos(h[t])},
            {h[0]: x, h[t]: u * h[t + 1]},
            {h[0]: x, h[t]: u * h[n - 1 - t]},
            {h[t]: u * g[t], g[t]: sp.cos(h[t])},
            {h[0]: x, h[1]: x},
            {h[t]: u, h[k]: x},
            {h[t]: u * y[k]},
            {h[0]: x, h[t]: sp.floor(h[t - 1])},
            {h[t]: u * sl.cholesky(lopsided)[t, 0]},
            {h[t]: u * sl.cholesky(S)[1, 0]},
        ]
        constraints = [{a: "covariance"}, {x: "simplex"}, {a: "circular"}, {h: "ordered"}, {a: 1}]
        self.where, self.constraints = self.pick(
            [(where, {}) for where in wheres] + [({h[t]: u}, one) for one in constraints]
        )
        return sp.Sum(sp.cos(h[i]), (i, 0, n - 1)) + a[0] ** 2
