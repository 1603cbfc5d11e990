"""The quality ladder at full size, and two entry games that plain policy iteration finds hard."""

from collections.abc import Sequence

from benchmarks.tools import run_module, table

HARD = [("n_groups=10", "demand=4", "rivalry=-5"), ("n_groups=20", "demand=4")]


def measure(sizes: Sequence[int] = (10, 20)) -> str:
    """Solve each in a process of its own, whose peak includes the stationary distribution."""
    rows = []
    for model, cases in (
        ("quality-ladder", [(f"n_groups={n}",) for n in sizes]),
        ("entry-game", HARD),
    ):
        run_module("granular", "solve", model)  # Compiles the kernels.
        for case in cases:
            run = run_module("granular", "solve", model, *(x for y in case for x in ("--set", y)))
            found, name = run.result, f"`{model}`, {', '.join(f'`{x}`' for x in case)}"
            times = f"{found['seconds']:.2f}", f"{run.seconds:.1f}", f"{run.peak / 1e9:.2f}"
            rows.append([name, f"{found['states']:,}", found["iterations"], *times])
    return table(["game", "unknowns", "rounds", "solve, s", "whole command, s", "peak, GB"], rows)
