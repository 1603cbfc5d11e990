"""Saved solutions: a folder of .npy arrays and a manifest, written and checked in slices."""

import io
import math
import os
import shutil
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from common.errors import StorageError
from common.running.team import ALONE, Team
from common.saving import folders, manifest

T = TypeVar("T")
PathLike = str | os.PathLike[str]

# Slices are checksummed in blocks, so that many readers can share the work of one writer.
_BLOCK_BYTES = 1 << 25


@dataclass(frozen=True, eq=False)
class Saved:
    """What a saved folder holds.

    Attributes
    ----------
    metadata : dict
        As given to `save`, in JSON's types: tuples come back as lists, and keys as text.
    arrays : mapping of str to ndarray
        The whole arrays, memory-mapped and read-only.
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
        On every member, if the folder is not ours or any member cannot write.
    """
    folder = _absolute(path)
    doing = f"save to {folder}"
    leader = team.rank == 0
    shapes = team.gather({name: (a.shape, a.dtype) for name, a in arrays.items()})
    entries = _describe(shapes)
    staging = Path(_together(team, doing, lambda: str(folders.stage(folder)) if leader else "")[0])

    def prepare() -> dict[str, int]:
        if extras is not None:
            extras(staging)
        added = folders.checksums(staging)
        for entry in entries.values():
            header = _header(entry)
            with (staging / entry["file"]).open("xb") as stream:
                stream.write(header)
            entry["blocks"] = [(len(header), zlib.crc32(header))]
        return added

    def write() -> dict[str, list[tuple[int, int]]]:
        return {
            name: _write_slice(
                staging, entry, arrays[name], sum(s[name][0][0] for s in shapes[: team.rank])
            )
            for name, entry in entries.items()
        }

    def finish() -> None:
        for name, entry in entries.items():
            entry["blocks"] += [block for member in blocks for block in member[name]]
        file = staging / manifest.NAME
        manifest.write(file, kind=kind, metadata=metadata, arrays=entries, extras=added)
        folders.publish(staging, folder)

    try:
        added = _together(team, doing, lambda: prepare() if leader else None)[0]
        blocks = _together(team, doing, write)
        _together(team, doing, lambda: finish() if leader else None)
    finally:
        if leader:
            shutil.rmtree(staging, ignore_errors=True)


def load(path: PathLike, *, kind: str, team: Team = ALONE, verify: bool = True) -> Saved:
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
    content = _together(team, doing, lambda: _read(folder, kind) if team.rank == 0 else {})[0]
    files = {name: folders.locate(folder, e["file"]) for name, e in content["arrays"].items()}
    arrays: dict[str, np.ndarray] = {}

    def check() -> None:
        for name, entry in content["arrays"].items():
            _check_share(files[name], entry["blocks"], team, verify)

    def attach() -> None:
        arrays.update({name: np.load(file, mmap_mode="r") for name, file in files.items()})

    _together(team, doing, check)
    _together(team, doing, attach)
    return Saved(content["metadata"], MappingProxyType(arrays))


def check_target(path: PathLike, *, team: Team = ALONE) -> None:
    """Raise now the `StorageError` that `save` would raise for this path after a long solve."""
    folder = _absolute(path)
    _together(team, f"save to {folder}", lambda: folders.check(folder) if team.rank == 0 else None)


def check_kind(path: PathLike, kind: str, team: Team = ALONE) -> None:
    """As `check_target`, but also refuse results of another kind, which would be lost."""
    check_target(path, team=team)
    if team.gather(exists(path))[0]:
        load(path, kind=kind, team=team, verify=False)


def exists(path: PathLike) -> bool:
    """Tell whether `path` holds a saved solution. A damaged one counts: `load` names the fault."""
    folder = _absolute(path)
    return _together(ALONE, f"read {folder}", lambda: folders.is_ours(folder))[0]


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
    return _together(team, doing, step if team.rank == 0 else lambda: None)[0]  # type: ignore


def _absolute(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"The path of a folder is needed, not a {type(path).__name__}.")
    return Path(os.path.realpath(os.path.expanduser(path)))


def _together(team: Team, doing: str, step: Callable[[], T]) -> list[T]:
    """Run a step and gather its results. If it fails anywhere it fails everywhere: none hangs."""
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
        team.gather((None, f"Cannot {doing}: rank {team.rank} raised {error!r}."))
        raise
    outcomes = team.gather((result, fault))
    for _, fault in outcomes:
        if fault is not None:
            raise StorageError(fault)
    return [result for result, _ in outcomes]


def _describe(members: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Work out each whole array's file, shape and type from the members' shapes and types."""
    if any(member.keys() != members[0].keys() for member in members):
        raise ValueError("Every member must save the same arrays.")
    entries: dict[str, dict[str, Any]] = {}
    for name in members[0]:
        slices = [member[name] for member in members]
        if not all(part.isidentifier() for part in name.split(".")):
            raise ValueError(f"Array name {name!r} must be identifiers joined by dots.")
        if any(not shape or dtype.kind not in "biufcSU" for shape, dtype in slices):
            raise ValueError(f"Array {name!r} must have an axis, and hold numbers or text.")
        # An empty slice has no say: its owner may not know the type.
        filled = [(shape, dtype) for shape, dtype in slices if shape[0]] or slices[:1]
        forms = {(shape[1:], dtype.str) for shape, dtype in filled}
        if len(forms) > 1:
            raise ValueError(f"The slices of {name!r} differ in shape or type.")
        row, dtype = forms.pop()
        # K and k would be one file on macOS and Windows.
        twins = sum(other.casefold() == name.casefold() for other in entries)
        entries[name] = {
            "file": f"{name}-{twins + 1}.npy" if twins else f"{name}.npy",
            "shape": (sum(shape[0] for shape, _ in slices), *row),
            "dtype": dtype,
        }
    return entries


def _header(entry: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": entry["dtype"], "fortran_order": False, "shape": entry["shape"]}
    )
    return stream.getvalue()


def _write_slice(
    staging: Path, entry: dict[str, Any], rows: np.ndarray, first_row: int
) -> list[tuple[int, int]]:
    """Write rows at their place in the file, and return each block's length and checksum."""
    if rows.size == 0:
        return []
    row_bytes = rows.itemsize * math.prod(rows.shape[1:])
    step = max(1, _BLOCK_BYTES // row_bytes)
    blocks = []
    # Plain writes: cluster file systems handle writes through a memory map badly.
    with (staging / entry["file"]).open("r+b") as stream:
        stream.seek(len(_header(entry)) + first_row * row_bytes)
        for start in range(0, len(rows), step):
            block = np.ascontiguousarray(rows[start : start + step]).ravel().view(np.uint8).data
            stream.write(block)
            blocks.append((len(block), zlib.crc32(block)))
        stream.flush()
        os.fsync(stream.fileno())
    return blocks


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
