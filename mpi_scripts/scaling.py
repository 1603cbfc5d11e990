"""Strong scaling: solve one economy on several numbers of ranks.

    python mpi_scripts/scaling.py --ranks 1,2,4 --groups 16 --csv results/scaling.csv

Start it without a launcher; inside a Slurm allocation, pass --launcher srun. Arguments that it
does not know go to `granular solve`, as in -pc_type jacobi. The seconds are those of the solve,
without start-up or the stationary distribution. Speed-up is relative to the first count.
"""

import argparse
import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

COLUMNS = {
    "ranks": "d",
    "unknowns": ",d",
    "seconds": ".2f",
    "speed_up": ".2f",
    "efficiency": ".0%",
    "iterations": "d",
    "products": "d",
}


def counts(text: str) -> list[int]:
    """Read a list such as 1,2,4."""
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and int(part) > 0 for part in parts):
        raise argparse.ArgumentTypeError(f"give positive whole numbers, as in 1,2,4, not {text!r}")
    return [int(part) for part in parts]


def default_launcher() -> str:
    """Prefer the environment's own mpiexec, which belongs to the MPI installed there."""
    own = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return os.environ.get("MPIEXEC") or shlex.quote(own or "mpiexec")


def solve(launcher: str, ranks: int, groups: int, options: list[str]) -> dict[str, Any]:
    """Run one job, and return what it reports."""
    command = [*shlex.split(launcher), "-n", str(ranks), sys.executable, "-m", "granular"]
    command += ["solve", "capital", "--backend", "petsc", "--set", f"n_groups={groups}"]
    command += ["--json", *options]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
    except OSError as error:
        sys.exit(f"Cannot start {launcher}: {error.strerror}. Name another with --launcher.")
    if done.returncode:
        sys.exit(f"Status {done.returncode} from: {shlex.join(command)}")
    return json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--ranks", type=counts, default=[1, 2], help="default: 1,2")
    parser.add_argument("--groups", type=int, default=16, help="default: 16")
    parser.add_argument("--repeats", type=int, default=1, help="keep the fastest of so many runs")
    parser.add_argument("--csv", type=Path, default=Path("results/scaling.csv"), metavar="FILE")
    parser.add_argument("--launcher", default=default_launcher(), help="default: mpiexec")
    args, options = parser.parse_known_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")

    # Fill the cache of compiled kernels, or the first count would pay for them.
    solve(args.launcher, min(2, max(args.ranks)), min(4, args.groups), [])

    args.csv.parent.mkdir(parents=True, exist_ok=True)
    with args.csv.open("w", newline="") as file:
        table = csv.DictWriter(file, list(COLUMNS))
        table.writeheader()
        print(*(f"{name.replace('_', '-'):>12}" for name in COLUMNS), flush=True)
        baseline = None
        for ranks in args.ranks:
            runs = [solve(args.launcher, ranks, args.groups, options) for _ in range(args.repeats)]
            best = min(runs, key=lambda run: run["seconds"])
            baseline = baseline or best["seconds"]
            speed_up = baseline / best["seconds"]
            row = {name: best[name] for name in ("ranks", "seconds", "iterations", "products")}
            row |= {"unknowns": best["states"], "speed_up": speed_up}
            row["efficiency"] = speed_up * args.ranks[0] / ranks
            table.writerow(row)
            file.flush()  # A job that runs out of time keeps the rows that it finished.
            print(*(f"{row[name]:>12{style}}" for name, style in COLUMNS.items()), flush=True)
    print(f"Saved to {args.csv}")


if __name__ == "__main__":
    main()
