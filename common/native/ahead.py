"""Shorten the wait for the compiler, by letting a second process fill the cache on disk.

Should that process fail or be late, this one compiles what it needs itself.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from common.running.machine import available_cores


class _Helper(event.Listener):
    """Starts the second process when this one first has to compile."""

    def __init__(self, command: list[str]) -> None:
        self.command = command
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            self.process = self.process or subprocess.Popen(self.command, **silent)

    def on_end(self, _: Any) -> None:
        """Nothing follows a compilation."""


@contextmanager
def compiling_ahead(module: str, *args: str) -> Iterator[None]:
    """Run a module on a spare core if anything is compiled within the block, but no longer."""
    if available_cores() < 2:
        yield
        return
    helper = _Helper([sys.executable, "-P", "-m", module, *args])
    try:
        with event.install_listener("numba:compile", helper):
            yield
    finally:
        if helper.process:
            helper.process.terminate()
            helper.process.wait()
