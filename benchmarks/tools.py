"""Timing, peak memory and Markdown tables for the benchmarks."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

# A child's peak starts at its parent's, so a small process in between does the measuring.
_WATCH = """
import resource, subprocess, sys
subprocess.check_call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Run(NamedTuple):
    """A finished command: what it printed as JSON, its wall time and its peak bytes."""

    result: dict[str, Any]
    seconds: float
    peak: int


def best_of(repeats: int, work: Callable[[], object]) -> float:
    """Return the shortest of several timings, which a busy machine disturbs least."""
    timings = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        timings.append(time.perf_counter() - began)
    return min(timings)


def run_module(*args: str, python: Sequence[str] = (sys.executable,), **environment: str) -> Run:
    """Run ``python -m args --json``. The peak is that of the largest single process."""
    began = time.perf_counter()
    command = [sys.executable, "-c", _WATCH, *python, "-m", *args, "--json"]
    printed = subprocess.check_output(command, env=os.environ | environment, text=True)
    result, peak = printed.rstrip().rsplit("\n", 1)
    unit = 1 if sys.platform == "darwin" else 1024
    return Run(json.loads(result), time.perf_counter() - began, int(peak) * unit)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format a Markdown table."""
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
