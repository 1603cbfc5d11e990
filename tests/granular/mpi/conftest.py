from importlib.util import find_spec

import pytest

from tests.granular.mpi.launching import launcher


@pytest.fixture(scope="module", autouse=True)
def needs_petsc():
    if not (find_spec("mpi4py") and find_spec("petsc4py") and launcher()):
        pytest.skip("PETSc and MPI are not set up: run make test-mpi")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
