"""Time and memory of the models of Lee (2025), at his sizes."""

from benchmarks.tools import run_module, table

MODELS = (
    "fiscal-representative",
    "irreversible-firms-representative",
    "fiscal-households",
    "irreversible-firms",
    "portfolio",
)


def measure() -> str:
    """Solve each in a process of its own, once a short solve has filled Numba's cache."""
    rows = []
    for name in MODELS:
        run_module("rtm", "solve", name, "--periods", "400", "--tolerance", "0.1")
        run = run_module("rtm", "solve", name)
        seconds, iterations = run.result["seconds"], run.result["iterations"]
        rows.append([f"`{name}`", f"{seconds:.1f}", iterations, f"{run.peak / 1e9:.2f}"])
    return table(["model", "seconds", "iterations", "peak, GB"], rows)
