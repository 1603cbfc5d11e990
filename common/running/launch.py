"""What an MPI launcher says of this process. Reading it needs no MPI."""

import os

_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)


def launched_processes() -> int:
    """Return how many copies of this process ``mpiexec`` or ``srun`` started; 1 without them."""
    sizes = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(size) for size in sizes if size.isdigit()), 1)
