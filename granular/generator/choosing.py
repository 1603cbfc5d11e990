"""Choose where a solve runs."""

from collections.abc import Sequence
from typing import Any

from common.errors import InputError
from common.parameters.declaring import check_count, unknown_name
from granular.generator.backend import Backend


def choose_backend(
    name: str, comm: Any, threads: int | None, petsc_options: Sequence[str] = ()
) -> Backend:
    """Return the back end named. "auto" is PETSc given a communicator or options, else local."""
    if name not in ("auto", "local", "petsc"):
        raise unknown_name("backend", name, ["auto", "local", "petsc"])
    threads = None if threads is None else check_count("threads", threads)
    if name != "petsc" and comm is None and not petsc_options:
        return Backend(threads)
    if name == "local":
        raise InputError("The local back end takes no communicator and no PETSc options.")
    from granular.generator.petsc import PetscBackend

    return PetscBackend(comm, threads, petsc_options)
