"""How time and memory grow with the capital economy. The largest needs 17 GB."""

from benchmarks.tools import run_module, table


def measure(sizes: tuple[int, ...] = (10, 14, 18, 22, 30)) -> str:
    """Solve each size in a process of its own, beside the estimate of its memory."""
    run_module("granular", "solve", "capital", "--set", "n_groups=9")  # Compiles the kernels.
    rows = []
    for n_groups in sizes:
        model = "capital", "--set", f"n_groups={n_groups}"
        run, size = run_module("granular", "solve", *model), run_module("granular", "size", *model)
        unknowns, seconds = run.result["states"], run.result["seconds"]
        rows.append(
            [
                *(n_groups, f"{unknowns:,}", f"{seconds:.1f}", f"{1e6 * seconds / unknowns:.1f}"),
                *(f"{run.seconds:.1f}", f"{run.peak / 1e9:.2f}"),
                f"{size.result['memory_per_rank'] / 1e9:.2f}",
                f"{run.result['moments']['mean_capital']:.5f}",
            ]
        )
    columns = ["groups", "unknowns", "solve, s", "µs an unknown", "with moments, s", "peak, GB"]
    return table([*columns, "estimate, GB", "mean capital"], rows)
