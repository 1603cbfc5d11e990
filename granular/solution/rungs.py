"""A ladder's checkpoint: a record of the rungs climbed, around a checkpoint for each solve."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from common.errors import StorageError
from common.reading.model_files import model_name
from common.running.team import Team
from common.saving import folders, manifest, storage
from common.saving.storage import PathLike
from granular.economies import MODELS, Economy

KIND = "granular-ladder"


class Record:
    """The rungs that a ladder has finished.

    Attributes
    ----------
    done : list of dict
        For each: its economy, its ``row`` of the table, and the limits on means that it
        ``inherited`` and ``passed_on``.
    """

    def __init__(self, folder: PathLike | None, settings: dict[str, Any], team: Team) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        self.settings, self.team = manifest.jsonable(settings, float), team
        self.done: list[dict[str, Any]] = []

    def open(self, economies: Sequence[Economy], resume: bool) -> None:
        """Take up the record of this very ladder, or of its lower rungs, or start a new one."""
        if self.folder is None:
            return
        if resume and self.team.first(storage.exists(self.folder)):
            facts = storage.load(self.folder, kind=KIND, team=self.team).metadata
            storage.check_same(self.folder, facts["settings"], self.settings)
            self.done = facts["done"]
            if len(self.done) > len(economies):
                raise StorageError(f"{self.folder} is of a ladder with more rungs than this one.")
            for rung, economy in zip(self.done, economies, strict=False):
                storage.check_same(self.folder, rung["economy"], _describe(economy))
        else:
            self.save(self.folder)
            self._discard("rung-*")

    def place(self, rung: int, which: str) -> Path | None:
        """Return the folder for one of the two solves of a rung, counted from zero."""
        return self.folder and self.folder / f"rung-{rung + 1}-{which}"

    def add(self, economy: Economy, **facts: Any) -> None:
        """Note that a rung is finished."""
        self.done.append({"economy": _describe(economy), **facts})

    def save(self, folder: PathLike) -> None:
        """Write the record, and remove the solves that resuming no longer needs."""
        facts = {"settings": self.settings, "done": self.done}
        storage.save(folder, kind=KIND, metadata=facts, arrays={}, team=self.team)
        self._discard(f"rung-{len(self.done)}-narrow")
        self._discard(f"rung-{len(self.done) - 1}-*")

    def _discard(self, pattern: str) -> None:
        if self.folder and self.team.rank == 0:
            for folder in list(self.folder.glob(pattern)):
                folders.remove(folder)


def _describe(economy: Economy) -> dict[str, Any]:
    return manifest.jsonable({"model": model_name(economy, MODELS), **economy.to_dict()}, float)
