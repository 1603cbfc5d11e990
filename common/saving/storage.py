"""Saved solutions: a folder of .npy arrays and a manifest, written and checked in slices."""

import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from common.errors import StorageError
from common.running.team import ALONE, Team
from common.saving import array_files, folders, manifest
from common.saving.together import by_all, by_first_member

PathLike = str | os.PathLike[str]

# Windows cannot replace or delete a file while it is memory-mapped.
CAN_MAP = os.name != "nt"


@dataclass(frozen=True, eq=False)
class Saved:
    """What a saved folder holds.

    Attributes
    ----------
    metadata : dict
        As given to `save`, in JSON's types: tuples come back as lists, and keys as text.
    arrays : mapping of str to ndarray
        The whole arrays, read-only and, except on Windows, memory-mapped.
    """

    metadata: dict[str, Any]
    arrays: Mapping[str, np.ndarray] = field(repr=False)


def save(
    path: PathLike,
    *,
    kind: str,
    metadata: dict[str, Any],
    arrays: Mapping[str, np.ndarray],
    team: Team = ALONE,
    extras: Callable[[Path], None] | None = None,
) -> None:
    """Save a solution atomically. Every member of the team must call this.

    Parameters
    ----------
    path : path-like
        A new or empty folder, or a saved solution to replace. Files that the user added or
        edited there stay; one whose name is needed becomes ``name.kept-1.ext``.
    kind : str
        What is being saved; `load` asks for the same.
    metadata : dict
        JSON-like values, which may include NumPy values and NaN. Rank 0's are kept.
    arrays : mapping of str to ndarray
        This member's slice along axis 0, possibly empty, of every array. Slices are joined in
        rank order. Names are identifiers, optionally joined by dots.
    team : Team, optional
        The processes that save together, on a file system that they share.
    extras : callable, optional
        Called on rank 0 alone with the staging folder, to add tables and figures.

    Raises
    ------
    StorageError
        On every member, if the folder is not ours, any member cannot write, or the data do not
        read back as they were written.
    """
    folder = _absolute(path)
    lead, each = (partial(way, team, f"save to {folder}") for way in (by_first_member, by_all))
    shapes = team.collect({name: (a.shape, a.dtype) for name, a in arrays.items()})
    entries: dict[str, dict[str, Any]] = lead(lambda: array_files.describe(shapes))
    share = team.deal(array_files.share_out(entries, shapes) if shapes else [])
    added: dict[str, int] = {}

    def prepare() -> Path:
        held.enter_context(folders.lock(folder))
        staging = folders.stage(folder)
        held.callback(shutil.rmtree, staging, ignore_errors=True)
        if extras is not None:
            extras(staging)
        added.update(folders.checksums(staging))
        for entry in entries.values():
            array_files.create(staging, entry)
        return staging

    def write() -> None:
        for name, entry in entries.items():
            sums[name] = array_files.write_slice(
                staging, entry, arrays[name], share.first_row[name]
            )

    def write_heads(turn: int) -> None:
        for name in (name for name in entries if share.turn[name] == turn):
            array_files.write_head(staging, entries[name], arrays[name], share.first_row[name])

    def read_back() -> None:
        for name, entry in entries.items():
            array_files.check_slice(staging, entry, share.first_row[name], sums[name])

    def finish() -> None:
        for name, entry in entries.items():
            header = array_files.checked_header(staging, entry)
            entry["blocks"] = header + [block for member in all_sums for block in member[name]]
        file = staging / manifest.NAME
        manifest.write(file, kind=kind, metadata=metadata, arrays=entries, extras=added)
        manifest.read(file)
        folders.publish(staging, folder)

    with ExitStack() as held:
        staging: Path = lead(prepare)
        sums: dict[str, list[tuple[int, int]]] = {}
        each(write)
        for turn in range(1, share.turns + 1):
            each(partial(write_heads, turn))
        each(read_back)
        all_sums = team.collect(sums)
        lead(finish)


def load(
    path: PathLike, *, kind: str, team: Team = ALONE, verify: bool = True, mapped: bool = True
) -> Saved:
    """Open a saved solution. Every member of the team must call this.

    Parameters
    ----------
    path : path-like
        The folder.
    kind : str
        The kind that it must have been saved as.
    team : Team, optional
        The processes that share the checking, however many wrote the folder.
    verify : bool, optional
        Whether to check the arrays' data. The manifest, sizes and headers are always checked.
    mapped : bool, optional
        If false, the arrays are read into memory, so that they do not hold on to the files.

    Returns
    -------
    Saved

    Raises
    ------
    StorageError
        On every member, if the folder is missing, foreign, damaged, too new or of another kind.
    """
    folder = _absolute(path)
    doing = f"load {folder}"
    content = by_first_member(team, doing, lambda: _read(folder, kind))
    files = {name: folders.locate(folder, e["file"]) for name, e in content["arrays"].items()}
    arrays: dict[str, np.ndarray] = {}

    def check() -> None:
        for name, entry in content["arrays"].items():
            array_files.check_share(files[name], entry["blocks"], team, verify)

    def attach() -> None:
        for name, file in files.items():
            arrays[name] = np.load(file, mmap_mode="r" if mapped and CAN_MAP else None)
            arrays[name].flags.writeable = False

    by_all(team, doing, check)
    by_all(team, doing, attach)
    return Saved(content["metadata"], MappingProxyType(arrays))


def check_target(path: PathLike, *, team: Team = ALONE) -> None:
    """Raise now the `StorageError` that `save` would raise for this path after a long solve."""
    folder = _absolute(path)

    def check() -> None:
        with folders.lock(folder, create=False):
            folders.check(folder)

    by_first_member(team, f"save to {folder}", check)


def check_room(path: PathLike, n_bytes: int, team: Team = ALONE) -> None:
    """Raise `StorageError` unless the disk can hold a copy of this size and its replacement."""
    folder = _absolute(path)

    def check() -> None:
        free = shutil.disk_usage(folders.nearest(folder)).free
        there = sum(file.stat().st_size for file in folder.glob("*.npy"))
        if (needed := 2 * n_bytes - min(there, n_bytes)) > free:
            raise StorageError(
                f"Checkpoints in {folder} need {needed / 1e6:,.1f} MB, since a new copy is "
                f"written before the last is removed, but the disk has {free / 1e6:,.1f} MB free. "
                "Make room, or choose a folder on another disk."
            )

    by_first_member(team, f"save to {folder}", check)


def check_kind(path: PathLike, kind: str, team: Team = ALONE) -> None:
    """As `check_target`, but also refuse results of another kind, which would be lost."""
    check_target(path, team=team)
    if team.first(exists(path)):
        by_first_member(team, f"load {path}", lambda: _read(_absolute(path), kind)["kind"])


def kind_of(path: PathLike) -> str | None:
    """Return the kind of what a folder holds; None if it cannot be read, which `load` explains."""
    try:
        return manifest.read(folders.locate(_absolute(path), manifest.NAME))["kind"]
    except (OSError, StorageError):
        return None


def exists(path: PathLike) -> bool:
    """Tell whether `path` holds a saved solution. A damaged one counts: `load` names the fault."""
    folder = _absolute(path)
    return by_first_member(ALONE, f"read {folder}", lambda: folders.is_ours(folder))


def check_same(path: PathLike, saved: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Raise `StorageError`, naming the differences, unless settings are those that were saved."""
    differences = [
        f"{name} = {saved.get(name)}, not {given.get(name)}"
        for name in {**saved, **given}
        if saved.get(name) != given.get(name)
    ]
    if differences:
        raise StorageError(f"{path} was solved with other parameters: {'; '.join(differences)}.")


def _absolute(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"The path of a folder is needed, not a {type(path).__name__}.")
    return Path(os.path.realpath(os.path.expanduser(path)))


def _read(folder: Path, kind: str) -> dict[str, Any]:
    if not folder.exists():
        raise StorageError(f"There is no saved solution at {folder}: it does not exist.")
    if not folders.is_ours(folder):
        raise StorageError(
            f"{folder} is not a saved solution: that is a folder with a {manifest.NAME} "
            f"written by {manifest.FORMAT}, and here it is missing, damaged or another program's."
            + folders.hint(folder)
        )
    content = manifest.read(folders.locate(folder, manifest.NAME))
    if content["kind"] != kind:
        raise StorageError(f"{folder} holds a solution of kind {content['kind']!r}, not {kind!r}.")
    return content
