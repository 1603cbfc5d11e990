"""How time and memory grow with the capital economy."""

from benchmarks.tools import run_module, table


def measure() -> str:
    """Solve each size in a process of its own."""
    idle = run_module("granular", "solve", "capital", "--set", "n_groups=2").peak
    rows = []
    for n_groups in (10, 12, 14, 16, 18, 20):
        run = run_module("granular", "solve", "capital", "--set", f"n_groups={n_groups}")
        unknowns, seconds = run.result["states"], run.result["seconds"]
        rows.append(
            [
                *(n_groups, f"{unknowns:,}", f"{seconds:.1f}", f"{1e6 * seconds / unknowns:.1f}"),
                *(f"{run.seconds:.1f}", f"{run.peak / 1e9:.2f}"),
                f"{(run.peak - idle) / unknowns:.0f}",
            ]
        )
    columns = ["groups", "unknowns", "solve, s", "µs an unknown", "process, s", "peak, GB"]
    return table([*columns, "bytes an unknown"], rows)
