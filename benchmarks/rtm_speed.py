"""The repeated transition method against the plain baseline, from cold, and on long paths."""

import json
import sys
import tempfile

import numpy as np

import rtm
from benchmarks.rtm_baseline import solve_baseline
from benchmarks.tools import run_module, table

# Lee (2022, 2025, 2026), in MATLAB.
PUBLISHED = {
    "krusell-smith-lee": "120 to 244 s",
    "rbc-irreversible": "90 s",
    "khan-thomas": "9 to 20 min",
    "corporate-cash": "30 min",
}
BASELINE_SECONDS = 10.0


def measure() -> str:
    """Run all comparisons side by side."""
    return "\n\n".join([against_baseline(), start_up(), long_paths()])


def against_baseline() -> str:
    """Time each model warm, and give the baseline a fixed time on the same shocks."""
    rows = []
    for name, published in PUBLISHED.items():
        model = rtm.models.MODELS[name]()
        ours = min((rtm.solve(model, progress=False) for _ in range(3)), key=lambda s: s.seconds)
        plain = solve_baseline(name, model, ours.steady, ours.states, BASELINE_SECONDS)
        path = ours.series[model.statistics[0]][ours.kept]
        apart = np.abs(plain.statistic[ours.kept] - path).max() / path.mean()
        stop = "converged" if plain.gap <= ours.tolerance else "stopped"
        rows.append(
            [
                *(f"`{name}`", published, f"{ours.seconds:.2f}", ours.iterations),
                f"{plain.seconds / plain.sweeps:.2g}",
                f"{stop} after {plain.sweeps:,} sweeps, {plain.seconds:.0f} s",
                *(f"{plain.gap:.0e}", f"{apart:.2%}"),
            ]
        )
    columns = ["model", "author", "ours, s", "iterations", "baseline, s a sweep", "baseline"]
    return table([*columns, "its gap", "its largest distance from our path"], rows)


def start_up() -> str:
    """Time a whole process with an empty Numba cache, and then with a full one."""
    name = next(iter(PUBLISHED))
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run_module(__name__, name, "1", NUMBA_CACHE_DIR=cache) for _ in range(2))
        second = run_module(__name__, "khan-thomas", "1", NUMBA_CACHE_DIR=cache)
        compiling = second.seconds - run_module(__name__, "khan-thomas", "1").seconds
    return (
        f"A process that solves `{name}` takes {warm.seconds:.1f} s with Numba's cache warm, and "
        f"{cold.seconds:.0f} s from a cold start. Most of that is shared by all models: "
        f"`khan-thomas` then compiles in {compiling:.0f} s."
    )


def long_paths() -> str:
    """Solve the default path and one ten times as long, each in a process of its own."""
    rows = []
    for name in PUBLISHED:
        for times in ("1", "10"):
            run = run_module(__name__, name, times, "--warm")
            periods, seconds, iterations = run.result.values()
            each = f"{1e6 * seconds / (periods * iterations):.1f}"
            peak = f"{run.peak / 1e6:.0f}"
            rows.append([f"`{name}`", f"{periods:,}", f"{seconds:.2f}", iterations, each, peak])
    columns = ["model", "periods", "seconds", "iterations", "µs a period and iteration", "peak, MB"]
    return table(columns, rows)


if __name__ == "__main__":
    model = rtm.models.MODELS[sys.argv[1]]()
    if "--warm" in sys.argv:  # Load the compiled code, by a solve that ends at once.
        rtm.solve(model, tolerance=1e3, progress=False)
    solved = rtm.solve(model, periods=int(sys.argv[2]) * model.periods, progress=False)
    result = {"periods": len(solved.states), "seconds": solved.seconds}
    print(json.dumps(result | {"iterations": solved.iterations}))
