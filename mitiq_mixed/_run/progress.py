"""Telling the user how far a run has come."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mitiq_mixed._model.fit import FitError
from mitiq_mixed._run.run import Run
from mitiq_mixed._table import to_precision

_LONG_RUN = 2.0
"""Seconds after which a bar appears unasked."""


@dataclass(frozen=True)
class Progress:
    """How far a run has come. A callable given as `progress=` gets one after each executor call.

    Attributes:
        spent: The device time spent, a checkpoint's included.
        budget: The factory's budget, if it has one.
        value: The latest estimate; None until there are enough points, and in a sweep.
        error: Its total error, or None likewise.
    """

    spent: float
    budget: float | None
    value: float | None
    error: float | None


ProgressOption = bool | Callable[[Progress], object] | None


@contextmanager
def reporting(run: Run, option: ProgressOption) -> Iterator[Callable[[], None]]:
    """Provide the function that a driver calls after each executor call."""
    if callable(option):
        yield _Reporter(run, option)
    elif _shows_bar(option):
        with progress_bar(run.spending.budget, option, initial=run.spent) as bar:
            yield _Reporter(run, lambda progress: _draw(bar, progress))
    else:
        yield lambda: None


def progress_bar(total: float | None, option: bool | None, initial: float = 0.0) -> Any:
    """Return a bar of device time. Unless asked for, it waits to see whether the work is long."""
    with warnings.catch_warnings(action="ignore"):  # of a notebook without widgets; text will do
        from tqdm.auto import tqdm

    share = "{percentage:3.0f}%|{bar}| {n:.4g}/{total:.4g}" if total else "{n:.4g}"
    return tqdm(
        total=total,
        initial=initial,
        bar_format="device time " + share + " [{elapsed}{postfix}]",
        delay=0 if option else _LONG_RUN,
        miniters=0,
        disable=not _shows_bar(option),
    )


def _shows_bar(option: bool | None) -> bool:
    """Return what the user chose, or else whether this is a terminal or a notebook."""
    if option is not None:
        return option
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _draw(bar: Any, progress: Progress) -> None:
    if progress.value is not None:
        value, error = (to_precision(x, progress.error) for x in (progress.value, progress.error))
        bar.set_postfix_str(f"{value} ± {error}", refresh=False)
    bar.update(min(progress.spent, bar.total or progress.spent) - bar.n)


class _Reporter:
    """Refits at the end of each round, and in between as often as costs a tenth of the time."""

    def __init__(self, run: Run, show: Callable[[Progress], object]) -> None:
        self._run, self._show = run, show
        self._estimate: tuple[float | None, float | None] = (None, None)
        self._next_fit = 0.0

    def __call__(self) -> None:
        start = time.monotonic()
        if self._run.has_one_value and (start >= self._next_fit or self._run.between_rounds):
            [[fit]] = self._run.findings().fits()
            if not isinstance(fit, FitError):
                self._estimate = (float(fit.value), float(fit.error))
            self._next_fit = start + 10 * (time.monotonic() - start)
        self._show(Progress(self._run.spent, self._run.spending.budget, *self._estimate))
