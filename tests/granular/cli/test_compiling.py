"""A second process compiles the very kernels that a solve will ask for."""

import subprocess
import sys

import numba
import pytest

from granular.cli import compiling

SCRIPT = """
import granular
from granular.cli.compiling import rehearse
from granular.generator import blocks, chain, reaching, sweeps

kernels = sweeps.substitute, sweeps.factorise, blocks.copy_rows
kernels += chain._reverse, reaching._pass_labels
rehearse(2)
before = [list(kernel.signatures) for kernel in kernels]
granular.moments(granular.solve(granular.CapitalEconomy(n_groups=4)))
assert [kernel.signatures for kernel in kernels] == before
"""


def test_a_solve_needs_no_other_sweeps_than_those_rehearsed():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)


@pytest.mark.parametrize(("cores", "compiles", "helpers"), [(2, 2, 1), (2, 0, 0), (1, 1, 0)])
def test_a_helper_needs_a_spare_core_and_something_to_compile(
    monkeypatch, cores, compiles, helpers
):
    started, start = [], subprocess.Popen

    def idle(command, **streams):
        started.append(start([sys.executable, "-c", "import time; time.sleep(60)"], **streams))
        return started[-1]

    monkeypatch.setattr(compiling, "available_cores", lambda: cores)
    monkeypatch.setattr(subprocess, "Popen", idle)
    with compiling.compiling_ahead(2, wanted=True):
        for _ in range(compiles):
            numba.njit(lambda: 1)()
    assert [process.poll() is not None for process in started] == [True] * helpers
