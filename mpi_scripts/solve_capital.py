"""An example job: solve the capital economy over MPI, report on it and save it.

    mpiexec -n 2 python mpi_scripts/solve_capital.py --groups 12 --out results/capital-12

If it is stopped, the same command resumes it, on any number of ranks.
"""

import argparse
import shutil
from pathlib import Path

from mpi4py import MPI

import granular


def main() -> None:
    parser = argparse.ArgumentParser(description="Solve the capital economy over MPI.")
    parser.add_argument("--groups", type=int, default=12, help="the number of groups")
    parser.add_argument("--out", type=Path, help="by default, results/capital-GROUPS")
    args = parser.parse_args()
    out = args.out or Path(f"results/capital-{args.groups}")
    checkpoint = out.with_name(f"{out.name}-checkpoint")
    comm = MPI.COMM_WORLD

    # Each rank holds a slice of the solution, so all of them must make each of these calls.
    solution = granular.solve(
        granular.CapitalEconomy(n_groups=args.groups),
        comm=comm,
        checkpoint=checkpoint,
        resume=True,
    )
    granular.stationary_distribution(solution, checkpoint=checkpoint)
    solution.save(out)
    moments = granular.moments(solution)
    recession = granular.impulse_response(
        solution, [0, 1, 2, 5], from_state=1, to_state=0, variables=["capital", "consumption"]
    )

    if comm.rank == 0:
        shutil.rmtree(checkpoint, ignore_errors=True)
        print(f"{solution.n_unknowns:,} unknowns on {comm.size} ranks. {solution.verdict}")
        print(f"Mean capital: {moments['mean_capital']:.8f}")
        print(f"Response to a recession:\n{recession}")
        print(f"Saved to {out}, which granular.load reads without MPI.")


if __name__ == "__main__":
    main()
