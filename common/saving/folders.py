"""Putting a solution's files in place, so that a kill at any moment leaves one solution whole.

A new folder is staged beside its place and renamed. An existing one cannot be swapped in one
step, and may hold the user's files or be their working directory. So its new content is staged
inside it, and committed by renaming the staging folder to ``.incoming``. The files then move up
one by one, the manifest last. Readers prefer a file in ``.incoming`` to its namesake above, and
the next save finishes an interrupted move. One job at a time may use a folder.
"""

import contextlib
import itertools
import os
import shutil
import tempfile
import uuid
import zlib
from pathlib import Path

from common.errors import StorageError
from common.saving import manifest

CHECKPOINT = "checkpoint"
_INCOMING = ".incoming"
_STAGING = ".staging-"
# File managers drop these into folders that the user sees as empty.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def locate(folder: Path, name: str) -> Path:
    """Return where the current version of a solution's file lies."""
    waiting = folder / _INCOMING / name
    return waiting if waiting.exists() else folder / name


def is_ours(folder: Path) -> bool:
    """Tell whether `folder` holds a saved solution, whole or damaged."""
    return manifest.is_ours(locate(folder, manifest.NAME))


def check(folder: Path) -> None:
    """Raise `StorageError` if `folder` must not be written, or `OSError` if it cannot be."""
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise StorageError(f"Cannot save to {folder}: {nearest} is not a folder.")
    if is_ours(folder):
        manifest.read(locate(folder, manifest.NAME))
    elif nearest == folder and not all(_is_by_product(entry) for entry in folder.iterdir()):
        raise StorageError(
            f"{folder} is neither empty nor a saved solution, so it will not be overwritten. "
            "Choose a new or empty folder."
        )
    tempfile.TemporaryFile(dir=nearest).close()


def stage(folder: Path) -> Path:
    """Clear up after interrupted saves, and return a new staging folder for `folder`."""
    check(folder)
    if folder.exists():
        _move_in(folder)
        home, prefix = folder, _STAGING
    else:
        home, prefix = folder.parent, f".{folder.name}{_STAGING}"
        home.mkdir(parents=True, exist_ok=True)
    for name in os.listdir(home):
        if name.startswith(prefix):
            shutil.rmtree(home / name, ignore_errors=True)
    staging = home / (prefix + uuid.uuid4().hex[:12])
    staging.mkdir()
    return staging


def publish(staging: Path, folder: Path) -> None:
    """Make the staged files the content of `folder`."""
    for path in (*staging.rglob("*"), staging):
        _sync(path)
    staging.rename(folder / _INCOMING if staging.parent == folder else folder)
    _sync(staging.parent)
    _move_in(folder)


def remove(folder: Path) -> None:
    """Delete a saved solution, unless the user has put something of their own in it."""
    _move_in(folder)
    names = _untouched(folder)
    with contextlib.suppress(OSError):
        # Renamed first, so that a kill cannot leave half a solution under the old name.
        if set(_files(folder)) == names | {manifest.NAME}:
            shutil.rmtree(folder.rename(folder.with_name(_STAGING + uuid.uuid4().hex[:12])))


def checksums(folder: Path) -> dict[str, int]:
    """Return the CRC-32 of every file under `folder`, by relative path."""
    return {name: checksum(folder / name) for name in _files(folder)}


def checksum(file: Path, start: int = 0, length: int | None = None) -> int:
    """Return the CRC-32 of a file, or of a stretch of it, read through a small buffer."""
    left = file.stat().st_size - start if length is None else length
    crc = 0
    with file.open("rb") as stream:
        stream.seek(start)
        while chunk := stream.read(min(left, 1 << 20)):
            crc = zlib.crc32(chunk, crc)
            left -= len(chunk)
    return crc


def _is_by_product(entry: Path) -> bool:
    staged = entry.name.startswith((_STAGING, f".{CHECKPOINT}{_STAGING}"))
    return staged or entry.name in _LITTER or (entry.name == CHECKPOINT and is_ours(entry))


def _files(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _move_in(folder: Path) -> None:
    """Move committed files up into `folder`. Safe to repeat after an interruption."""
    incoming = folder / _INCOMING
    if (incoming / manifest.NAME).exists():
        new = manifest.read(incoming / manifest.NAME)
        names = [*new["extras"], *(entry["file"] for entry in new["arrays"].values())]
        ours = _untouched(folder)
        for name in ours.difference(names):
            (folder / name).unlink(missing_ok=True)
        for name in names:
            if (incoming / name).exists():
                target = folder / name
                if name not in ours and os.path.lexists(target):
                    _set_aside(target)
                target.parent.mkdir(parents=True, exist_ok=True)
                (incoming / name).replace(target)
        _sync(folder)
        (incoming / manifest.NAME).replace(folder / manifest.NAME)
        _sync(folder)
    shutil.rmtree(incoming, ignore_errors=True)


def _untouched(folder: Path) -> set[str]:
    """Return the earlier solution's files, less any table or figure that the user has edited."""
    if not (folder / manifest.NAME).exists():
        return set()
    old = manifest.read(folder / manifest.NAME)
    return {entry["file"] for entry in old["arrays"].values()} | {
        name
        for name, crc in old["extras"].items()
        if (folder / name).is_file() and checksum(folder / name) == crc
    }


def _set_aside(file: Path) -> None:
    """Rename a user's file whose name we need. Refusing would lose a finished solve."""
    spares = (file.with_stem(f"{file.stem}.kept-{n}") for n in itertools.count(1))
    file.rename(next(spare for spare in spares if not os.path.lexists(spare)))


def _sync(path: Path) -> None:
    # Windows and some network file systems cannot flush a folder.
    is_folder = path.is_dir()
    with contextlib.suppress(OSError) if is_folder else contextlib.nullcontext():
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
