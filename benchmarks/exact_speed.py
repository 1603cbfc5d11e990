"""The exact solver beside an earlier commit: time, threads, memory and the cold start."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.tools import table

EARLIER = "c976b9e"
ROOT = Path(__file__).parents[1]
PATIENT = {"risk_aversion": 1.5, "discount_rate": 0.05, "capital_share": 0.4, "depreciation": 0.08}
RISKY = {
    "risk_aversion": 5,
    "job_loss_rate": [0.6, 0.2],
    "job_finding_rate": [1.5, 3],
    "capital_step": 0.35,
}
FIVE_STATES = {
    "productivity": [1.0, 1.05, 1.1, 1.15, 1.2],
    "productivity_rates": [[0.1 - 0.5 * (i == j) for j in range(5)] for i in range(5)],
}


def capital(n_groups: int, threads: list[int], **parameters: Any) -> dict[str, Any]:
    """Describe a case for `benchmarks.timed_solve`."""
    smaller = {"n_groups": 2} if n_groups < 4 else {"n_groups": min(n_groups, 9)}
    parameters["n_groups"] = n_groups
    return {"model": "capital", "parameters": parameters, "warm_up": smaller, "threads": threads}


CASES = {
    "16 groups": capital(16, [1, 2]),
    "16 groups, patient": capital(16, [1, 2], **PATIENT),
    "16 groups, risky": capital(16, [1, 2], **RISKY),
    "bonds, 11 groups": {
        "model": "bonds",
        "parameters": {"n_groups": 11},
        "warm_up": {"n_groups": 5},
        "threads": [1],
    },
    "7 groups": capital(7, [1] * 9),
    "3 groups, 32 levels": capital(3, [1] * 3, n_capital=32, capital_step=0.05),
    "12 groups, one aggregate state": capital(12, [1] * 2, productivity=[1.15]),
    "10 groups, five aggregate states": capital(10, [1] * 2, **FIVE_STATES),
    "14 groups, restricted": capital(14, [1] * 2) | {"means": {"unemployed": [None, 0.25]}},
}


def measure(rounds: int = 2, names: tuple[str, ...] = tuple(CASES)) -> str:
    """Run each case on both trees in turns, and keep the shortest times."""
    earlier, rows = checked_out(EARLIER), []
    for name in names:
        alone = CASES[name] | {"threads": [n for n in CASES[name]["threads"] if n == 1]}
        turns = [(_solve(earlier, alone), _solve(ROOT, CASES[name])) for _ in range(rounds)]
        then, now = (_best(runs) for runs in zip(*turns, strict=True))
        assert abs(then["mean_value"] - now["mean_value"]) < 1e-7, "The two commits disagree."
        large = now["unknowns"] > 200_000  # Below that the peak is mostly the allocator's.
        rows.append(
            [
                *(name, f"{now['unknowns']:,}", f"{then[1]:.3g}", f"{now[1]:.3g}"),
                f"{then[1] / now[1]:.1f}x",
                f"{now[1] / now[2]:.2f}x" if 2 in now else "",
                f"{then['moments_seconds'] / now['moments_seconds']:.1f}x",
                *(f"{run['bytes'] / run['unknowns']:.0f}" * large for run in (then, now)),
            ]
        )
        print(*rows[-1], file=sys.stderr, flush=True)
    columns = ["economy", "unknowns", f"{EARLIER}, s", "now, s", "speed-up", "second thread"]
    columns += ["speed-up of moments", "bytes then", "bytes now"]
    return table(columns, rows) + "\n\n" + cold_start(earlier)


def cold_start(earlier: Path) -> str:
    """Time the default command with an empty cache, and then another number of states."""
    command, seconds = ["-m", "granular", "solve", "capital", "--json"], []
    for tree in (earlier, ROOT):
        with tempfile.TemporaryDirectory() as cache:
            for more in ([], [], ["--set", "productivity=[1.15]"]):
                began = time.perf_counter()
                _python(tree, *command, *more, NUMBA_CACHE_DIR=cache)
                seconds.append(f"{time.perf_counter() - began:.1f}")
    names = ["with an empty cache", "again", "then with one aggregate state"]
    columns = ["`granular solve capital`", f"{EARLIER}, s", "now, s"]
    return table(columns, zip(names, seconds[:3], seconds[3:], strict=True))


def checked_out(commit: str) -> Path:
    """Return a folder with the library as it was at a commit."""
    folder = ROOT / "build" / commit
    if not (folder / "granular").exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def _python(tree: Path, *args: str, **settings: str) -> str:
    environment = os.environ | {"PYTHONPATH": str(tree)} | settings
    # A child's peak of memory starts at its parent's, so a small process stands between.
    between = "-c", "import subprocess, sys; subprocess.check_call(sys.argv[1:])"
    command = [sys.executable, *between, sys.executable, "-P", *args]
    return subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL, text=True)


def _solve(tree: Path, case: dict[str, Any]) -> dict[Any, Any]:
    return json.loads(_python(tree, str(ROOT / "benchmarks" / "timed_solve.py"), json.dumps(case)))


def _best(results: tuple[dict[Any, Any], ...]) -> dict[Any, Any]:
    """Take the least of each figure, with the seconds of a solve under its number of threads."""
    best: dict[Any, Any] = {k: min(x[k] for x in results) for k in results[0] if k != "runs"}
    for run in (run for result in results for run in result["runs"]):
        best[run["threads"]] = min(run["seconds"], best.get(run["threads"], run["seconds"]))
    return best
