"""A study's finished rows, a file each, so that any number of ranks can add to them."""

import json
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from common.comparison.contest import Row
from common.comparison.reads import checksums
from common.errors import AccuracyWarning, StorageError
from common.saving.files import replacing

FOLDER = "cases"


def read(folder: Path, key: str) -> Row | None:
    """Return the row kept under a key, if there is one and the files that it read are the same."""
    file = folder / FOLDER / f"{key}.json"
    try:
        entry = json.loads(file.read_bytes())
        return Row(**entry["row"]) if checksums(entry["files"]) == entry["files"] else None
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        warnings.warn(f"{file} cannot be read, so it is run again.", AccuracyWarning, stacklevel=2)
        return None


def write(folder: Path, key: str, parameters: object, row: Row, files: Iterable[str]) -> None:
    """Keep a row, which rests on some `files`. The parameters are there for a person to read."""
    entry = {"parameters": parameters, "row": asdict(row), "files": checksums(files)}
    cases = folder / FOLDER
    try:
        cases.mkdir(exist_ok=True)
    except OSError as error:
        raise StorageError(f"Cannot save to {cases}: {error.strerror or error}.") from None
    with replacing(cases / f"{key}.json") as stream:
        stream.write(json.dumps(entry).encode())
