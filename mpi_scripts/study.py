"""An example job: a study of approximation methods, with its cases spread over MPI ranks.

    mpiexec -n 2 python mpi_scripts/study.py --groups 2 4 6 8 --out results/study

It needs mpi4py but no PETSc. If it is stopped, the same command resumes it, on any number of ranks.
"""

import argparse

from mpi4py import MPI

import granular


def main() -> None:
    parser = argparse.ArgumentParser(description="Score approximation methods over MPI.")
    parser.add_argument("--groups", type=int, nargs="+", default=[2, 4, 6, 8])
    parser.add_argument("--risk-aversion", type=float, nargs="+", default=[1.0, 3.0])
    parser.add_argument("--methods", nargs="+", help="by default, all")
    parser.add_argument("--out", default="results/study", help="by default, results/study")
    args = parser.parse_args()
    comm = MPI.COMM_WORLD

    sweep = {"n_groups": args.groups, "risk_aversion": args.risk_aversion}
    # All ranks make the call, and all get the whole table.
    table = granular.study(
        granular.CapitalEconomy(), sweep, args.methods, folder=args.out, comm=comm
    )

    if comm.rank == 0:
        print(table.filter([*sweep, "method", "status", "mean_regret"]).to_string(index=False))
        print(f"Saved to {args.out}")


if __name__ == "__main__":
    main()
