"""Putting a solution's files in place, so that a kill at any moment leaves one solution whole.

A new folder is staged beside its place and renamed. An existing one cannot be swapped in one
step, and may hold the user's files or be their working directory. So its new content is staged
inside it, and committed by renaming the staging folder to ``.incoming``. The files then move up
one by one, the manifest last. Readers prefer a file in ``.incoming`` to its namesake above, and
the next save finishes an interrupted move. Saves to one folder take turns, by a lock.
"""

import contextlib
import filecmp
import itertools
import os
import shutil
import uuid
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

from common.errors import AccuracyWarning, StorageError
from common.saving import manifest

CHECKPOINT = "checkpoint"
_INCOMING = ".incoming"
_STAGING = ".staging-"
_LOCK = f"{_STAGING}lock"
# File managers drop these into folders that the user sees as empty.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def locate(folder: Path, name: str) -> Path:
    """Return where the current version of a solution's file lies."""
    waiting = folder / _INCOMING / name
    return waiting if waiting.exists() else folder / name


def is_ours(folder: Path) -> bool:
    """Tell whether `folder` holds a saved solution, whole or damaged."""
    return manifest.is_ours(locate(folder, manifest.NAME))


def hint(path: Path) -> str:
    """Say where the solution is, if `path` is its archive, one of its files or its parent."""
    if path.suffix.lower() in (".zip", ".gz", ".tar", ".tgz") and path.is_file():
        return " Unpack the archive first."
    near = [path.parent] if path.is_file() else sorted(path.iterdir())
    return next((f" There is one in {place}." for place in near if is_ours(place)), "")


def nearest(folder: Path) -> Path:
    """Return `folder`, or else the closest of its parents that exists."""
    return next(place for place in (folder, *folder.parents) if os.path.lexists(place))


@contextlib.contextmanager
def lock(folder: Path, *, create: bool = True) -> Iterator[None]:
    """Wait until no other process is saving to `folder`, and keep the others out.

    The lock is a file inside the folder, or beside a new one. Where the system has no locks, as
    on Windows and some Lustre mounts, there is no waiting.
    """
    beside = folder.parent / f".{folder.name}{_LOCK}"
    if create and nearest(folder).is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
    while create or folder.is_dir():
        file = folder / _LOCK if (inside := folder.is_dir()) else beside
        with contextlib.ExitStack() as stack:
            try:
                import fcntl

                stream = stack.enter_context(file.open("ab"))
                fcntl.flock(stream, fcntl.LOCK_EX)
            except (ImportError, OSError):
                _discard(file)
                break
            # Whoever held it before has removed the file, and may have made the folder.
            if not _is_still(file, stream.fileno()):
                continue
            stack.callback(_discard, file)
            if inside == folder.is_dir():
                if inside:
                    _discard(beside)  # A killed save may have left it.
                yield
                return
    yield


def check(folder: Path) -> None:
    """Raise `StorageError` if `folder` must not be written, or `OSError` if it cannot be."""
    if not (home := nearest(folder)).is_dir():
        raise StorageError(f"Cannot save to {folder}: {home} is not a folder.")
    if is_ours(folder):
        manifest.read(locate(folder, manifest.NAME))
    elif home == folder and not all(_is_by_product(entry) for entry in folder.iterdir()):
        raise StorageError(
            f"{folder} is neither empty nor a saved solution, so it will not be overwritten. "
            "Choose a new or empty folder."
        )
    trial = home / f"{_STAGING}trial"  # tempfile retries without end in a read-only Windows folder.
    trial.touch()
    _discard(trial)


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
    if staging.parent == folder:
        try:
            _move_in(folder)
        except StorageError as error:
            warnings.warn(
                f"The results are saved, and load as usual, but some files wait in "
                f"{folder / _INCOMING} until the next save. {error}",
                AccuracyWarning,
                stacklevel=2,
            )


def remove(folder: Path) -> None:
    """Delete a saved solution and those in it, unless the user has added something."""
    with contextlib.suppress(OSError, StorageError):
        _move_in(folder)
        names = _untouched(folder)
        for inner in folder.iterdir():
            if _STAGING in inner.name:
                shutil.rmtree(inner) if inner.is_dir() else inner.unlink()
            elif is_ours(inner):
                remove(inner)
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


def _is_still(file: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(file.stat(), os.fstat(descriptor))
    except OSError:
        return False


def _discard(file: Path) -> None:
    with contextlib.suppress(OSError):
        file.unlink()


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
            with _unless_in_use(folder / name):
                (folder / name).unlink(missing_ok=True)
        for name in names:
            if (incoming / name).exists():
                target = folder / name
                with _unless_in_use(target, incoming / name):
                    if name not in ours and os.path.lexists(target):
                        _set_aside(target)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    (incoming / name).replace(target)
        _sync(folder)
        (incoming / manifest.NAME).replace(folder / manifest.NAME)
        _sync(folder)
    shutil.rmtree(incoming, ignore_errors=True)


@contextlib.contextmanager
def _unless_in_use(file: Path, successor: Path | None = None) -> Iterator[None]:
    """Windows lets nothing touch a file that is open. It can stay if it would not change."""
    try:
        yield
    except PermissionError:
        if not (successor and file.is_file() and filecmp.cmp(file, successor, shallow=False)):
            raise StorageError(
                f"{file} cannot be replaced. If another program has it open, close it there."
            ) from None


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
