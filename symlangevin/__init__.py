"""Posterior means to a stated accuracy, from a SymPy potential."""

from . import schedules
from ._compiler.notation import ODE, cholesky
from ._plan import Plan
from ._results.plots import plot_convergence, plot_levels
from ._results.summary import summary
from ._version import __version__
from .diffusion import Diffusion
from .distributions import log_cdf, log_sf, neg_log_pdf
from .errors import (
    AccuracyWarning,
    AssumptionError,
    AssumptionWarning,
    BudgetError,
    ModelError,
    SamplingError,
    SymLangevinError,
)
from .potential import Potential
from .report import Bound, Condition, Report
from .sampling import as_sampler, sample
from .translation import from_pymc

__all__ = [
    "AccuracyWarning",
    "AssumptionError",
    "AssumptionWarning",
    "Bound",
    "BudgetError",
    "Condition",
    "Diffusion",
    "ModelError",
    "ODE",
    "Plan",
    "Potential",
    "Report",
    "SamplingError",
    "SymLangevinError",
    "__version__",
    "as_sampler",
    "cholesky",
    "from_pymc",
    "log_cdf",
    "log_sf",
    "neg_log_pdf",
    "plot_convergence",
    "plot_levels",
    "sample",
    "schedules",
    "summary",
]
