"""What an expansion costs as groups and levels grow."""

from benchmarks.tools import run_module, table

FINE = ("n_capital=16", "capital_min=0.5", "capital_step=0.2")
CASES = ((100, ()), (1000, ()), (10_000, ()), (1000, FINE))


def measure() -> str:
    """Time `granular expand capital` warm, with its moments and its three measures of error."""
    run_module("granular", "expand", "capital", "--set", "n_groups=100", "--paths", "4")
    rows = []
    for groups, grid in CASES:
        settings = [word for x in (f"n_groups={groups}", *grid) for word in ("--set", x)]
        result, seconds, peak = run_module("granular", "expand", "capital", *settings)
        mean, error = (result[x]["mean_capital"] for x in ("moments", "standard_errors"))
        levels, costs = result["parameters"]["n_capital"], (result["seconds"], seconds)
        rows.append(
            [
                f"{groups:,}",
                levels,
                *(f"{x:.1f}" for x in costs),
                f"{peak / 1e6:.0f}",
                f"{mean:.3f} ± {error:.3f}",
            ]
        )
    return table(["groups", "levels", "seconds", "with start-up", "peak MB", "mean capital"], rows)
