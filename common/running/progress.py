"""Progress reports on standard error."""

import math
import sys
import threading
from time import monotonic
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress as Display

_QUIET_SECONDS = 2.0
_LOG_INTERVAL_SECONDS = 2.0
_NOTEBOOK_INTERVAL_SECONDS = 0.25
_open: list["Progress"] = []
_said: set[str] = set()


class Progress:
    """Report on a long task: a live line on a terminal or in a notebook, and plain lines in a log.

    Parameters
    ----------
    label : str
        What is being done.
    enabled : bool or None, optional
        Whether to report. None reports only once the task has taken two seconds.

    Examples
    --------
    >>> with Progress("Solving") as progress:
    ...     progress.update("iteration 3, residual 1e-4")
    """

    def __init__(self, label: str, enabled: bool | None = None) -> None:
        self._label = self._line = label
        self._enabled = enabled
        self._active = False
        self._logged_at = -math.inf
        self._display: Display | None = None
        self._timer: threading.Timer | None = None
        self._lock = threading.Lock()
        self._notice: str | None = None

    def __enter__(self) -> Self:
        _open.append(self)
        self._active = bool(self._enabled)
        if self._enabled is None:
            # A timer, since the first update may be a long compilation away.
            self._timer = threading.Timer(_QUIET_SECONDS, self._wake)
            self._timer.daemon = True
            self._timer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        _open.remove(self)
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()
        self._active = False
        if _in_notebook() and self._logged_at > -math.inf:
            print(f"\r{'':79}\r", end="", file=sys.stderr, flush=True)
        if self._display is not None:
            self._display.stop()
            self._display = None

    def update(self, message: str) -> None:
        """Say how far the task has come."""
        self._line = f"{self._label}: {message}"
        if self._active:
            self._show()

    def _wake(self) -> None:
        self._active = True
        self._show()

    def _show(self) -> None:
        if sys.stderr is None:
            return
        with self._lock:
            if self._notice is not None:
                _say(self._notice)
            if self._display is not None:
                self._display.update(self._display.task_ids[0], description=self._line)
            elif sys.stderr.isatty():
                self._display = _start_display(self._line)
            elif _in_notebook():  # A notebook writes each line over the last.
                if monotonic() - self._logged_at >= _NOTEBOOK_INTERVAL_SECONDS:
                    self._logged_at = monotonic()
                    print(f"\r{self._line:79}", end="", file=sys.stderr, flush=True)
            elif monotonic() - self._logged_at >= _LOG_INTERVAL_SECONDS:
                self._logged_at = monotonic()
                print(self._line, file=sys.stderr, flush=True)


def say_once(notice: str) -> None:
    """Explain a wait, as soon as progress is reported, and only once in a process."""
    for progress in _open[:1]:
        progress._notice = notice
        if progress._active:
            _say(notice)
    if not _open and sys.stderr is not None and sys.stderr.isatty():
        _say(notice)


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def _say(notice: str) -> None:
    if notice not in _said and sys.stderr is not None:
        _said.add(notice)
        print(notice, file=sys.stderr, flush=True)


def _start_display(line: str) -> "Display":
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.SpinnerColumn("line"),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,  # or results would end up on standard error
        refresh_per_second=4,
    )
    display.add_task(line, total=None)
    display.start()
    return display
