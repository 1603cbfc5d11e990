"""The bond economy against its target: a million unknowns in five minutes and 4 GB."""

from collections.abc import Sequence

from benchmarks.tools import run_module, table


def measure(sizes: Sequence[int] = (11, 12)) -> str:
    """Solve each size in a process of its own."""
    run_module("granular", "solve", "bonds")  # Compiles the kernels.
    rows = []
    for n_groups in sizes:
        run = run_module("granular", "solve", "bonds", "--set", f"n_groups={n_groups}")
        result, within = run.result, run.seconds <= 300 and run.peak <= 4e9
        rows.append(
            [
                *(n_groups, f"{result['states']:,}", result["iterations"]),
                *(f"{result['seconds']:.1f}", f"{run.seconds:.1f}", f"{run.peak / 1e9:.2f}"),
                "yes" if within else "no",
            ]
        )
    columns = ["groups", "unknowns", "iterations", "solve, s", "process, s", "peak, GB"]
    return table([*columns, "within 300 s and 4 GB"], rows)
