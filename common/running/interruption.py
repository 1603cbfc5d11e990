"""Let a long iteration save its work when a scheduler warns that time is up."""

import signal
import threading
import time
from typing import Self

from common.running.team import Team


class CheckpointClock:
    """Says when a checkpoint is due. While it is entered, SIGTERM only sets `terminated`.

    Parameters
    ----------
    seconds : float or None
        The time between checkpoints. With None, none is ever due and SIGTERM is left alone.
    team : Team
        Its members agree, whichever of them the signal reaches.
    """

    def __init__(self, seconds: float | None, team: Team) -> None:
        self.seconds, self.team = seconds, team
        self.terminated = self._signalled = False
        self._last = time.monotonic()
        self._listens = (
            seconds is not None and threading.current_thread() is threading.main_thread()
        )

    def __enter__(self) -> Self:
        if self._listens:
            self._previous = signal.signal(signal.SIGTERM, self._note)
        return self

    def __exit__(self, *error: object) -> None:
        if self._listens:
            signal.signal(signal.SIGTERM, self._previous or signal.SIG_DFL)

    def due(self) -> bool:
        """Tell whether to save now. Every member must call this."""
        if self.seconds is None:
            return False
        late = time.monotonic() - self._last >= self.seconds
        urgency = self.team.max(2 if self._signalled else int(late))
        self.terminated = urgency == 2
        if urgency:
            self._last = time.monotonic()
        return urgency > 0

    def _note(self, *details: object) -> None:
        self._signalled = True
