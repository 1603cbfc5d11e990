"""Writing one file, so that a reader or a kill finds either the old one or the new, whole."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from common.errors import StorageError


@contextmanager
def replacing(file: Path) -> Iterator[BinaryIO]:
    """Yield a stream whose content becomes `file` if the block ends well.

    Raises
    ------
    StorageError
        If the file cannot be written.
    """
    draft = file.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    except OSError as error:
        raise StorageError(f"Cannot write {file}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
