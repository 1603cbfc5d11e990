"""A job that is stopped in its first linear solve, and again in its stationary distribution."""

import json

from mpi4py import MPI

import granular
from common.saving import checkpoints
from granular.engine import iteration

checkpoints.PATIENCE_SECONDS, iteration.REDUCTION = 0, 1e-6
economy, stops = granular.CapitalEconomy(n_groups=4), []


def solve(**options):
    return granular.solve(
        economy, comm=MPI.COMM_WORLD, checkpoint="checkpoint", resume=True, **options
    )


def settle(**options):
    granular.stationary_distribution(solve(), checkpoint="checkpoint", **options)


for stage in (solve, settle):
    try:
        stage(time_limit=1e-9)
    except SystemExit as stop:
        stops.append(str(stop))
settle()
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(stops))
