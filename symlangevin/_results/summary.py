"""A result as a table."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._options import positive
from .._warnings import quietly, warn
from ..errors import AccuracyWarning, ModelError
from .compat import estimates_of, group, load_arviz
from .reading import chosen_names, claimed_names, flat, scalar_labels, statistic, tolerances

if TYPE_CHECKING:
    import pandas


@quietly
def summary(idata: Any, var_names: Any = None, *, prob: float = 0.9) -> "pandas.DataFrame":
    """One row for each scalar of a result's variables and observables.

    `mean` and `sd` are the estimates. `rmse` is the error of `mean`, and `allowed` the most that
    `eps` lets it be (NaN in rows that `eps` does not speak of). `mcse` and `bias` are its parts.

    The columns after those come from the draws, and carry no such claim: the ends of the central
    interval of probability `prob`, the effective sample sizes, and R-hat. They are NaN for an array
    whose draws were not kept.

    A result that has not converged gives an `AccuracyWarning`.
    """
    import pandas

    estimates = estimates_of(idata)
    names, claimed = (
        chosen_names(estimates, var_names, estimates.data_vars),
        claimed_names(estimates),
    )
    if not positive("prob", prob) < 1:
        raise ModelError(f"prob is {prob}, which is no probability of an interval. Give 0.9, say.")
    # The error comes early, since pandas hides the middle columns of a wide table.
    columns = {name: statistic(estimates, names, name) for name in ("mean", "sd", "rmse")}
    sizes = [estimates[name][0].size for name in names]
    applies = np.repeat(np.isin(names, claimed), sizes)
    columns["allowed"] = np.where(applies, tolerances(estimates, names), np.nan)
    columns |= {name: statistic(estimates, names, name) for name in ("mcse", "bias")}
    posterior = group(idata, "posterior")
    held = [] if posterior is None else [name for name in names if name in posterior]
    if held := [name for name in held if posterior[name].size]:
        # A library may have turned the axes of the draws since.
        turned = {k: posterior[k].transpose("chain", "draw", *estimates[k].dims[1:]) for k in held}
        is_held = np.repeat(np.isin(names, held), sizes)
        for title, values in _from_draws(posterior[held].assign(turned), held, prob).items():
            columns[title] = np.full(len(is_held), np.nan)
            columns[title][is_held] = values
    if not estimates.attrs["converged"]:
        message = f"This result has not converged: {estimates.attrs['reason']}."
        warn(message, AccuracyWarning)
    return pandas.DataFrame(columns, index=scalar_labels(estimates, names))


def _from_draws(posterior: Any, names: list[str], prob: float) -> dict[str, Floats]:
    arviz, draws = load_arviz(), flat(posterior, names, 2)
    ends = ((1 - prob) / 2, (1 + prob) / 2)
    columns = {f"{100 * end:g}%": np.quantile(draws, end, axis=(0, 1)) for end in ends}
    with warnings.catch_warnings():  # A constant has no R-hat.
        warnings.simplefilter("ignore")
        columns["ess_bulk"] = flat(arviz.ess(posterior, method="bulk"), names).round()
        tails = [flat(arviz.ess(posterior, method="quantile", prob=p), names) for p in (0.05, 0.95)]
        columns["ess_tail"] = np.minimum(*tails).round()
        many = draws.shape[0] > 1
        columns["r_hat"] = flat(arviz.rhat(posterior), names) if many else np.nan * draws[0, 0]
    return columns
