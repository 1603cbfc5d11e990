"""The errors and warnings of the library."""

import inspect
from typing import Any


class EconomyError(Exception):
    """Base of every error that the library raises on purpose."""


class InputError(EconomyError, ValueError):
    """A parameter, option or file is unusable. Commands exit with status 2."""


class TooLargeError(InputError):
    """The problem does not fit in the memory or the index type available."""


class StorageError(InputError):
    """A folder cannot be read or written as a saved solution."""


class InfeasibleError(InputError):
    """A policy is impossible in some states, as where it makes consumption negative."""


class NotUniqueError(EconomyError):
    """The economy has more than one stationary distribution."""


class ConvergenceError(EconomyError, RuntimeError):
    """An iteration failed. Commands exit with status 3.

    Attributes
    ----------
    residual : float
        The residual reached.
    solution : object or None
        The partial solution, flagged as not converged, where there is one.
    """

    def __init__(
        self, message: str, *, residual: float = float("nan"), solution: Any = None
    ) -> None:
        super().__init__(message)
        self.residual = residual
        self.solution = solution


class AccuracyWarning(UserWarning):
    """A result was returned, but something about it needs the user's attention."""


def callers_level() -> int:
    """Return the ``stacklevel`` at which a warning points at the user's own line."""
    ours = ("common", "granular", "rtm", "functools")
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    return level


class Interrupted(SystemExit):
    """A signal or a time limit stopped a solve, which has saved a checkpoint.

    Uncaught, it ends the process with status 143.
    """

    def __init__(self, message: str) -> None:
        super().__init__(143)
        self.message = message

    def __str__(self) -> str:
        return self.message
