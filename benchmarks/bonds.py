"""Time and memory of the bond economy."""

from collections.abc import Sequence

from benchmarks.tools import run_module, table


def measure(sizes: Sequence[int] = (11, 12)) -> str:
    """Solve each size in a process of its own."""
    run_module("granular", "solve", "bonds")  # Compiles the kernels.
    rows = []
    for n_groups in sizes:
        run = run_module("granular", "solve", "bonds", "--set", f"n_groups={n_groups}")
        result = run.result
        rows.append(
            [
                *(n_groups, f"{result['states']:,}", result["iterations"]),
                *(f"{result['seconds']:.1f}", f"{run.seconds:.1f}", f"{run.peak / 1e9:.2f}"),
            ]
        )
    columns = ["groups", "unknowns", "iterations", "solve, s", "process, s", "peak, GB"]
    return table(columns, rows)
