"""What the default scoreboard costs, and scoring one policy against one exact solve."""

import json
import sys

import granular
from benchmarks.tools import best_of, run_module, table


def measure(groups: int = 12, board_groups: int = 7) -> str:
    """Time the whole command warm, and a solve and a scoring in processes of their own."""
    command = ("granular", "compare", "capital", "--set")
    run_module(*command, "n_groups=2")
    board = run_module(*command, f"n_groups={board_groups}")
    solve, score = (run_module(__name__, job, str(groups)) for job in ("solve", "score"))
    seconds = [run.result["seconds"] for run in (solve, score)]
    whole = f"`granular compare`, {len(board.result['scores'])} methods, {board_groups} groups"
    rows = [
        [whole, f"{board.seconds:.1f}", f"{board.peak / 1e6:.0f}"],
        [f"one exact solve, {groups} groups", f"{seconds[0]:.2f}", f"{solve.peak / 1e6:.0f}"],
        ["scoring one policy there", f"{seconds[1]:.2f}", f"{score.peak / 1e6:.0f}"],
        [
            "scoring / solve",
            f"{seconds[1] / seconds[0]:.1f}",
            f"{score.peak / solve.peak:.1f}",
        ],
    ]
    return table(["", "seconds", "peak MB"], rows)


def _time(job: str, groups: int) -> float:
    from granular.comparison.scores import Benchmark

    economy = granular.CapitalEconomy(n_groups=groups)
    if job == "solve":
        return best_of(3, lambda: granular.solve(economy))
    benchmark = Benchmark(granular.solve(economy))
    policy = 1.01 * benchmark.exact.policies["consumption"]
    # The benchmark's own distribution is found in the first round, as once for a scoreboard.
    return best_of(3, lambda: benchmark.score(policy))


if __name__ == "__main__":
    print(json.dumps({"seconds": _time(sys.argv[1], int(sys.argv[2]))}))
