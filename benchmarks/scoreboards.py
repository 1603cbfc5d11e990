"""Every method on every built-in economy, and what each whole scoreboard costs."""

from benchmarks.tools import run_module, table
from common.comparison.formats import number
from granular.economies import MODELS


def measure() -> str:
    """Run `granular compare` on each economy's defaults. Kernels must have been compiled."""
    runs = {name: run_module("granular", "compare", name) for name in MODELS}
    boards = [run.result["scores"] for run in runs.values()]

    def cell(row: dict) -> str:
        if row["status"] == "ok":
            return number(row["mean_regret"])
        return "" if row["status"] == "not applicable" else row["status"]

    rows = [[f"`{method}`", *(cell(board[method]) for board in boards)] for method in boards[0]]
    rows.append(["seconds for the whole command", *(f"{x.seconds:.0f}" for x in runs.values())])
    return table(["mean regret", *(f"`{name}`" for name in runs)], rows)
