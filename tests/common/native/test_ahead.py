import subprocess
import sys

import numba
import pytest

from common.native import ahead


@pytest.mark.parametrize(("cores", "compiles", "helpers"), [(2, 2, 1), (2, 0, 0), (1, 1, 0)])
def test_a_helper_needs_a_spare_core_and_something_to_compile(
    monkeypatch, cores, compiles, helpers
):
    started, start = [], subprocess.Popen

    def idle(command, **streams):
        started.append(start([sys.executable, "-c", "import time; time.sleep(60)"], **streams))
        return started[-1]

    monkeypatch.setattr(ahead, "available_cores", lambda: cores)
    monkeypatch.setattr(subprocess, "Popen", idle)
    with ahead.compiling_ahead("anything"):
        for _ in range(compiles):
            numba.njit(lambda: 1)()
    assert [process.poll() is not None for process in started] == [True] * helpers
