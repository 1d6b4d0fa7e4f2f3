"""Pictures of the multilevel diagnostics."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._warnings import quietly
from ..errors import ModelError
from .compat import estimates_of, group
from .reading import chosen_names, claimed_names, flat, scalar_labels, statistic, tolerances

_BLUE, _ORANGE, _GREY = "#1f6fb2", "#d9730d", "#666666"


@quietly
def plot_levels(idata: Any, var_names: Any = None, *, axes: Any = None) -> Any:
    """Draw each level's correction, variance and cost, with the rates at which they fall.

    Each point is the worst over the scalars of `var_names` (by default, those that `eps` speaks
    of), in units of the error allowed. On a smooth target the corrections fall as the step and
    their variances as its square. Returns the three matplotlib axes; `axes` may supply them.
    """
    estimates, levels = estimates_of(idata), _required(idata, "levels")
    names = chosen_names(estimates, var_names, claimed_names(estimates))
    allowed = np.maximum(tolerances(estimates, names), 1e-150)
    steps = levels["step"].values
    recorded = (levels["horizon"] - levels["warmup"] * levels["replicas"]).values
    variance = (flat(levels, names, 1, "_variance") / allowed**2).max(axis=1)
    correction = (np.abs(flat(levels, names, 1, "_correction")) / allowed).max(axis=1)
    left, middle, right = axes = _axes(axes, 3)
    _draw_decay(left, steps, correction, "correction / allowed error", skip_first=True)
    if len(steps) > 1:
        noise = np.sqrt(variance[1:] / recorded[1:])
        left.plot(range(1, len(steps)), noise, "x:", color=_GREY, label="standard error")
        left.legend(frameon=False)
    _draw_decay(middle, steps, variance, "variance per unit time / allowed²", skip_first=False)
    right.bar(range(len(steps)), levels["gradients"].values, color=_BLUE)
    right.set(ylabel="gradients")
    for axis, title in zip(axes, ("Corrections", "Variances", "Cost"), strict=True):
        axis.set(
            title=title, xlabel="level", xticks=range(len(steps)), xlim=(-0.6, len(steps) - 0.4)
        )
    return axes


@quietly
def plot_convergence(idata: Any, quantity: str | None = None, *, axes: Any = None) -> Any:
    """Draw an estimate and its error band against work, and the error's two parts.

    `quantity` is a row of `summary`, such as "beta[3]". A result follows up to 16 through the
    rounds of its run; the default is the one whose error ended nearest to its limit. Returns the
    two matplotlib axes; `axes` may supply them.
    """
    estimates, history = estimates_of(idata), _required(idata, "convergence")
    names, followed = claimed_names(estimates), [str(q) for q in history["quantity"].values]
    labels = scalar_labels(estimates, names)
    allowed = dict(zip(labels, tolerances(estimates, names), strict=True))
    rmse = dict(zip(labels, statistic(estimates, names, "rmse"), strict=True))
    if quantity is None:
        quantity = max(followed, key=lambda label: rmse[label] / max(allowed[label], 1e-150))
    if str(quantity) not in followed:
        raise ModelError(f"{quantity!r} was not followed. Choose from: {', '.join(followed)}.")
    quantity, work = str(quantity), history["gradients"].values
    column = followed.index(quantity)
    mean, mcse, bias = (history[name].values[:, column] for name in ("mean", "mcse", "bias"))
    error, name = np.hypot(mcse, bias), quantity.replace("$", r"\$")
    left, right = axes = _axes(axes, 2)
    left.fill_between(work, mean - 2 * error, mean + 2 * error, color=_BLUE, alpha=0.15, lw=0)
    left.errorbar(work, mean, 2 * error, fmt="o-", color=_BLUE, capsize=3, label="mean ± 2 rmse")
    left.set(title=f"Estimate of {name}", ylabel=name)
    right.plot(work, error, "o-", color="black", label="rmse")
    right.plot(work, mcse, "s--", color=_BLUE, label="variance part (mcse)")
    if (bias > 1e-6 * error).any():
        right.plot(
            work, np.where(bias > 1e-6 * error, bias, np.nan), "^--", color=_ORANGE, label="bias"
        )
    right.axhline(allowed[quantity], color=_GREY, ls=":", label="allowed by eps")
    right.set(title="Error", ylabel="error", yscale="log")
    for axis in axes:
        axis.set(xscale="log", xlabel="gradients", xlim=(work[0] / 4, work[-1] * 4))
        axis.tick_params(axis="x", which="minor", labelbottom=False)
        axis.legend(framealpha=0.9)
    return axes


def _required(idata: Any, name: str) -> Any:
    found = group(idata, name)
    if found is None:
        raise ModelError(
            f"This result has no {name} group: its run stopped too early, or was not a multilevel "
            "one. Plot a result of fit_mlpa."
        )
    return found


def _axes(given: Any, count: int) -> Any:
    if given is None:
        from matplotlib import pyplot

        return pyplot.subplots(1, count, figsize=(11, 3.4), layout="constrained")[1]
    if np.size(given) != count:
        raise ModelError(f"axes holds {np.size(given)} axes, but this plot has {count} panels.")
    return np.ravel(given)


def _draw_decay(axis: Any, steps: Floats, values: Floats, label: str, *, skip_first: bool) -> None:
    """Level 0 is no correction, so it is left out of the fit."""
    levels = np.arange(len(steps))
    shown = (values > 0) & (levels >= skip_first)
    axis.plot(levels[shown], values[shown], "o-", color=_BLUE, label="measured")
    axis.set(ylabel=label, yscale="log" if shown.any() else "linear")
    fitted = shown & (levels > 0)
    if fitted.sum() > 1:
        rate, offset = np.polyfit(np.log(steps[fitted]), np.log(values[fitted]), 1)
        line = np.exp(offset) * steps[fitted] ** rate
        axis.plot(levels[fitted], line, "--", color=_ORANGE, label=f"fit: step$^{{{rate:.2f}}}$")
    if shown.any():
        axis.legend(frameon=False)
    else:
        axis.set(yticks=[])
        axis.text(
            0.5,
            0.5,
            "no corrections:\nthis run has one level",
            ha="center",
            color=_GREY,
            transform=axis.transAxes,
        )
