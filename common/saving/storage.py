"""Saved solutions: a folder of .npy arrays and a manifest, written and checked in slices."""

import io
import math
import os
import shutil
import zlib
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from common.errors import StorageError
from common.running.team import ALONE, Team
from common.saving import folders, manifest, slices

T = TypeVar("T")
PathLike = str | os.PathLike[str]

# Slices are checksummed in blocks, so that many readers can share the work of one writer.
_BLOCK_BYTES = 1 << 25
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
    lead, each = (partial(way, team, f"save to {folder}") for way in (by_first_member, _by_all))
    shapes = team.collect({name: (a.shape, a.dtype) for name, a in arrays.items()})
    entries: dict[str, dict[str, Any]] = lead(lambda: _describe(shapes))
    share = team.deal(_share_out(entries, shapes) if shapes else [])
    added: dict[str, int] = {}

    def prepare() -> Path:
        held.enter_context(folders.lock(folder))
        staging = folders.stage(folder)
        held.callback(shutil.rmtree, staging, ignore_errors=True)
        if extras is not None:
            extras(staging)
        added.update(folders.checksums(staging))
        for entry in entries.values():
            with (staging / entry["file"]).open("xb") as stream:
                stream.write(_header(entry))
                stream.truncate(_offset(entry, entry["shape"][0]))
        return staging

    def write() -> None:
        for name, entry in entries.items():
            sums[name] = _write_slice(staging, entry, arrays[name], share.first_row[name])

    def write_heads(turn: int) -> None:
        for name in (name for name in entries if share.turn[name] == turn):
            _write_head(staging, entries[name], arrays[name], share.first_row[name])

    def read_back() -> None:
        for name, entry in entries.items():
            _read_back(staging / entry["file"], _offset(entry, share.first_row[name]), sums[name])

    def finish() -> None:
        for name, entry in entries.items():
            header = [(len(_header(entry)), zlib.crc32(_header(entry)))]
            _read_back(staging / entry["file"], 0, header)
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
            _check_share(files[name], entry["blocks"], team, verify)

    def attach() -> None:
        for name, file in files.items():
            arrays[name] = np.load(file, mmap_mode="r" if mapped and CAN_MAP else None)
            arrays[name].flags.writeable = False

    _by_all(team, doing, check)
    _by_all(team, doing, attach)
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


def by_first_member(team: Team, doing: str, step: Callable[[], T]) -> T:
    """Let rank 0 alone take a step on disk. All members get its result, or its failure."""
    result: Any = _by_all(team, doing, step if team.rank == 0 else lambda: None)
    return team.deal([result] * team.size)


def _absolute(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"The path of a folder is needed, not a {type(path).__name__}.")
    return Path(os.path.realpath(os.path.expanduser(path)))


def _by_all(team: Team, doing: str, step: Callable[[], Any]) -> Any:
    """Take a step on each member. If it fails anywhere it fails everywhere: none hangs."""
    result: Any = None
    fault = None
    try:
        result = step()
    except StorageError as error:
        fault = str(error)
    except OSError as error:
        fault = f"Cannot {doing}: {error.strerror or error}."
    except Exception as error:
        # A bug keeps its traceback on the member that met it.
        team.first(f"Cannot {doing}: rank {team.rank} raised {error!r}.")
        raise
    if fault := team.first(fault):
        raise StorageError(fault)
    return result


class _Share(NamedTuple):
    """Where a member's slice of each array starts, and in which of the turns it adds its head."""

    first_row: dict[str, int]
    turn: dict[str, int]
    turns: int


def _share_out(entries: dict[str, dict[str, Any]], members: list[dict[str, Any]]) -> list[_Share]:
    firsts, turns = {}, {}
    for name, entry in entries.items():
        lengths = [member[name][0][0] for member in members]
        firsts[name] = list(accumulate(lengths, initial=0))
        turns[name] = slices.turns(_offset(entry, 0), [n * _row_bytes(entry) for n in lengths])
    most = max(map(max, turns.values()), default=0)
    return [
        _Share({x: firsts[x][rank] for x in entries}, {x: turns[x][rank] for x in entries}, most)
        for rank in range(len(members))
    ]


def _describe(members: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Work out each whole array's file, shape and type from the members' shapes and types."""
    if any(member.keys() != members[0].keys() for member in members):
        raise ValueError("Every member must save the same arrays.")
    entries: dict[str, dict[str, Any]] = {}
    for name in members[0]:
        parts = [member[name] for member in members]
        if not all(part.isidentifier() for part in name.split(".")):
            raise ValueError(f"Array name {name!r} must be identifiers joined by dots.")
        if any(not shape or dtype.kind not in "biufcSU" for shape, dtype in parts):
            raise ValueError(f"Array {name!r} must have an axis, and hold numbers or text.")
        # An empty slice has no say: its owner may not know the type.
        filled = [(shape, dtype) for shape, dtype in parts if shape[0]] or parts[:1]
        forms = {(shape[1:], dtype.str) for shape, dtype in filled}
        if len(forms) > 1:
            raise ValueError(f"The slices of {name!r} differ in shape or type.")
        row, dtype = forms.pop()
        # K and k would be one file on macOS and Windows.
        twins = sum(other.casefold() == name.casefold() for other in entries)
        entries[name] = {
            "file": f"{name}-{twins + 1}.npy" if twins else f"{name}.npy",
            "shape": (sum(shape[0] for shape, _ in parts), *row),
            "dtype": dtype,
        }
    return entries


def _header(entry: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": entry["dtype"], "fortran_order": False, "shape": entry["shape"]}
    )
    return stream.getvalue()


def _row_bytes(entry: dict[str, Any]) -> int:
    return np.dtype(entry["dtype"]).itemsize * math.prod(entry["shape"][1:])


def _offset(entry: dict[str, Any], row: int) -> int:
    return len(_header(entry)) + row * _row_bytes(entry)


def _write_slice(
    staging: Path, entry: dict[str, Any], rows: np.ndarray, first_row: int
) -> list[tuple[int, int]]:
    """Write rows, less their head, in their place. Return each block's length and checksum."""
    if rows.size == 0:
        return []
    start = _offset(entry, first_row)
    body = range(slices.head_bytes(start, rows.nbytes, not first_row), rows.nbytes)
    return slices.write(staging / entry["file"], start, slices.blocks(rows, _BLOCK_BYTES), body)


def _write_head(staging: Path, entry: dict[str, Any], rows: np.ndarray, first_row: int) -> None:
    start = _offset(entry, first_row)
    head = range(slices.head_bytes(start, rows.nbytes, not first_row))
    slices.write(staging / entry["file"], start, slices.blocks(rows, len(head)), head)


def _read_back(file: Path, start: int, blocks: list[tuple[int, int]]) -> None:
    slices.forget(file)
    for length, crc in blocks:
        if folders.checksum(file, start, length) != crc:
            raise StorageError(
                f"{file.name} does not read back from {file.parent.parent} as it was written, so "
                "nothing was replaced. The disk or the network file system is at fault."
            )
        start += length


def _read(folder: Path, kind: str) -> dict[str, Any]:
    if not folder.exists():
        raise StorageError(f"There is no saved solution at {folder}: it does not exist.")
    if not folders.is_ours(folder):
        raise StorageError(
            f"{folder} is not a saved solution: that is a folder with a {manifest.NAME} "
            f"written by {manifest.FORMAT}, and here it is missing, damaged or another program's."
        )
    content = manifest.read(folders.locate(folder, manifest.NAME))
    if content["kind"] != kind:
        raise StorageError(f"{folder} holds a solution of kind {content['kind']!r}, not {kind!r}.")
    return content


def _check_share(file: Path, blocks: list[list[int]], team: Team, verify: bool) -> None:
    """Check a file's size, and the blocks centred in this member's stretch of it."""
    if not file.is_file():
        raise manifest.damaged(file, "is missing")
    size, expected = file.stat().st_size, sum(length for length, _ in blocks)
    if size != expected:
        fault = "truncated" if size < expected else "altered"
        raise manifest.damaged(file, f"has been {fault} ({size:,} bytes, not {expected:,})")
    start = 0
    for length, crc in blocks if verify else blocks[:1]:
        mine = (start + length // 2) * team.size // size == team.rank
        if mine and folders.checksum(file, start, length) != crc:
            raise manifest.damaged(file, "has been altered (its checksum does not match)")
        start += length
