"""A study's finished rows, a file each, so that any number of ranks can add to them."""

import json
import os
import uuid
import warnings
from dataclasses import asdict
from pathlib import Path

from common.comparison.contest import Row
from common.errors import AccuracyWarning, StorageError

FOLDER = "cases"


def read(folder: Path, key: str) -> Row | None:
    """Return the row kept under a key, if there is one."""
    file = folder / FOLDER / f"{key}.json"
    try:
        return Row(**json.loads(file.read_bytes())["row"])
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        warnings.warn(f"{file} cannot be read, so it is run again.", AccuracyWarning, stacklevel=2)
        return None


def write(folder: Path, key: str, parameters: object, row: Row) -> None:
    """Keep a row atomically. The parameters are there for a person to read."""
    file = folder / FOLDER / f"{key}.json"
    draft = file.with_name(f".{uuid.uuid4().hex}.part")
    try:
        file.parent.mkdir(exist_ok=True)
        with draft.open("w", encoding="ascii") as stream:
            json.dump({"parameters": parameters, "row": asdict(row)}, stream)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    except OSError as error:
        raise StorageError(f"Cannot save to {file.parent}: {error.strerror or error}.") from None
