"""The command line that the model scripts share."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

from _files import FileError

import symlangevin as sl


def run(
    about: str | None, build: Callable[..., sl.Potential], *, reads: bool, **options: Any
) -> None:
    """Fit `build(path)`, or `build()` for a model that `reads` no file, and print the summary."""
    parser = argparse.ArgumentParser(description=about)
    if reads:
        parser.add_argument("path", help="the data file")
    parser.add_argument("--eps", type=float, default=0.01, help="in posterior standard deviations")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    try:
        model = build(args.path) if reads else build()
        idata = model.fit_mlpa(args.eps, relative=True, seed=args.seed, **options)
    except (FileError, sl.SymLangevinError) as error:
        sys.exit(f"error: {error}")
    print(sl.summary(idata).to_string(float_format="{:.4g}".format))


def repeats(about: str | None, default: int, *, reads: bool = False) -> argparse.Namespace:
    """The arguments of an experiment that is run many times."""
    parser = argparse.ArgumentParser(description=about)
    if reads:
        parser.add_argument("path", help="the data file")
    parser.add_argument("--runs", type=int, default=default, help="seeds for each row")
    parser.add_argument("--max-cost", type=float, default=1e8, help="the most gradients for a row")
    return parser.parse_args()
