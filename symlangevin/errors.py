"""The errors and warnings. Each message names the culprit, the reason and a remedy."""

__all__ = [
    "AccuracyWarning",
    "AssumptionError",
    "AssumptionWarning",
    "BudgetError",
    "ModelError",
    "SamplingError",
    "SymLangevinError",
]


class SymLangevinError(Exception):
    """The base of every error that symlangevin raises."""


class ModelError(SymLangevinError, ValueError):
    """The model, its data or an option cannot be used as given."""


class AssumptionError(SymLangevinError):
    """A proof of the method's assumptions was required, and there is none."""


class BudgetError(SymLangevinError):
    """The run is forecast to take more than an hour, and `max_seconds` was not given."""


class SamplingError(SymLangevinError):
    """The target turned out, while being fitted, not to be a law that can be sampled."""


class AssumptionWarning(UserWarning):
    """No fit gives it, since an adaptive fit measures its error. Filters may still name it."""


class AccuracyWarning(UserWarning):
    """The result missed `eps` or failed a diagnostic, and has `converged` = 0."""
