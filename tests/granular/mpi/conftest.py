from importlib.util import find_spec

import pytest

from tests.granular.mpi.launching import launcher

# Open MPI must be told that root may run it, on more ranks than cores, and not over a network.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^tcp,uct,ofi,openib",
}


@pytest.fixture(scope="module", autouse=True)
def needs_petsc():
    if not (find_spec("mpi4py") and find_spec("petsc4py") and launcher()):
        pytest.skip("PETSc and MPI are not set up: run make test-mpi")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in OPEN_MPI.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
