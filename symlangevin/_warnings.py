"""Warn at the user's own line, however deep in the package the cause was found."""

import inspect
import warnings

import numpy as np

quietly = np.errstate(all="ignore")
"""Decorates a public function. Overflow is routine here, and what matters of it is diagnosed."""
_WRAPPERS = {"contextlib", "functools", "numpy"}
_LIBRARIES = {"pymc", "pymc_extras", "pymc_marketing", "bambi", "causalpy"}
"""They call us on a user's behalf."""


def warn(message: str, category: type[Warning]) -> None:
    packages, frame = [], inspect.currentframe()
    while frame is not None:
        packages.append(str(frame.f_globals.get("__name__")).partition(".")[0])
        frame = frame.f_back
    outermost = max(k for k, package in enumerate(packages) if package == __package__)
    callers = range(outermost + 1, len(packages))
    user = next((k for k in callers if packages[k] not in _WRAPPERS | _LIBRARIES), outermost + 1)
    warnings.warn(message, category, stacklevel=user + 1)
