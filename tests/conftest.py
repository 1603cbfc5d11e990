import os

# Tests use small matrices, on which BLAS threads only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import importlib
from pathlib import Path

import pytest
from hypothesis import settings

from common.cli.commands import run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node, error):
    """Fail if a worker dies. Workers that die while collecting would leave a run of no tests."""
    if error:
        pytest.exit(f"A worker died: {error}", returncode=pytest.ExitCode.TESTS_FAILED)


@pytest.fixture
def command(request, capsys):
    """Run the command of the package under test. Return its status, output and errors."""
    package = request.path.relative_to(Path(__file__).parent).parts[0]
    program = importlib.import_module(f"{package}.cli").program

    def call(*args):
        with pytest.raises(SystemExit) as exit:
            run(program, [str(arg) for arg in args])
        return exit.value.code, *capsys.readouterr()

    return call
