"""A job that uses the whole Python API. Each rank, or a plain process, pickles what it saw.

Usage: mpi_job.py local|petsc CASE...
"""

import pickle
import sys
from pathlib import Path

import granular
from granular import CapitalEconomy, Restriction

FOUR = CapitalEconomy(n_groups=4)
BAND = {"capital": (1.5, 3.2), "unemployed": (None, 0.5)}
# Each has an economy, a restriction, and a histogram with an employed group at level 1.
CASES = {
    "plain": (FOUR, None, [0, 1, 0, 0, 0, 1, 1, 1]),
    "bounds": (FOUR, Restriction(means=BAND), [0, 1, 0, 0, 0, 1, 1, 1]),
    "predicate": (
        FOUR,
        Restriction(keep=lambda h: h.mean("level") < 2.5),
        [0, 1, 0, 0, 0, 1, 1, 1],
    ),
    "small": (CapitalEconomy(n_groups=2, n_capital=3), None, [0, 0, 1, 0, 1, 0]),
    "two-histograms": (CapitalEconomy(n_groups=1, n_capital=2), None, [0, 0, 0, 1]),
}


def slices(solution):
    stationary = granular.stationary_distribution(solution)
    own = {"histograms": solution.histograms, "values": solution.values, "stationary": stationary}
    return own | solution.policies | solution.prices


def summaries(solution, histogram):
    times, jump = [0, 0.2, 0.5], {"from_state": 1, "to_state": 0}
    return {
        "moments": granular.moments(solution),
        "marginal": granular.marginal_distribution(solution, "Kbar").reset_index(),
        "binned": granular.marginal_distribution(solution, "wage", bins=7).reset_index(),
        "path": granular.expected_path(solution, times, histogram=histogram, state=0),
        "response": granular.impulse_response(solution, times, **jump),
        "autocorrelation": granular.autocorrelation(solution, [0.25], variables="capital"),
        "fits": granular.consumption_fits(solution),
        # Its "histogram" is a row of one rank's slice.
        "lookup": solution.lookup(histogram, 1, level=1, employed=1) | {"histogram": 0},
    }


def refusals(solution):
    calls = {
        "simulate": lambda: granular.simulate(solution, 1, seed=1),
        "generator": solution.generator,
        "capital_figures": lambda: granular.capital_figures(solution),
    }
    messages = {}
    for name, call in calls.items():
        try:
            call()
        except granular.InputError as error:
            messages[name] = str(error)
    return messages


def main(backend, *cases):
    comm = None
    if backend == "petsc":
        from mpi4py import MPI

        comm = MPI.COMM_WORLD
    for case in cases:
        economy, restriction, histogram = CASES[case]
        solution = granular.solve(economy, restriction=restriction, comm=comm, tolerance=1e-11)
        # Saved before the analysis, so that whoever loads it must find the distribution again.
        solution.save(case)
        loaded = granular.load(case, comm=comm)
        seen = {
            "backend": solution.backend.name,
            "slices": slices(solution),
            "summaries": summaries(solution, histogram),
            "loaded": slices(loaded),
            "refusals": refusals(solution) if comm and comm.size > 1 else None,
        }
        Path(f"{case}.{comm.rank if comm else 0}.pickle").write_bytes(pickle.dumps(seen))


if __name__ == "__main__":
    main(*sys.argv[1:])
