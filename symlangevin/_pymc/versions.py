"""Which versions of PyTensor the translation's rules have been tested on."""

import pytensor

TESTED = ("2.38", "3.3", "3.4")
"""Another may give an operation a new meaning under its old name. To add one, run
`tests/translation` and its fuzzer on it."""


def why_untested() -> str | None:
    """A whole clause, if the installed version is not one of those."""
    if ".".join(pytensor.__version__.split(".")[:2]) in TESTED:
        return None
    return (
        f"the translation has not been tested on PyTensor {pytensor.__version__}, but only on "
        f"{', '.join(TESTED)}"
    )
