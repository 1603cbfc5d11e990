"""The time and memory of the quality ladder."""

from collections.abc import Sequence

from benchmarks.tools import run_module, table


def measure(sizes: Sequence[int] = (10, 20)) -> str:
    """Solve each size in a process of its own, whose peak includes the stationary distribution."""
    run_module("granular", "solve", "quality-ladder")  # Compiles the kernels.
    rows = []
    for size in sizes:
        run = run_module("granular", "solve", "quality-ladder", "--set", f"n_groups={size}")
        times = f"{run.result['seconds']:.1f}", f"{run.seconds:.1f}", f"{run.peak / 1e9:.2f}"
        rows.append([size, f"{run.result['states']:,}", *times])
    return table(["firms", "unknowns", "solve, s", "whole command, s", "peak, GB"], rows)
