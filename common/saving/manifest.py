"""The JSON file that describes a saved solution. docs/storage.md lists its keys."""

import hashlib
import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from common.errors import StorageError

NAME = "manifest.json"
FORMAT = "granular-economies"
FORMAT_VERSION = 1


def jsonable(value: Any, nonfinite: Callable[[float], Any]) -> Any:
    """Return `value` in JSON's own types, with `nonfinite` applied to NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item, nonfinite) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [jsonable(item, nonfinite) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return nonfinite(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def write(file: Path, **content: Any) -> None:
    """Write a manifest, adding the versions and the checksum to `content`."""
    stamp = {"format": FORMAT, "format_version": FORMAT_VERSION, "package_version": _version()}
    document = jsonable(stamp | content, lambda number: {"$float": str(number)})
    document["checksum"] = _checksum(document)
    file.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="ascii")


def is_ours(file: Path) -> bool:
    """Tell whether `file` began life as one of our manifests, even if it is now damaged."""
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return f'"format":"{FORMAT}"'.encode() in b"".join(stream.read(1 << 24).split())


def read(file: Path) -> dict[str, Any]:
    """Return a manifest's content, or raise `StorageError` if it is damaged or too new."""
    try:
        text = file.read_bytes()
        document = json.loads(text)
        # Before the checksum, which a later format may compute in another way.
        newer = document["format_version"] > FORMAT_VERSION
        intact = document.pop("checksum", None) == _checksum(document)
    except (ValueError, KeyError, TypeError):
        newer = intact = False
    if newer:
        raise StorageError(
            f"{file.parent} is in format {document['format_version']}, newer than the format "
            f"{FORMAT_VERSION} that this version reads. Upgrade {FORMAT}."
        )
    if not intact:
        raise damaged(file, "has been truncated or altered")
    # Saving deletes the files that the earlier manifest lists, so they must lie in the folder.
    names = [*document["extras"], *(entry["file"] for entry in document["arrays"].values())]
    if any(Path(name).anchor or ".." in Path(name).parts for name in names):
        raise damaged(file, "lists files outside its folder")
    return json.loads(text, object_hook=_restore_float)


def damaged(file: Path, fault: str) -> StorageError:
    """Return the error for a file of a saved solution that is not as it was written."""
    return StorageError(
        f"The saved solution is damaged: {file} {fault}. "
        "Restore it from a copy, or solve again into a new folder."
    )


def _restore_float(item: dict[str, Any]) -> Any:
    return float(item["$float"]) if item.keys() == {"$float"} else item


def _checksum(document: dict[str, Any]) -> str:
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _version() -> str:
    from importlib import metadata  # slow to import, and only saving needs it

    try:
        return metadata.version(FORMAT)
    except metadata.PackageNotFoundError:
        return "unknown"
