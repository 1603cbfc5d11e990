"""Saving a long computation now and then, and before it must stop."""

import math
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from common.errors import AccuracyWarning, InputError, Interrupted, StorageError
from common.parameters.declaring import check_positive
from common.running.interruption import Notice, heeding
from common.running.team import ALONE, Team
from common.saving import storage
from common.saving.storage import PathLike

Save = Callable[[PathLike], None]

# A step is saved half done only once it has taken this long. A shorter one is left to finish.
PATIENCE_SECONDS = 1.0
# Until a save has been timed, it is taken to write this many bytes a second.
SLOW_DISK = 100e6
# Kept in hand for the launcher to end and for the job to requeue itself.
SPARE_SECONDS = 30.0
# Reasons to save, by urgency. A signal is its number more than the last of them.
_NONE, _INTERVAL, _TIME_UP = range(3)


@contextmanager
def checkpointing(
    folder: PathLike | None, seconds: float, time_limit: float | None, team: Team = ALONE
) -> Iterator["Checkpoints"]:
    """Check the options of a computation, and heed signals and time if it has a `folder`."""
    interval = seconds and check_positive("checkpoint_seconds", seconds)
    if folder is None:
        if time_limit not in (None, math.inf):
            raise InputError("time_limit needs checkpoint, the folder to save the work in.")
        yield Checkpoints(None, interval, Notice(0.0, math.inf), team)
        return
    with heeding(time_limit, team) as notice:
        storage.check_target(folder, team=team)
        yield Checkpoints(folder, interval, notice, team)


class Checkpoints:
    """Decides when to save. All members of the team must make the same calls.

    The methods take `save`, which writes the work to a folder, and `when`, such as "after
    iteration 3". They raise `Interrupted` once they have saved for the last time.
    """

    def __init__(self, folder: PathLike | None, seconds: float, notice: Notice, team: Team) -> None:
        self.folder, self.seconds, self.notice, self.team = folder, seconds, notice, team
        self._saved_at = self._step_began = monotonic()
        self._asked_at: float | None = None
        self._longest_step = self._save_seconds = 0.0

    def expect(self, n_bytes: int) -> None:
        """Refuse a disk that is too small for checkpoints of this size, and start the clock."""
        if self.folder is not None:
            storage.check_room(self.folder, n_bytes, self.team)
            allowed = self.notice.deadline - self.notice.began
            self._save_seconds = min(n_bytes / SLOW_DISK, max(allowed, 0.0) / 8)
            self._asked_at = self._step_began = monotonic()

    def after_step(self, save: Save, when: str) -> None:
        """Save if it is time to."""
        self._answer(self._urgency(), save, when)
        self._step_began = monotonic()

    def within_step(self, save: Save, when: str) -> None:
        """As `after_step`, in the middle of a step that may be long."""
        if reason := self._urgency(patience=PATIENCE_SECONDS):
            self._answer(reason, save, when)
            self._step_began = monotonic()

    def finish(self, save: Save, when: str) -> None:
        """Save the finished work. Time no longer matters, but a signal still ends the process."""
        if self.folder is not None:
            self._answer(_INTERVAL, save, when)

    def _urgency(self, patience: float = 0.0) -> int:
        """Return the most urgent reason to save that any member has."""
        if self.folder is None:
            return _NONE
        now, notice = monotonic(), self.notice
        self._longest_step = max(self._longest_step, now - (self._asked_at or now))
        self._asked_at = now
        spare = min(SPARE_SECONDS, (notice.deadline - notice.began) / 10)
        if now - self._step_began < patience:
            reason = _NONE
        elif notice.signal:
            reason = _TIME_UP + notice.signal
        elif now + 2 * (self._longest_step + self._save_seconds) + spare >= notice.deadline:
            reason = _TIME_UP
        else:
            reason = _INTERVAL if now - self._saved_at >= self.seconds else _NONE
        return int(self.team.max(reason))

    def _answer(self, reason: int, save: Save, when: str) -> None:
        if self.folder is None or not reason:
            return
        began, fault = monotonic(), None
        try:
            save(self.folder)
            self._save_seconds = monotonic() - began
        except StorageError as error:
            fault = error
        self._saved_at = self._asked_at = monotonic()
        if number := self.team.max(int(self.notice.signal)):  # It may have come during the save.
            reason = _TIME_UP + number
        if reason >= _TIME_UP:
            cause = signal.Signals(number).name if number else "the time limit"
            if fault:
                raise StorageError(f"Stopped by {cause} {when}, without a new checkpoint. {fault}")
            raise Interrupted(f"Stopped by {cause} {when}. The checkpoint is in {self.folder}.")
        if fault and self.team.rank == 0:
            warnings.warn(
                f"The checkpoint {when} failed, but the work goes on. {fault}",
                AccuracyWarning,
                stacklevel=2,
            )
