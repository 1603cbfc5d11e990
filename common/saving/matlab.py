"""Export a saved solution to MATLAB."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import StorageError, TooLargeError
from common.saving import storage
from common.saving.files import replacing

# Version 5 of the format, the one that SciPy writes, holds at most this much in a variable.
MOST_BYTES = 2**31 - 2**20
_MARK = b"MATLAB 5.0 MAT-file, written by granular-economies"


def export(
    folder: storage.PathLike,
    file: storage.PathLike,
    kind: str,
    labels: Callable[[storage.Saved], Mapping[str, np.ndarray]] = lambda _: {},
) -> None:
    """Write a saved solution's arrays and metadata to a ``.mat`` file, atomically.

    `labels` gives further arrays, which say what the saved ones mean.
    """
    from scipy.io import savemat

    target, saved = Path(file).expanduser(), storage.load(folder, kind=kind)
    if target.suffix.lower() != ".mat":
        raise StorageError(f"{target} must end in .mat.")
    variables: dict[str, Any] = {"about": _plain(saved.metadata)}
    arrays = {**saved.arrays, **labels(saved)}
    sizes: dict[str, int] = {}
    for name, array in arrays.items():
        group, _, member = name.partition(".")
        sizes[group] = sizes.get(group, 0) + 8 * array.size
        if sizes[group] > MOST_BYTES:
            raise TooLargeError(
                f"{group} is over the 2 GB that a .mat variable holds. Read the .npy files in "
                f"{folder} instead: each is a short header and then the numbers, row by row."
            )
    for name, array in arrays.items():
        group, _, member = name.partition(".")
        place = variables.setdefault(group, {}) if member else variables
        place[_identifier(member or group)] = np.asarray(array, float)  # MATLAB rounds integers.

    with replacing(target) as stream:
        if target.exists() and not _is_ours(target):
            raise StorageError(f"{target} is not an earlier export, so it will not be overwritten.")
        savemat(stream, variables, long_field_names=True, oned_as="column")
        stream.seek(0)
        stream.write(_MARK.ljust(116))  # The header's free text.


def _is_ours(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(len(_MARK)) == _MARK


def _plain(value: Any) -> Any:
    """Turn JSON's types into those of a MATLAB struct. A list of records becomes columns."""
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        value = {key: [item[key] for item in value] for key in value[0]}
    if isinstance(value, Mapping):
        return {_identifier(key): _plain(item) for key, item in value.items()}
    if isinstance(value, str | bool):
        return value
    try:
        return np.array([] if value is None else value, float)
    except (TypeError, ValueError):
        return np.array(value, object)


def _identifier(name: str) -> str:
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]+", "_", name))[:63]
