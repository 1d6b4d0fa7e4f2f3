"""Stand in for `pm.sample`: in a user's own code, and in the libraries that call it."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._warnings import quietly
from .translation import require_pymc

__all__ = ["as_sampler", "sample"]


@quietly
def sample(
    draws: int = 1000,
    *,
    eps: float = 0.02,
    model: Any = None,
    var_names: Any = None,
    chains: int | None = None,
    cores: int | None = None,
    random_seed: Any = None,
    initvals: Any = None,
    progressbar: bool | str = True,
    **options: Any,
) -> Any:
    """In place of `pm.sample`: draws from a PyMC or Bambi model, with means to a stated accuracy.

    Args:
        draws: Draws in each chain. The estimates do not depend on them.
        eps: The error allowed in each mean, in posterior standard deviations.
        model: A `pymc.Model` or a `bambi.Model`; by default, that of the `with` block.
        var_names: The arrays to keep in `posterior`. Deterministics that are left out are never
            computed.
        chains: Chains in `posterior`; by default, 4.
        cores: Threads to use; by default, all cores.
        random_seed: An integer, several of them, or a NumPy generator.
        initvals: {variable: value}, from where the search for the mode begins.
        progressbar: Show the check's verdict and the progress.
        **options: Those of `fit_mlpa`, the `translate` of `from_pymc`, or those of `pm.sample`.
            What only tunes NUTS, such as `tune` or `target_accept`, has no effect. What cannot be
            honoured, such as `step`, raises `ModelError`.

    Returns:
        What `pm.sample` returns, with the groups of `fit_mlpa` too. For a Bambi model, the names
        and their meanings are those of its own `fit`.
    """
    require_pymc("sample")
    from ._pymc.options import read_options
    from ._pymc.sampler import run

    named = {
        "draws": draws,
        "eps": eps,
        "var_names": var_names,
        "chains": chains,
        "cores": cores,
        "random_seed": random_seed,
        "initvals": initvals,
        "progressbar": progressbar,
    }
    return run(model, read_options(named | options))


@contextmanager
def as_sampler(**options: Any) -> Iterator[None]:
    """Inside it, `pm.sample` is `sample` with these options. The original is put back on any exit.

    Use it for a library that calls `pm.sample` itself, such as Bambi, pymc-marketing or CausalPy.
    An argument of that call takes the place of the same option here, unless it is `None`. It acts
    on the whole process, and so on its other threads too.
    """
    require_pymc("as_sampler")
    import pymc

    from ._pymc.options import merged, read_options

    read_options({name: value for name, value in options.items() if name != "model"})
    original = pymc.sample

    @functools.wraps(original)  # Libraries read its signature.
    def stand_in(draws: int | None = None, **given: Any) -> Any:
        return sample(**merged(options, {"draws": draws, **given}))

    pymc.sample = stand_in
    try:
        yield
    finally:
        pymc.sample = original
