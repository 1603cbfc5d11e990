"""The hardware and versions behind the figures."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil

from common.running.machine import available_cores


def measure() -> str:
    """Describe this machine."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "Numba"))
    return (
        f"{named[1] if named else platform.machine()}, {available_cores()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()}, "
        f"Python {platform.python_version()}, {packages}."
    )
