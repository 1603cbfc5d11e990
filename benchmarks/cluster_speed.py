"""PETSc on one and two ranks against the local back end, and the choice of its default solver."""

import os
import shutil
import sys
from pathlib import Path

from benchmarks.tools import Run, run_module, table

# One that has PETSc. `make bench` names it.
PYTHON = os.environ.get("MPI_PYTHON", sys.executable)
SOLVERS = {
    "BiCGSTAB, our preconditioner (default)": "",
    "GMRES, our preconditioner": "-ksp_type gmres",
    "BiCGSTAB(2), our preconditioner": "-ksp_type bcgsl",
    "BiCGSTAB, block Jacobi with ILU(0)": "-pc_type bjacobi",
    "BiCGSTAB, SOR": "-pc_type sor",
    "BiCGSTAB, Jacobi": "-pc_type jacobi",
}


def on_ranks(ranks: int) -> list[str]:
    """Return the command that starts `PYTHON` on ranks, preferring the mpiexec beside it."""
    beside = shutil.which("mpiexec", path=Path(PYTHON).parent)
    return [beside or "mpiexec", "-n", str(ranks), PYTHON]


def solve(n_groups: int, ranks: int, options: str = "") -> Run:
    """Solve with PETSc on so many ranks, or for 0 locally on one thread."""
    args = ("granular", "solve", "capital", "--set", f"n_groups={n_groups}", *options.split())
    if not ranks:
        return run_module(*args, "--threads", "1", python=[PYTHON])
    return run_module(*args, "--backend", "petsc", python=on_ranks(ranks))


def measure() -> str:
    """Run the back ends in turns, then the solvers."""
    rounds = [[solve(16, ranks) for ranks in (0, 1, 2)] for _ in range(3)]
    best = [min(runs, key=lambda run: run.result["seconds"]) for runs in zip(*rounds, strict=True)]
    names, one = ("local, one thread", "PETSc, one rank", "PETSc, two ranks"), best[1]
    rows = [
        [
            *(name, f"{run.result['seconds']:.2f}", run.result["products"]),
            f"{one.result['seconds'] / run.result['seconds']:.2f}x",
            f"{run.peak / 1e6:.0f} ({run.peak / one.peak:.0%})",
        ]
        for name, run in zip(names, best, strict=True)
    ]
    columns = ["16 groups, 2,722,176 unknowns", "seconds", "products", "against one rank"]
    idle = solve(2, 2).peak / 1e6
    choices = [[name, f"{solve(14, 2, x).result['seconds']:.1f}"] for name, x in SOLVERS.items()]
    return "\n\n".join(
        [
            table([*columns, "peak MB a process"], rows),
            f"Of each rank's memory, {idle:.0f} MB is Python, Numba, MPI and PETSc at rest.",
            table(["14 groups, two ranks", "seconds"], choices),
        ]
    )
