"""PyMC's own graphs, run by PyTensor's Python. No rule of ours has a part in their values."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pytensor
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.link.vm import VMLinker
from pytensor.tensor.elemwise import Elemwise

from ..._arrays import Array, Floats
from ..graphs import all_nodes, lenient_rewrites, name_of
from ..numbers import evaluate
from ..source import Source
from ..space import Point

Summary = Callable[[Sequence[Array]], tuple[Floats, Floats]]
"""From the graphs' values: the numbers to compare, and the size of the parts of each."""
_FLOOR = 1e-7
_RELATIVE = {"float64": 1e-10, "float32": 2e-5, "float16": 2e-2}
"""The gap that is put down to rounding, relative to the parts, by the graph's coarsest type."""
_NOISY_RUNS, _LAST_PLACES, _NOISE_MARGIN = 4, 4, 10
_EXACT = {"Switch", "Second", "Neg", "Abs", "Cast", "Maximum", "Minimum", "Clip", "Identity"}
_INEXACT = (
    "Sum",
    "Dot",
    "Cum",
    "Prod",
    "Chol",
    "Solve",
    "Eig",
    "Matrix",
    "Det",
    "SLog",
    "Convolve",
)


class Oracle:
    """The variables named in `raw` are given as PyMC transforms them."""

    def __init__(
        self, source: Source, graphs: Sequence[Any], raw: Collection[str], summary: Summary
    ) -> None:
        self._inputs = [free.raw if free.name in raw else free.value for free in source.free]
        rejects = in2out(local_check_parameter_to_ninf_switch)
        self._graphs = rewrite_graph(source.frozen(graphs, raw), (), rejects)
        self._source, self._raw, self._summary = source, raw, summary
        kinds = {getattr(v, "dtype", "") for node in all_nodes(self._graphs) for v in node.outputs}
        self._relative = max(_RELATIVE.get(kind, 0.0) for kind in {"float64", *kinds})

    def __call__(self, point: Point) -> Floats:
        return self._run(self._plain, point)[0]

    def disagrees(self, point: Point, ours: Floats) -> Floats | None:
        """PyMC's numbers, if ours differ from them by more than either's rounding can explain.

        The graph is first run as it is written, which is quick to set up. If that differs, it is
        run as PyMC would sample it, in stable forms, and then with every rounding disturbed.
        """
        for stage in ("_plain", "_stable"):
            theirs, sizes = self._run(getattr(self, stage), point)
            allowed = _FLOOR * np.minimum(sizes, 1) + self._relative * sizes
            if _are_close(ours, theirs, allowed).all():
                return None
        runs = np.array([self._noisy(point, seed) for seed in range(_NOISY_RUNS)])
        with np.errstate(all="ignore"):
            noise = np.abs(runs - theirs).max(axis=0)
        is_unsure = (np.isfinite(runs) != np.isfinite(theirs)).any(axis=0)
        is_close = _are_close(ours, theirs, allowed + _NOISE_MARGIN * np.nan_to_num(noise))
        return None if (is_close | is_unsure).all() else theirs

    @cached_property
    def _plain(self) -> Any:
        return self._function(self._graphs)

    @cached_property
    def _stable_graphs(self) -> list[Any]:
        with lenient_rewrites():
            return list(rewrite_pregrad(clone_replace(self._graphs)))

    @cached_property
    def _stable(self) -> Any:
        """Compiled, at a point where some operation fails in Python."""
        in_python = self._function(self._stable_graphs)
        compiled = cache(lambda: self._function(self._stable_graphs, "NUMBA"))

        def function(*values: Any) -> Any:
            try:
                return in_python(*values)
            except (NotImplementedError, IndexError, TypeError):
                return compiled()(*values)

        return function

    def _function(self, graphs: Sequence[Any], mode: str = "") -> Any:
        plain = Mode(VMLinker(use_cloop=False, c_thunks=False), None)
        with lenient_rewrites():
            return pytensor.function(self._inputs, graphs, mode or plain, on_unused_input="ignore")

    def _run(self, function: Callable[..., Any], point: Point) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            try:
                values = function(*(np.asarray(point[v], v.dtype) for v in self._inputs))
            except Exception:  # PyMC's samplers reject such a point.
                values = [np.array(np.nan)]
            return self._summary(values)

    def _noisy(self, point: Point, seed: int) -> Floats:
        rng = np.random.default_rng(seed)

        def shaken(value: Any, end: Any = 0.0) -> Any:
            if getattr(value, "dtype", np.dtype(bool)).kind != "f" or hasattr(value, "nnz"):
                return value
            noise = _LAST_PLACES * np.finfo(value.dtype).eps * rng.uniform(-1, 1, value.shape)
            return (value * (1 + noise) + end * noise).astype(value.dtype)

        def watcher(node: Any, inputs: Sequence[Any], outputs: list[Any]) -> list[Any]:
            name = name_of(node)
            rounds = (
                name not in _EXACT if isinstance(node.op, Elemwise) else name.startswith(_INEXACT)
            )
            return [*map(shaken, outputs)] if rounds else outputs

        def function(*values: Any) -> list[Any]:
            given = dict(zip(self._inputs, map(shaken, values, self._ends(point)), strict=True))
            return evaluate(self._stable_graphs, given, watcher=watcher)

        return self._run(function, point)[0]

    def _ends(self, point: Point) -> Iterator[float]:
        """The size of each variable's bounds. It is measured from them, and rounds as they do."""
        for free in self._source.free:
            domain = None if free.name in self._raw else free.domain
            ends = [] if domain is None else [domain.lower, domain.upper]
            found = self._source.evaluate([end for end in ends if end is not None], point)
            sizes = [np.ravel(end) for end in found]
            yield max((np.abs(own[np.isfinite(own)]).max(initial=0) for own in sizes), default=0.0)


def _are_close(ours: Floats, theirs: Floats, allowed: Floats) -> Array:
    """Numbers that are not finite are all alike."""
    with np.errstate(all="ignore"):
        return (np.abs(ours - theirs) <= allowed) & np.isfinite(theirs) | ~(
            np.isfinite(ours) | np.isfinite(theirs)
        )


def as_density(terms: Sequence[Array]) -> tuple[Floats, Floats]:
    sums = np.array([(np.sum(term, dtype=float), np.abs(term).sum(dtype=float)) for term in terms])
    return sums[:, 0].sum(keepdims=True), 1 + sums[:, 1].sum(keepdims=True)


def as_arrays(arrays: Sequence[Array]) -> tuple[Floats, Floats]:
    flat = [np.ravel(array).astype(float) for array in arrays]
    sizes = [np.full(len(own), np.abs(own[np.isfinite(own)]).max(initial=0)) for own in flat]
    return np.concatenate(flat), np.concatenate(sizes)
