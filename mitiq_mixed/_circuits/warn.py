"""Warnings about input that can be read in two ways."""

import inspect
import warnings


def warn(message: str) -> None:
    """Warn, pointing at the user's own line however deep in Mitiq and this package we are."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("mitiq", "mitiq_mixed"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
