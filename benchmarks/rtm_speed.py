"""The time and memory of the repeated transition method, and the plain baseline beside it."""

import json
import sys
import tempfile
import warnings
from typing import Any

import rtm
from benchmarks.rtm_baseline import solve_baseline
from benchmarks.tools import run_module, table

# The author's times are from Lee (2022, 2025, 2026), in MATLAB.
PUBLISHED = {
    "rbc-irreversible": "90 s",
    "krusell-smith-lee": "120 to 244 s",
    "khan-thomas": "9 to 20 min",
    "corporate-cash": "30 min",
}
OTHERS = ("irreversible-firms", "fiscal-households")
LONG = "krusell-smith-lee"
BASELINE_SECONDS = 10.0


def measure() -> str:
    """Solve each model in a process of its own, and one on a path ten times as long too."""
    rows = [_row(name, "1", "--baseline") for name in PUBLISHED]
    rows += [*(_row(name, "1") for name in OTHERS), _row(LONG, "10")]
    columns = ["model", "periods", "seconds", "iterations", "peak, GB"]
    columns += [f"baseline's gap after {BASELINE_SECONDS:.0f} s", "Lee's time"]
    return f"{table(columns, rows)}\n\n{_compiling()}"


def _row(name: str, times: str, *flags: str) -> list[object]:
    run = run_module(__name__, name, times, *flags)
    found = run.result
    rivals = [f"{found['baseline']:.0e}", PUBLISHED[name]] if flags else ["", ""]
    ours = [f"{found['seconds']:.1f}", found["iterations"], f"{run.peak / 1e9:.2f}"]
    return [f"`{name}`", f"{found['periods']:,}", *ours, *rivals]


def _compiling() -> str:
    """Time whole commands on an empty cache, less their time on a full one."""
    waits = []
    with tempfile.TemporaryDirectory() as cache:
        for name in (LONG, "khan-thomas"):
            cold, warm = (run_module("rtm", "solve", name, NUMBA_CACHE_DIR=cache) for _ in range(2))
            waits.append(cold.seconds - warm.seconds)
    return (
        f"Compiling adds {waits[0]:.0f} s to the first run of `{LONG}`, and then {waits[1]:.0f} s "
        "to that of `khan-thomas`."
    )


def _solve(name: str, times: str, *flags: str) -> dict[str, Any]:
    model = rtm.models.MODELS[name]()
    with warnings.catch_warnings(action="ignore"):  # A short solve loads the compiled code.
        rtm.solve(model, periods=200, max_iterations=8, strict=False, progress=False)
    solved = rtm.solve(model, periods=int(times) * model.periods, progress=False)
    found = {"periods": len(solved.states), "seconds": solved.seconds}
    found["iterations"] = solved.iterations
    if "--baseline" in flags:
        steady, states = solved.steady, solved.states
        del solved  # So that the process's peak is that of our solve.
        found["baseline"] = solve_baseline(name, model, steady, states, BASELINE_SECONDS).gap
    return found


if __name__ == "__main__":
    print(json.dumps(_solve(*sys.argv[1:])))
