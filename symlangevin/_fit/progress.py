"""Show how a fit is going: a bar in a terminal or a notebook, occasional lines in a log."""

import math
import sys
import time
import warnings
from typing import Any

_LOG_INTERVAL = 30.0
_QUIET_SECONDS = 0.5


class Progress:
    def __init__(self) -> None:
        self._began = self._logged = time.monotonic()
        self._first: tuple[float, int] | None = None
        self._bar: Any = None
        self._is_live = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())

    def say(self, line: str) -> None:
        self.close()
        if sys.stderr is not None:
            # A notebook paints standard error red.
            print(line, file=sys.stdout if "ipykernel" in sys.modules else sys.stderr, flush=True)

    def progress(self, done: int, expected: float, error: float) -> None:
        now = time.monotonic()
        self._first = self._first or (now, done)
        if now < self._began + _QUIET_SECONDS:
            return
        share = done / max(expected, done, 1)
        notes = [f"{done:.2g} gradients"]
        if math.isfinite(error):
            notes.append(f"error {error:.3g} eps")
        if done > self._first[1] and expected > done:
            left = (expected - done) * (now - self._first[0]) / (done - self._first[1])
            notes.append(f"{_clock(left)} left")
        if self._is_live:
            self._draw(share, ", ".join(notes))
        elif now > self._logged + _LOG_INTERVAL:
            self._logged = now
            self.say(f"{share:.0%}, {', '.join(notes)}")

    def finish(self, converged: bool, gradients: int) -> None:
        outcome = "Converged" if converged else "Not converged"
        self.say(
            f"{outcome} after {gradients:,} gradients, in {time.monotonic() - self._began:.2f} s."
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw(self, share: float, notes: str) -> None:
        if self._bar is None:
            with warnings.catch_warnings():  # Without ipywidgets, tqdm warns and draws text.
                warnings.simplefilter("ignore")
                from tqdm.auto import tqdm
            layout = "{percentage:3.0f}% |{bar}| {desc}"
            self._bar = tqdm(total=1000, bar_format=layout, leave=False, dynamic_ncols=True)
        self._bar.n = int(1000 * share)
        self._bar.set_description_str(notes)


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
        if minutes >= 60
        else f"{minutes}:{seconds:02d}"
    )
