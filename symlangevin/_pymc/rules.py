"""The rule for each operation, and what that rule knows of it."""

from typing import Any

from . import conditions, elementwise, logic, matrices, products, reductions, scans, selections
from .graphs import core_of, name_of
from .tensors import Rule

_RULES: dict[str, Rule] = {
    **elementwise.RULES,
    **logic.RULES,
    **conditions.RULES,
    **selections.RULES,
    **reductions.RULES,
    **products.RULES,
    **matrices.RULES,
    **scans.RULES,
}
_BATCHED = {
    *("Dot", "Convolve1d", "Cholesky", "MatrixInverse", "Det", "SLogDet"),
    *("Solve", "SolveTriangular", "CholeskySolve"),
    *("Subtensor", "AdvancedSubtensor", "IncSubtensor", "AdvancedIncSubtensor"),
    *("Reshape", "Join", "BlockDiagonal", "FillDiagonal"),
}
"""Those whose rules take a batch of inputs too."""
_HARMLESS = {"dtype", "acc_dtype", "inplace", "view", "destroyhandler_tolerate_aliased"}
_HARMLESS |= {"overwrite_a", "overwrite_b", "output_types_preference"}
"""Properties that say how to compute a value, and not which."""
_REDUCTION = {"scalar_op", "axis", "upcast_discrete_output"}
_PROPERTIES = {
    **dict.fromkeys(["Sum", "All", "Any"], _REDUCTION),
    **dict.fromkeys(["Max", "Min"], {*_REDUCTION, "initial"}),
    **dict.fromkeys(["Softmax", "LogSoftmax", "LogSumExp", "Join"], {"axis"}),
    **dict.fromkeys(["ExtractDiag", "AllocDiag"], {"offset", "axis1", "axis2"}),
    **dict.fromkeys(["CheckAndRaise", "Assert"], {"msg", "exc_type"}),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor1"], {"idx_list", "set_instead_of_inc"}),
    "AdvancedIncSubtensor": {"idx_list", "set_instead_of_inc", "ignore_duplicates"},
    "CheckParameterValue": {"msg", "exc_type", "can_be_replaced_by_ninf"},
    "Prod": {*_REDUCTION, "no_zeros_in_input"},
    "CumOp": {"axis", "mode"},
    "DimShuffle": {"input_ndim", "new_order"},
    "Shape_i": {"i"},
    "Cast": {"o_type"},
    "IfElse": {"as_view", "n_outs"},
    "Cholesky": {"lower"},
    "CholeskySolve": {"lower", "b_ndim"},
    "SolveTriangular": {"lower", "b_ndim", "unit_diagonal"},
    "Solve": {"lower", "b_ndim", "assume_a"},
}
"""Those that each rule reads. With any other, as a newer PyTensor may add, it does not apply."""


def only_moves(node: Any) -> bool:
    """Whether it does no arithmetic on the entries, but perhaps to add them."""
    return name_of(node) in selections.RULES or name_of(node) == "ExtractDiag"


def rule_for(node: Any) -> Rule | None:
    name = name_of(node)
    if name not in _RULES or (hasattr(node.op, "core_op") and name not in _BATCHED):
        return None
    if _RULES[name] in selections.BY_POSITIONS or name in selections.UNCHANGED:
        return _RULES[name]  # The operation itself is run, or nothing is.
    properties = set(getattr(core_of(node), "__props__", None) or ())
    return _RULES[name] if properties <= _HARMLESS | _PROPERTIES.get(name, set()) else None
