"""Forty groups by the ladder, which needs 16 GB."""

from benchmarks.cluster_speed import on_ranks
from benchmarks.tools import run_module, table

GROUPS = "7,10,14,20,28,40"


def measure() -> str:
    """Climb on two ranks."""
    ladder = run_module("granular", "ladder", "capital", "--groups", GROUPS, python=on_ranks(2))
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
        f"`granular ladder capital --groups {GROUPS}`: {ladder.seconds:.0f} s in all, with "
        f"{ladder.peak / 1e9:.1f} GB a rank. Mean capital with 40 groups is "
        f"{ladder.result['moments']['mean_capital']:.4f}.\n\n"
        + table([*columns, "largest change in a mean, s.d."], rows)
    )
