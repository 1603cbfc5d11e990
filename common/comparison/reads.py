"""Notice the files that a method or a model reads, since a kept result rests on them too."""

import hashlib
import os
import site
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# Code is described as code, and the system's own files say nothing of an economy.
_CODE = (".pyc", ".nbc", ".nbi", ".so")
_SYSTEM = ("/proc/", "/sys/", "/dev/")
_watchers: list[set[str]] = []


@contextmanager
def files_read(found: set[str]) -> Iterator[None]:
    """Add to `found` each of the user's files that Python opens to read, within the block."""
    _listen()
    _watchers.append(found)
    try:
        yield
    finally:
        _watchers.pop()


def checksums(files: Iterable[str]) -> dict[str, str | None]:
    """Hash the content of some files; None stands for one that cannot be read."""
    found: dict[str, str | None] = {}
    for file in sorted(files):
        try:
            with open(file, "rb") as stream:
                found[file] = hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError:
            found[file] = None
    return found


@cache
def _listen() -> None:
    homes = sys.prefix, sys.base_prefix, site.getusersitepackages()
    skipped = (*_SYSTEM, *(os.path.join(home, "lib").lower() for home in homes))

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watchers and not isinstance(arguments[0], int):
            file, _, flags = arguments
            file = os.path.abspath(os.fsdecode(file))
            is_the_users = not (file.endswith(_CODE) or file.lower().startswith(skipped))
            if is_the_users and not flags & (os.O_WRONLY | os.O_CREAT):
                _watchers[-1].add(file)

    sys.addaudithook(hear)
