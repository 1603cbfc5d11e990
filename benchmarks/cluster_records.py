"""The largest runs: over 30 million unknowns, and 40 groups by the ladder. They need 16 GB."""

from benchmarks.cluster_speed import launcher, solve
from benchmarks.tools import run_module, table

GROUPS = "7,10,14,20,28,40"


def measure() -> str:
    """Run both on two ranks."""
    full = solve(24, 2)
    ladder = run_module("granular", "ladder", "capital", "--groups", GROUPS, launcher=launcher(2))
    rows = [
        [
            *(rung["n_groups"], f"{rung['unknowns']:,}", f"{rung['probability_at_limits']:.1e}"),
            *(f"{rung['unknowns_kept']:,}", f"{rung['probability_cut']:.1e}"),
            f"{rung['moment_change']:.4f}",
        ]
        for rung in ladder.result["rungs"]
    ]
    columns = ["groups", "unknowns", "probability at the limits", "kept", "probability cut"]
    return (
        f"24 groups, unrestricted: {full.result['states']:,} unknowns solved in "
        f"{full.result['seconds']:.0f} s to a residual of {full.result['residual']:.0e}, with "
        f"{full.peak / 1e9:.1f} GB a rank. Mean capital is "
        f"{full.result['moments']['mean_capital']:.5f}.\n\n"
        f"`granular ladder capital --groups {GROUPS}`: {ladder.seconds:.0f} s in all, with "
        f"{ladder.peak / 1e9:.1f} GB a rank. Mean capital with 40 groups is "
        f"{ladder.result['moments']['mean_capital']:.4f}.\n\n"
        + table([*columns, "largest change in a mean, s.d."], rows)
    )
