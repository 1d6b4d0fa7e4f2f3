"""Write out the short sums of a recurrence's step, such as that over the states of a Markov chain.

Going back through a loop takes each exponential twice: for the sum, and for its own slope. Written
out it is taken once, and a sum of two needs only one in all.
"""

import sympy as sp

from ..ir.functions import Larger
from ..ir.growth import tree_size
from ..ir.nodes import Earlier, Loop, Peak, pairwise, rewrite

PAIR, FEW = 2, 8
_LARGEST_BODY = 200


def written_out(body: sp.Expr, most: int) -> sp.Expr:
    """With each sum over earlier entries of 2 to `most` terms, if its limits are literal."""

    def replace(node: sp.Expr) -> sp.Expr:
        if not isinstance(node, Loop | Peak) or not all(end.is_Integer for end in node.limits):
            return node
        values = range(node.limits[0], node.limits[1] + 1)
        if not (2 <= len(values) <= most and node.has(Earlier)):
            return node
        term, index = node.open()
        if tree_size(term) > _LARGEST_BODY:
            return node
        terms = [term.xreplace({index: sp.S(value)}) for value in values]
        return sp.Add(*terms) if isinstance(node, Loop) else pairwise(Larger, terms)

    return rewrite(body, replace) if body.has(Earlier) else body
