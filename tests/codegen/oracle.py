"""Evaluate a user's SymPy expression in mpmath. Nothing here uses symlangevin."""

import operator
from contextlib import suppress
from itertools import product

import flint
import mpmath as mp
import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from tests.codegen.constrained import constrain, free_count, within

STEP = mp.mpf(2) ** -70
_MATRICES = "matrices that are known at this point"


class Undefined(Exception):
    """The expression has no real value here, or is too badly conditioned to be a fair test."""


def _inside(function, low, high=mp.inf):
    def checked(x):
        if not low < x < high:
            raise Undefined
        return function(x)

    return checked


def _power(base, exponent):
    if (base < 0 and exponent != int(exponent)) or (base == 0 and exponent < 0):
        raise Undefined
    return base**exponent


_FUNCTIONS = {
    **{
        name: getattr(mp, name)
        for name in (
            *("exp", "expm1", "sin", "cos", "tan", "cot", "sec", "csc", "atan", "atan2", "sinh"),
            *("cosh", "tanh", "coth", "sech", "csch", "asinh", "erf", "erfc", "sign", "floor"),
            *("binomial", "beta", "factorial", "hypot", "besseli", "betainc"),
        )
    },
    "log": _inside(mp.log, 0),
    "log1p": _inside(mp.log1p, -1),
    "log2": _inside(lambda x: mp.log(x, 2), 0),
    "log10": _inside(mp.log10, 0),
    "exp2": lambda x: 2**x,
    "logaddexp": lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    "asin": _inside(mp.asin, -1, 1),
    "acos": _inside(mp.acos, -1, 1),
    "atanh": _inside(mp.atanh, -1, 1),
    "acosh": _inside(mp.acosh, 1),
    "gamma": _inside(mp.gamma, 0),
    "loggamma": _inside(mp.loggamma, 0),
    "polygamma": lambda order, x: mp.psi(int(order), x),
    "lowergamma": lambda a, x: mp.gammainc(a, 0, x),
    "uppergamma": mp.gammainc,
    "ceiling": mp.ceil,
    "Add": lambda *terms: mp.fsum(terms),
    "Mul": lambda *factors: mp.fprod(factors),
    "Pow": _power,
    "Abs": abs,
    "Max": max,
    "Min": min,
    "Mod": lambda a, b: a - b * mp.floor(a / b),
    "re": lambda x: x,
    "conjugate": lambda x: x,
    "im": lambda x: mp.mpf(0),
    "Heaviside": lambda x, at_zero: at_zero if x == 0 else mp.mpf(x > 0),
    "KroneckerDelta": lambda a, b: mp.mpf(a == b),
    "StrictLessThan": operator.lt,
    "StrictGreaterThan": operator.gt,
    "LessThan": operator.le,
    "GreaterThan": operator.ge,
    "Equality": operator.eq,
    "Unequality": operator.ne,
    "Not": operator.not_,
}


def evaluate(expr, values):
    """`values` maps names to numbers and to NumPy arrays."""
    if expr is sp.true or expr is sp.false:
        return bool(expr)
    if expr.is_Atom and expr.is_number:
        if not expr.is_real:
            raise Undefined
        return mp.mpf(expr._to_mpmath(mp.mp.prec))
    if isinstance(expr, sp.Symbol):
        value = values[expr if expr in values else str(expr)]
        return value[()] if isinstance(value, Named) else mp.mpf(value)
    if isinstance(expr, sp.Indexed):
        return _entry(values[expr.base.name], expr.indices, values)
    if isinstance(expr, MatrixElement):
        return _entry(matrix(expr.parent, values), expr.args[1:], values)
    if isinstance(expr, sp.Sum | sp.Product):
        return _fold(expr, expr.limits, values)
    if isinstance(expr, sp.Piecewise):
        return evaluate(next(v for v, holds in expr.args if evaluate(holds, values)), values)
    if isinstance(expr, sp.ITE):
        return evaluate(expr.args[1 if evaluate(expr.args[0], values) else 2], values)
    if isinstance(expr, sp.And | sp.Or):
        return _decide(expr.args, isinstance(expr, sp.Or), values)
    if isinstance(expr, sp.Trace):
        return matrix(expr.arg, values).trace()
    if isinstance(expr, sp.Determinant):
        with flint.ctx.workprec(2 * mp.mp.prec):
            return mp.mpf(_in_balls(matrix(expr.arg, values)).det().mid())
    if isinstance(expr, sp.MatrixExpr):
        return matrix(expr, values).item()
    try:
        return _FUNCTIONS[type(expr).__name__](*(evaluate(arg, values) for arg in expr.args))
    except ZeroDivisionError:
        raise Undefined from None


def _decide(parts, decisive, values):
    """One decisive part settles an "and" or an "or", even if another is undefined."""
    truths = []
    for part in parts:
        with suppress(Undefined):
            truths.append(evaluate(part, values))
    if decisive not in truths and len(truths) < len(parts):
        raise Undefined
    return decisive if decisive in truths else not decisive


def _entry(array, indexes, values):
    at = tuple(int(evaluate(index, values)) for index in indexes)
    if not all(0 <= k < size for k, size in zip(at, array.shape, strict=True)):
        raise Undefined
    return mp.mpf(array[at])


def _fold(expr, limits, values):
    if not limits:
        return evaluate(expr.function, values)
    index, *ends = limits[-1]
    first, last = (int(evaluate(end, values)) for end in ends)
    terms = [_fold(expr, limits[:-1], {**values, index: k}) for k in range(first, last + 1)]
    return mp.mpf(mp.fsum(terms) if isinstance(expr, sp.Sum) else mp.fprod(terms))


def matrix(expr, values):
    """A matrix expression as an array of mpmath numbers."""
    key = expr, *(values[s] for s in expr.free_symbols if s in values)
    if key not in (known := values.get(_MATRICES, {})):
        with flint.ctx.workprec(2 * mp.mp.prec):
            known[key] = _matrix(expr, values)
    return known[key]


def _in_balls(array):
    """For Arb, since mpmath would take a minute over a matrix that is large enough for LAPACK."""
    return flint.arb_mat([[flint.arb(mp.mpf(x)) for x in row] for row in array.tolist()])


def _matrix(expr, values):
    each, shape = np.vectorize, [int(evaluate(sp.S(size), values)) for size in expr.shape]
    if isinstance(expr, sp.MatrixSymbol):
        if isinstance(value := values[expr.name], sp.Basic):
            return matrix(value, values)
        return each(mp.mpf, otypes="O")(np.reshape(value, shape))
    if isinstance(expr, sp.FunctionMatrix):
        (row, column), body = expr.lamda.args
        entry = each(lambda r, c: evaluate(body, {**values, row: r, column: c}), otypes="O")
        return entry(*np.indices(shape).astype(object))
    if type(expr).__name__ == "Cholesky":
        factor = mp.cholesky(mp.matrix(matrix(expr.args[0], values).tolist()))
        return np.array(factor.tolist(), object)
    if isinstance(expr, sp.MatrixBase):
        return np.array([[evaluate(x, values) for x in row] for row in expr.tolist()], object)
    if isinstance(expr, sp.Identity):
        return np.eye(int(evaluate(expr.rows, values)), dtype=object)
    if isinstance(expr, sp.MatPow):
        base = _in_balls(matrix(expr.base, values))
        power = (base.inv() if expr.exp < 0 else base) ** abs(int(expr.exp))
        return each(lambda ball: mp.mpf(ball.mid()), otypes="O")(np.array(power.tolist()))
    if isinstance(expr, sp.MatrixSlice):
        cuts = [[int(evaluate(k, values)) for k in cut] for cut in (expr.rowslice, expr.colslice)]
        return matrix(expr.parent, values)[slice(*cuts[0]), slice(*cuts[1])]
    if type(expr).__name__ == "ElementwiseApplyFunction":
        body = expr.function(sp.Symbol("entry"))
        apply = each(lambda x: evaluate(body, {**values, "entry": x}), otypes="O")
        return apply(matrix(expr.expr, values))
    if isinstance(expr, sp.HadamardPower):
        return matrix(expr.base, values) ** evaluate(expr.exp, values)
    scale = mp.fprod(evaluate(arg, values) for arg in expr.args if not arg.is_Matrix)
    first, *rest = (matrix(arg, values) for arg in expr.args if arg.is_Matrix)
    if isinstance(expr, sp.Transpose):
        return first.T
    if isinstance(expr, sp.DiagMatrix):
        return np.diag(first.ravel())
    joins = {sp.MatAdd: operator.add, sp.MatMul: operator.matmul, sp.HadamardProduct: operator.mul}
    for other in rest:
        first = joins[type(expr)](first, other)
    return first * scale


class Named:
    """An array of `where`. Each entry is computed when it is first read, so no order is needed."""

    def __init__(self, shape, rules, values):
        self.shape, self._values, self._known = shape, values, {}
        self._rules = sorted(rules, key=lambda rule: sum(not k.is_number for k in rule[0]))

    def __getitem__(self, at):
        for indexes, body in self._rules if at not in self._known else ():
            parts = [index.as_coeff_Add() for index in indexes]
            bound = {free: k - int(shift) for k, (shift, free) in zip(at, parts, strict=True)}
            if all(k == shift for k, (shift, free) in zip(at, parts, strict=True) if free == 0):
                self._known[at] = evaluate(body, self._values | bound)
                break
        return self._known[at]


class Truth:
    """The potential that is sampled, with derivatives by differences at high precision."""

    def __init__(
        self, expr, variables, data=None, bounds=None, digits=70, where=None, constraints=None
    ):
        self.expr, self.variables, self.digits = expr, variables, digits
        self.bounds, self.where, self.constraints = bounds or {}, where or {}, constraints or {}
        self.data = {str(key): np.asarray(value, float)[()] for key, value in (data or {}).items()}
        for key, value in (data or {}).items():
            for size, length in zip(getattr(key, "shape", ()), np.shape(value), strict=False):
                self.data.setdefault(str(size), length)
        self.sizes = [
            free_count(self.constraints[v], self.shape(v))
            if v in self.constraints
            else int(np.prod(self.shape(v)))
            for v in variables
        ]
        self.dim = sum(self.sizes)

    def shape(self, symbol):
        return tuple(int(evaluate(size, self.data)) for size in getattr(symbol, "shape", ()))

    def constrained(self, point):
        """The values of all names, and the log-Jacobian."""
        values, log_jacobian = {**self.data, _MATRICES: {}}, 0
        parts = np.split(np.array([*map(mp.mpf, point)]), np.cumsum(self.sizes)[:-1])
        for variable, free in zip(self.variables, parts, strict=True):
            is_positive = not variable.is_Matrix and variable.assumptions0.get("positive")
            ends = self.bounds.get(variable, (0 if is_positive else None, None))
            ends = [evaluate(e, values) if isinstance(e, sp.Basic) else e for e in ends]
            kind, shape = self.constraints.get(variable), self.shape(variable)
            array, own = constrain(kind, shape, ends, free) if kind else _bounded(shape, ends, free)
            values[variable.name], log_jacobian = array[()], log_jacobian + own
        rules = {}
        for key, body in self.where.items():
            array, *indexes = key.args if isinstance(key, sp.Indexed) else [key]
            rules.setdefault(array, []).append((indexes, body))
        for array, own in rules.items():
            values[array.name] = (
                own[0][1] if array.is_Matrix else Named(self.shape(array), own, values)
            )
        return values, log_jacobian

    def _value(self, point):
        values, log_jacobian = self.constrained(point)
        return evaluate(self.expr, values) - log_jacobian

    def _gradient(self, point):
        here, steps = self._value(point), np.eye(self.dim, dtype=object) * STEP
        return np.array([(self._value(point + step) - here) / STEP for step in steps])

    def value(self, point):
        with mp.workdps(self.digits):
            return float(self._value(point))

    def gradient(self, point):
        with mp.workdps(self.digits):
            return self._gradient(_exact(point)).astype(float)

    def hessian_times(self, point, direction):
        with mp.workdps(self.digits):
            moved = self._gradient(_exact(point) + _exact(direction) * STEP)
            return ((moved - self._gradient(_exact(point))) / STEP).astype(float)


def _exact(point):
    return np.array([mp.mpf(float(x)) for x in point], object)


def _bounded(shape, ends, free):
    array, log_jacobian = np.empty(shape, object), 0
    for at, u in zip(product(*map(range, shape)), free, strict=True):
        own = [end[at] if isinstance(end, np.ndarray) else end for end in ends]
        array[at], slope = within(u, *own)
        log_jacobian += mp.log(slope)
    return array, log_jacobian
